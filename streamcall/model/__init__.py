"""Models of post-mortem damage, sequencing error and variation, and the files that hold them."""
