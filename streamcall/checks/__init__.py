"""From the summaries to verdicts on each library: its sex, its contamination, its row in qc."""
