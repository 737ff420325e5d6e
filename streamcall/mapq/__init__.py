"""MAQ's mapping qualities for bwa's alignments, as a filter from SAM to SAM."""
