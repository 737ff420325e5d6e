"""From calls and estimates to the bytes of each format, and to files."""
