"""The site frequency spectrum: from genotype likelihoods to those of allele counts, to a fit."""
