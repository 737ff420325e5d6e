"""Collapsed repeats: where reads of a copy that the reference lacks lie on the one that it has."""
