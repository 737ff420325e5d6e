"""`streamcall workflow`: learn, call in shards and gather, as a Snakemake workflow."""
