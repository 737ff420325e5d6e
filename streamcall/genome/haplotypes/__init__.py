"""Panels of phased haplotypes, from VCF, BCF or their packed form."""
