"""From a sample's likelihoods and a panel of haplotypes to phased genotypes."""
