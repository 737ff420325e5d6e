"""The share of a sample's alleles that are a SNP's second, from all its reads and without bias.

A posterior would lean toward its prior, the more so the fewer reads there are. Here each read gets
a score whose mean is 0 for a molecule of the first allele and 1 for one of the second, whatever its
damage and quality. So samples of any depth and library can be compared.
"""

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.likelihood.base_likelihood import sequenced
from streamcall.likelihood.molecules import with_damage
from streamcall.likelihood.rates import base_odds, error_odds_by_base
from streamcall.likelihood.tables import Tables
from streamcall.pileup.listing import Observations, observations_of
from streamcall.pileup.observations import MASKED, base_call_of, base_of
from streamcall.support.arrays import Bytes, Floats

SHARE, READS = range(2)


def dosages(listed: Observations, alleles: Bytes, tables: Tables) -> Floats:
    """Each sample's SHARE of the second allele, and how many perfect READS that is worth.

    The result has the shape (sites, samples, 2), and ``alleles`` (sites, 2).
    """
    found = np.zeros((len(alleles), listed.samples, 2))
    _sum_scores(listed, np.ascontiguousarray(alleles), tables, np.empty((2, 4)), found)
    found[..., SHARE] /= np.maximum(found[..., READS], 1e-9)
    return found


@kernel
def _sum_scores(
    listed: Observations, alleles: Bytes, tables: Tables, chances: Floats, out: Floats
) -> None:
    for site in range(len(out)):
        for sample in range(listed.samples):
            start, end = observations_of(listed, site, sample)
            for observation in listed.values[start:end]:
                if not observation & MASKED:
                    _fill_chances(observation, alleles[site], tables, chances)
                    if_first, if_second = _mean_lean(chances, 0), _mean_lean(chances, 1)
                    out[site, sample, SHARE] += _lean(chances, base_of(observation)) - if_first
                    out[site, sample, READS] += if_second - if_first


@inline
def _fill_chances(observation: int, alleles: Bytes, tables: Tables, chances: Floats) -> None:
    """Fill ``chances``, (allele, base), with the likelihood if this read had shown that base."""
    for base in range(4):
        call = base_call_of(observation & ~3 | base)
        odds = error_odds_by_base(tables, call, base_odds(tables, call, call.code, 0))
        values = with_damage(tables, call, sequenced(base, odds))
        for allele in range(2):
            chances[allele, base] = values[alleles[allele]] + 1e-12


@inline
def _lean(chances: Floats, base: int) -> float:
    """How far a read of this base leans toward the second allele, from 0 to 1."""
    return chances[1, base] / (chances[0, base] + chances[1, base])


@inline
def _mean_lean(chances: Floats, allele: int) -> float:
    total = lean = 0.0
    for base in range(4):
        total += chances[allele, base]
        lean += chances[allele, base] * _lean(chances, base)
    return lean / total
