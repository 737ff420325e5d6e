"""How often a base holds a variant that a given number of haplotypes carry."""

import numpy as np

from streamcall.errors import UsageError
from streamcall.simulate.settings import SimulationSettings
from streamcall.support.arrays import Floats

_MOST_VARIANTS_PER_BASE = 0.9


def variant_rates(settings: SimulationSettings) -> Floats:
    """(2, haplotypes): the chance per base of a SNP, then of an indel, with 1, 2, ... carriers."""
    rates = np.array([_snp_rates(settings), _indel_rates(settings)])
    if rates.sum() > _MOST_VARIANTS_PER_BASE:
        raise UsageError(
            f"these settings need {rates.sum():.2f} variants per base; "
            "lower --theta, --heterozygosity, --divergence or --samples"
        )
    return rates


def _snp_rates(settings: SimulationSettings) -> Floats:
    haplotypes = settings.samples * settings.ploidy
    if haplotypes == 1:
        return np.array([settings.divergence], float)
    # The chances that one, and that both, of two haplotypes differ from the reference.
    one, both = settings.expected_heterozygosity, settings.divergence
    if settings.ploidy == 1:
        one = min(one, 2 * settings.divergence)
        both = settings.divergence - one / 2

    # Allele frequencies p have the density (1-p)^(tilt-1) / p, under which both = one / (2 tilt).
    # Tilt 1 is neutral. More divergence than that comes from fixed differences, less from tilting.
    fixed = max(both - one / 2, 0)
    tilt = 1 if both >= one / 2 else one / (2 * both) if both else np.inf
    carriers = np.arange(1, haplotypes)
    others = haplotypes - carriers
    steps = carriers * others / ((carriers + 1) * (others - 1 + tilt))
    rates = np.cumprod(np.append(1.0, steps))
    rates *= one / (rates[:-1] @ (2 * carriers * others / (haplotypes * (haplotypes - 1))))
    rates[-1] += fixed
    return rates


def _indel_rates(settings: SimulationSettings) -> Floats:
    # Under a spectrum of 1/carriers, one haplotype carries a total of 1, and a pair 1 + 1/2.
    per_sample = 1.0 if settings.ploidy == 1 else 1.5
    return settings.indel_rate / per_sample / np.arange(1, settings.samples * settings.ploidy + 1)
