"""The calling methods. config/methods.py names the function of each."""
