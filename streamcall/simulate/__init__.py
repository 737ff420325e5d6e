"""Genomes and reads with known truth, made without any of the models that they are to test."""
