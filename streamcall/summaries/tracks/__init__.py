"""Values for each site, which go to a writer as they come. track.py says how."""
