"""SAM, BAM and CRAM: their headers, and the fields of each alignment."""
