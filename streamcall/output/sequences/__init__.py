"""Outputs in FASTA."""
