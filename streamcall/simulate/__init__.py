"""Genomes and reads with known truth, made without any of the code that they are to test."""
