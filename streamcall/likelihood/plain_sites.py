"""Set apart the plain sites of one sample's tile: those at which every base is the reference's.

Where every site is written, nine in ten are plain. They get no row in the Sites, but stay in their
site blocks. Each follows some row, whose window, ploidy and mark as a repeat it shares.
"""

from typing import NamedTuple

import numpy as np

from streamcall.config.options import BIN_SIZE
from streamcall.genome.contigs import LAST_LOCUS, POSITION_MASK
from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load_inside, store
from streamcall.jit.vector_rows import Rows, empty_rows
from streamcall.jit.vectors import (
    WIDTH,
    Mask,
    Vector,
    bits_of,
    convert,
    lowest_bit,
    maximum,
    repeat,
    where,
)
from streamcall.likelihood.contaminant.mixture import Contaminant
from streamcall.likelihood.contaminant.tiles import Contaminants
from streamcall.likelihood.genotype_likelihoods import (
    Cells,
    Products,
    fill_log_likelihoods,
    genotype_likelihoods,
)
from streamcall.likelihood.sites import SAMPLE, PlainSites, count_bases, fill_sample
from streamcall.likelihood.tables import Tables
from streamcall.pileup.pileup import Pileup, site_block_count
from streamcall.support.arrays import Bytes, Integers, Table
from streamcall.support.dna import GENOTYPE_OF, GENOTYPES

# All that a gVCF needs of a plain site: the best of these two kinds of genotype with <NON_REF>.
HETEROZYGOTE, HOMOZYGOTE, _RIVALS = range(3)


class Split(NamedTuple):
    """A tile's covered sites, as plain ones and the rest."""

    plain: PlainSites
    places: Integers  # of the rest
    samples: Table  # (places, 1) of SAMPLE, but for the ploidy


def find_leaders(pileup: Pileup, window: int, changes: Integers) -> Bytes:
    """1 for the first covered site of each bin of repeats, and from each of these loci on."""
    leads = np.zeros(len(pileup.loci), np.uint8)
    _find_leaders(pileup, window, np.append(np.sort(changes), LAST_LOCUS), leads)
    return leads


@kernel
def _find_leaders(pileup: Pileup, window: int, changes: Integers, leads: Bytes) -> None:
    change = edge = 0
    for place in range(len(leads)):
        locus = pileup.loci[place]
        if locus >= edge and pileup.depths[0, place] > 0:
            while changes[change] <= locus:
                change += 1
            inside = (locus & POSITION_MASK) % window
            edge = min(locus + min(BIN_SIZE - inside % BIN_SIZE, window - inside), changes[change])
            leads[place] = 1


def split_sites(
    pileup: Pileup,
    tables: Tables,
    needs_row: Bytes,
    contaminants: Contaminants | None,
    *,
    for_blocks: bool,
) -> Split:
    """Work out the likelihoods of every covered site. One that ``needs_row`` is never plain."""
    sites, blocks = len(pileup.loci), site_block_count(len(pileup.loci))
    depths = np.empty(blocks * WIDTH, np.int32)
    logs = np.empty((blocks, _RIVALS if for_blocks else GENOTYPES, WIDTH), np.float32)
    plain = PlainSites(0, sites, pileup.loci, pileup.reference, pileup.contexts, depths, logs)
    room = Split(plain, np.empty(sites, np.int64), np.empty((sites, 1), SAMPLE))
    rows = _split(pileup, tables, contaminants and contaminants.of_sample(0), needs_row, room)
    return Split(plain, room.places[:rows], room.samples[:rows])


@kernel
def _split(
    pileup: Pileup, tables: Tables, contaminant: Contaminant | None, needs_row: Bytes, out: Split
) -> int:
    products = Products(empty_rows(GENOTYPES, np.float32), empty_rows(GENOTYPES, np.int32))
    logs, counts = empty_rows(GENOTYPES, np.float32), empty_rows(4, np.int32)
    row = 0
    for site in range(0, len(pileup.loci), WIDTH):
        depths = load_inside(pileup.depths, site)
        covered = bits_of(depths > 0)
        if covered == 0:
            store(out.plain.depths, site, depths)
            continue
        genotype_likelihoods(pileup, tables, Cells(0, site, covered), contaminant, products)
        fill_log_likelihoods(products, logs)
        count_bases(pileup, 0, site, counts)
        reference = convert(load_inside(pileup.reference, site), np.int32)
        is_plain = _keep_logs(logs, reference, out.plain.log_likelihoods[site // WIDTH])
        is_plain &= (_of_reference(counts, reference) == depths) & (depths > 0)
        is_plain &= load_inside(needs_row, site) == 0
        store(out.plain.depths, site, where(is_plain, depths, 0))
        left = covered & ~bits_of(is_plain)
        while left:
            step, sample = lowest_bit(left), out.samples[row, 0]
            fill_sample(sample, logs, counts, step)
            sample.depth, sample.deleted = pileup.depths[0, site + step], 0
            out.places[row] = site + step
            row, left = row + 1, left & (left - 1)
    return row


@inline
def _of_reference(counts: Rows, reference: Vector) -> Vector:
    count = repeat(np.int32(0))
    for base in range(4):
        count = where(reference == base, counts[base], count)
    return count


@inline
def _keep_logs(logs: Rows, reference: Vector, kept: Table) -> Mask:
    """Fill ``kept`` with all ``logs``, or with the rivals if it has room for no more.

    Returns where the reference's homozygote is likelier than any other genotype.
    """
    heterozygote = homozygote = rest = repeat(np.float32(-np.inf))
    for first in range(4):
        own = logs[GENOTYPE_OF[first, first]]
        homozygote = where(reference == first, homozygote, maximum(own, homozygote))
        for second in range(first):
            value = logs[GENOTYPE_OF[first, second]]
            has_reference = (reference == first) | (reference == second)
            heterozygote = where(has_reference, maximum(value, heterozygote), heterozygote)
            rest = maximum(value, rest)
    if len(kept) == _RIVALS:
        store(kept, HETEROZYGOTE * WIDTH, heterozygote)
        store(kept, HOMOZYGOTE * WIDTH, homozygote)
    else:
        for genotype in range(GENOTYPES):
            store(kept, genotype * WIDTH, logs[genotype])
    return maximum(rest, homozygote) < 0
