"""The genome cut into a bounded number of stretches, each of one kind, in which to count depth."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamcall.genome.chromosomes import MITOCHONDRION, Organelles, pseudoautosomal
from streamcall.genome.contigs import LAST_LOCUS, POSITION_BITS, Contigs, locus_of
from streamcall.genome.reference import Reference
from streamcall.support.arrays import Floats, Integers, Table
from streamcall.support.dna import N

# Kinds, beside X, Y, Z, W and MT. The rest are small contigs, and pseudoautosomal regions.
AUTOSOME, PLASTID, REST = "A", "PT", ""
_MOST_CONTIGS = 200
_ON_AUTOSOMES, _ON_SEX_CHROMOSOME = 512, 128  # stretches, about
_SHORTEST = 1000
_PROBES = 4


class Stretches(NamedTuple):
    """Ranges that cover the genome, each with its kind of chromosome and its contig."""

    edges: Integers  # (stretches + 1,) loci, from 0 to LAST_LOCUS
    kinds: Table  # (stretches,) of text
    contigs: Integers  # (stretches,) -1 for a run of small ones


def cut_genome(
    contigs: Contigs, sex_chromosomes: Mapping[int, str], organelles: Organelles
) -> Stretches:
    """Cut the autosomes and each sex chromosome into stretches of about equal length."""
    kinds = dict.fromkeys(contigs.longest(_MOST_CONTIGS), AUTOSOME)
    kinds |= {contig: kind for contig, kind in sex_chromosomes.items() if contig < contigs.declared}
    for contig in organelles.declared():
        kinds[contig] = MITOCHONDRION if organelles.is_mitochondrion(contig) else PLASTID
    totals = dict.fromkeys(kinds.values(), 0)
    for contig, kind in kinds.items():
        totals[kind] += contigs.lengths[contig]
    found = {0: (REST, -1)}  # by first locus
    for contig, kind in sorted(kinds.items()):
        length = contigs.lengths[contig]
        parts = {AUTOSOME: _ON_AUTOSOMES, MITOCHONDRION: 1, PLASTID: 1}.get(
            kind, _ON_SEX_CHROMOSOME
        )
        count = max(length // max(totals[kind] // parts, _SHORTEST), 1)
        shared = pseudoautosomal(contigs, contig)
        starts = {length * part // count for part in range(count)}.union(*shared) - {length}
        for start in starts:
            is_shared = any(first <= start < end for first, end in shared)
            found[locus_of(contig, start)] = (REST if is_shared else kind), contig
        found[locus_of(contig + 1)] = REST, -1
    starts_in_order = sorted(found)
    names, numbers = zip(*map(found.get, starts_in_order), strict=True)
    return Stretches(np.array([*starts_in_order, LAST_LOCUS]), np.array(names), np.array(numbers))


def sequenced_shares(stretches: Stretches, contigs: Contigs, reference: Reference | None) -> Floats:
    """By stretch, how much is not N. Only Y and W are probed: over half of the human Y is N."""
    shares, chosen = np.ones(len(stretches.kinds)), np.isin(stretches.kinds, ["Y", "W"])
    if reference and chosen.any():
        starts, numbers = stretches.edges[:-1][chosen], stretches.contigs[chosen]
        lasts = (numbers << POSITION_BITS) + [contigs.lengths[one] for one in numbers.tolist()]
        sizes = np.minimum(stretches.edges[1:][chosen], lasts) - starts
        loci = starts[:, None] + sizes[:, None] * (2 * np.arange(_PROBES) + 1) // (2 * _PROBES)
        is_known = reference.bases_at(loci.ravel()).reshape(loci.shape) != N
        shares[chosen] = is_known.mean(axis=1)
    return shares
