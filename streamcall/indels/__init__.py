"""Short insertions and deletions: from the reads of a tile to Sites that any caller can take."""
