"""The sites and alleles that --alleles lists."""
