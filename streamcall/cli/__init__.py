"""The command line. Parsing and help import neither Numba nor NumPy."""
