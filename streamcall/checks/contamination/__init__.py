"""Estimates of contamination. best.py runs the methods, and verdict.py combines them."""
