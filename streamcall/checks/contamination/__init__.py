"""Estimates of contamination. Each file is one method, and best.py chooses among them."""
