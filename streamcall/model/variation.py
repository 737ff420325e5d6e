"""How a sample's genome differs from the reference, and its two copies from each other."""

from typing import NamedTuple

MAX_RATE = 0.4  # of either kind of difference; keeps the reference the likeliest genotype
MAX_CPG_FACTOR = 50.0


class Variation(NamedTuple):
    """The rates of a sample's variants. The first three hold outside CpGs."""

    heterozygosity: float  # the chance that the second allele differs from the first
    divergence: float  # the chance that the first allele differs from the reference
    transition_share: float  # of those differences
    cpg_factor: float = 1.0  # transitions are this many times commoner in the reference's CpGs

    @property
    def distance(self) -> float:
        """The chance that one haplotype differs from the reference.

        Inbreeding does not change it.
        """
        return self.divergence + self.heterozygosity / 2


DEFAULT_VARIATION = Variation(heterozygosity=0.001, divergence=0.0005, transition_share=2 / 3)
