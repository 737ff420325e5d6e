"""A first look at every site: what it says about theta, and whether it may be a variant."""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.model.bins import put_in_bin
from streamcall.model.likelihoods import rough_likelihoods
from streamcall.model.tables import Tables
from streamcall.pileup.build import SEEN_WEAK, Pileup
from streamcall.support.arrays import Flags, Floats, Integers, Table, columns
from streamcall.support.dna import GENOTYPE_OF, GENOTYPES, N

PLAIN_DEPTH = 7

EVIDENCE = columns(
    values=(np.float32, GENOTYPES),  # likelihoods, up to a factor
    site=np.int32,
    bin=np.int32,
)


class Weighed(NamedTuple):
    """One sample's tile."""

    pileup: Pileup
    evidence: Table  # of EVIDENCE

    def where(self, is_kept: Flags) -> "Weighed":
        pileup = self.pileup._replace(ends=np.where(is_kept, self.pileup.ends, self.pileup.starts))
        return Weighed(pileup, self.evidence[is_kept[self.evidence["site"]]])


@inline
def is_plain(pileup: Pileup, site: int) -> bool:
    """Whether many good bases agree with each other and with the reference, if it is known.

    Most sites are so. They need no call, and for theta and the prior it is enough to know that each
    base halves a heterozygote's likelihood.
    """
    seen, reference = pileup.seen[site], pileup.reference[site]
    agrees = (seen == 1 << reference) | (reference == N)
    deep = pileup.ends[site] - pileup.starts[site] >= PLAIN_DEPTH
    return agrees & deep & (seen & (seen - 1) == 0) & (seen != SEEN_WEAK)


def weigh_sites(
    pileup: Pileup, tables: Tables, margin: float, may_vary: Flags, *, for_theta: bool
) -> Table:
    """The EVIDENCE of each covered site that is not plain, or unless ``for_theta`` has a mismatch.

    Sets ``may_vary`` where another genotype has ``margin`` times the reference's likelihood.
    """
    sites = np.empty(len(pileup.loci), np.uint32)
    evidence = np.empty(_choose_sites(pileup, for_theta, sites), EVIDENCE)
    _weigh(pileup, tables, sites, margin, np.empty(GENOTYPES), evidence, may_vary)
    return evidence


@kernel
def _choose_sites(pileup: Pileup, for_theta: bool, sites: Integers) -> int:
    count = 0
    for site in range(len(pileup.loci)):
        sites[np.uint64(count)] = site
        differs = pileup.seen[site] & ~(SEEN_WEAK | 1 << pileup.reference[site]) != 0
        wanted = (not is_plain(pileup, site)) & (for_theta | differs)
        count += (pileup.ends[site] > pileup.starts[site]) & wanted
    return count


@kernel
def _weigh(
    pileup: Pileup,
    tables: Tables,
    sites: Integers,
    margin: float,
    scratch: Floats,
    evidence: Table,
    may_vary: Flags,
) -> None:
    for index in range(len(evidence)):
        site, values = sites[index], evidence[index].values
        reference = pileup.reference[site]
        evidence[index].site = site
        put_in_bin(rough_likelihoods(pileup, tables, site, scratch), reference, evidence[index])
        if reference != N and pileup.seen[site] & ~(SEEN_WEAK | 1 << reference):
            least = margin * values[GENOTYPE_OF[reference, reference]]
            rivals = 0
            for value in values:
                rivals += value >= least
            may_vary[site] |= rivals > 1
