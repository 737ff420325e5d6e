"""`streamcall atlas`: ATLAS's command lines, translated onto the same engine."""
