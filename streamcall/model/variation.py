"""How a sample's genome differs from the reference, and its two copies from each other."""

from typing import NamedTuple

MAX_RATE = 0.4  # of either kind of difference; keeps the reference the likeliest genotype


class Variation(NamedTuple):
    heterozygosity: float  # the chance that the second allele differs from the first
    divergence: float  # the chance that the first allele differs from the reference
    transition_share: float  # of those differences


DEFAULT_VARIATION = Variation(heterozygosity=0.001, divergence=0.0005, transition_share=2 / 3)
