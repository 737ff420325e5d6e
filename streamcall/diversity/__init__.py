"""From the likelihoods of a window's sites to theta and the genotype prior."""
