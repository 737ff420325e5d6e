"""From the bytes of SAM, BAM or CRAM to batches of filtered reads."""
