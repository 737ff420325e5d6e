"""What a pass finds out about each sample. summary.py says how to add to it."""
