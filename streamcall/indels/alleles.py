"""The alleles of indel sites. Each starts at the site's anchor: the base before the gap.

Callers take a site's up to four alleles for the bases A, C, G and T, with the reference's first.
"""

from typing import NamedTuple

import numpy as np

from streamcall.genome.reference import Reference
from streamcall.support.arrays import Bytes, Integers, Table, columns

MAX_GAP = 50
MAX_ALLELES = 4
BEFORE, AFTER = 96, 288  # reference bases that are fetched around an anchor

ALLELE = columns(
    replaced=np.int32,  # reference bases, from the anchor on
    length=np.int32,
    bases=(np.uint8, MAX_GAP + 1),  # that stand in their place
)


class Candidates(NamedTuple):
    anchors: Integers  # (sites,) ascending
    alleles: Table  # (sites, MAX_ALLELES) of ALLELE; the first replaces nothing
    counts: Integers  # (sites,) of alleles


def surroundings(reference: Reference, anchors: Integers) -> Bytes:
    """Shape (anchors, BEFORE + AFTER), with each anchor at BEFORE."""
    loci = anchors[:, None] + np.arange(-BEFORE, AFTER)
    return reference.bases_at(loci.ravel()).reshape(loci.shape)
