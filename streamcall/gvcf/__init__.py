"""From the gVCFs of several samples to their likelihoods at the same sites."""
