"""The reference base under each base of some reads."""

import numpy as np

from streamcall.jit import kernel
from streamcall.reads.batch import ReadBatch
from streamcall.reads.records import ALIGNED, ON_READ, ON_REFERENCE
from streamcall.reads.reference import Reference
from streamcall.support.arrays import Integers
from streamcall.support.dna import N


def with_reference(batch: ReadBatch, reference: Reference | None) -> ReadBatch:
    """The batch with its ``md_bases`` filled in. Without a reference, they already are."""
    if reference is None:
        return batch
    loci = np.full(len(batch.bases), -1, np.int64)
    _locate_bases(batch, loci)
    bases = np.full(len(loci), N, np.uint8)
    bases[loci >= 0] = reference.bases_at(loci[loci >= 0])
    return batch._replace(md_bases=bases)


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
