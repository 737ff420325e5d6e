"""Small tools that know nothing of any stage: bytes, text, threads, files and htslib."""
