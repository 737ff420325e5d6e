"""One pass over the reads: run.py joins the stages."""
