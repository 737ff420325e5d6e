"""VCF and gVCF."""
