"""Replace `=` in SEQ by the reference base that it stands for."""

import numpy as np

from streamcall.jit import kernel
from streamcall.reads.batch import ReadBatch
from streamcall.reads.decode import SAME_AS_REFERENCE
from streamcall.reads.records import ALIGNED, ON_READ, ON_REFERENCE
from streamcall.reads.reference import Reference
from streamcall.support.arrays import Integers
from streamcall.support.dna import N


def fill_equals(batch: ReadBatch, reference: Reference) -> None:
    loci = np.full(len(batch.bases), -1, np.int64)
    _locate_bases(batch, loci)
    is_equals = batch.bases == SAME_AS_REFERENCE
    batch.bases[is_equals] = N  # in a clip or an insertion there is nothing to be equal to
    aligned = is_equals & (loci >= 0)
    distinct, inverse = np.unique(loci[aligned], return_inverse=True)
    batch.bases[aligned] = reference.bases_at(distinct)[inverse]


@kernel
def _locate_bases(batch: ReadBatch, loci: Integers) -> None:
    for read in batch.reads:
        base, locus = read.first_base, read.start
        for operation in batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count]:
            code, length = operation & 15, np.int64(operation >> 4)
            if ALIGNED >> code & 1:
                for step in range(min(length, read.end - locus)):
                    loci[base + step] = locus + step
            base += length * (ON_READ >> code & 1)
            locus += length * (ON_REFERENCE >> code & 1)
