"""Formats with a row for each SNP."""
