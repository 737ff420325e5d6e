"""The genome apart from any reads: contigs, the reference, regions, ploidy and panels of SNPs."""
