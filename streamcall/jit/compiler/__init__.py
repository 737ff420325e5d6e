"""All that needs Numba. A run whose kernels are cached never imports this folder."""
