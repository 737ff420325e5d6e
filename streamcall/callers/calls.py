"""Calls: what a method decides and a writer prints. Neither knows anything else of the other."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamcall.support.arrays import Floats, Table, columns

MISSING = -1
MAX_GENOTYPE_QUALITY = 255

CALL = columns(
    position=np.int64,  # 0-based
    quality=np.float64,  # or MISSING
    allele_depths=(np.int32, 3),
    phred_likelihoods=(np.int32, 6),  # in VCF's order; MISSING for a genotype that holds N
    depth=np.int32,
    genotype_quality=np.int32,
    alleles=(np.uint8, 3),  # bases, the reference first
    allele_count=np.uint8,
    genotype=(np.int8, 2),  # indexes into the alleles, or MISSING
)


class CallSettings(NamedTuple):
    all_sites: bool
    seed: int  # a hash of the user's seed and the contig's name


# From a Table of SITE and a log prior, shape (N + 1, GENOTYPES), to a Table of CALL.
Caller = Callable[[Table, Floats, CallSettings], Table]
