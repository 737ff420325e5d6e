"""From likelihoods to genotypes, and from those to records that any format can write."""
