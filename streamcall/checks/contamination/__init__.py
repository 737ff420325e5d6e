"""Estimates of contamination. best.py runs the methods, and chooses among them."""
