"""From observations to genotype likelihoods, and from those to theta and the prior."""
