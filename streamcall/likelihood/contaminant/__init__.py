"""Likelihoods where some reads are another person's: --contamination."""
