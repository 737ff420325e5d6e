"""From a pileup and the error models to genotype likelihoods."""
