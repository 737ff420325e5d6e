"""What a run is asked to do: its options, and the tables of methods and outputs.

Nothing here imports Numba or NumPy, so that `--help` and usage errors come at once.
"""
