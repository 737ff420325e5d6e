"""At known SNPs: how often the reads of a sample's libraries differ, between them and within each.

Two reads of one person differ half as often as two of unrelated people, whatever the SNPs and the
population. So the libraries carry their own baseline. Reads are scored as in likelihood/dosages.py,
which allows for each library's damage.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from streamcall.genome.contigs import POSITION_BITS
from streamcall.genome.genome import Genome
from streamcall.likelihood.dosages import READS, SHARE, dosages
from streamcall.model.error_models import UNDAMAGED, ErrorModels
from streamcall.pileup.listing import UNCOVERED, Observations, list_observations, places_in
from streamcall.pileup.observations import (
    CYCLE_SHIFT,
    FRAGMENT_END_SHIFT,
    KEY_SHIFT,
    KEYS_PER_READ_GROUP,
    MASKED,
    MAX_DISTANCE,
    OVERLAP,
    REVERSE_STRAND,
)
from streamcall.reads.samples import MOST_LIBRARIES, Library, LibraryList, Listing
from streamcall.summaries.summary import Needs, Setup, Summary, TileView
from streamcall.support.arrays import Bytes, Floats, Integers, run_starts
from streamcall.support.dna import TRANSITION, N

BETWEEN, WITHIN = range(2)  # for a pair of libraries; the second is at their shared sites only
MISMATCHES, WEIGHT, SITES = range(3)
BLOCKS, _BLOCK_BITS = 32, 12
_RAREST = 0.05  # rarer alleles are mostly errors
_HALF_SURE = 0.7  # reads, as in mismatches.py
_PAIR_BITS = 20


class _Part(NamedTuple):
    """A row for each site and pair of libraries, by site. A library is paired with itself too."""

    pairs: Integers  # the two numbers in one
    samples: Integers
    loci: Integers
    sums: Floats  # (rows, BETWEEN and WITHIN, 3)


class LibraryMismatches(Summary[_Part | None]):
    """Mismatches at the SNPs of --frequencies, --alleles and --haplotypes, by block of the genome.

    It does no work until some sample has two libraries.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        options = setup.options
        has_snps = options.frequencies is not None or options.alleles is not None or options.imputes
        self.needs = Needs.BASES if has_snps else Needs.NOTHING
        self._list = LibraryList(setup.read_groups, len(setup.samples))
        self._pairs = np.empty(0, np.int64)  # sorted
        self._sums = np.zeros((0, BLOCKS, 2, 3))
        self._merged: dict[tuple[Library, Library], Floats] = {}  # of other shards
        # Where no header tells of several libraries, a sample counts from its first shared site on.
        self._has_begun = np.array([len(one) > 1 for one in setup.declared_libraries()])

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        self._lacks_damage = np.array([one.damage is UNDAMAGED for one in models])

    def measure(self, tile: TileView) -> _Part | None:
        listing, pileup = self._list.now(), tile.pileup
        is_compared = ((listing.counts > 1) | self._has_begun) & (listing.counts <= MOST_LIBRARIES)
        if not is_compared.any():
            return None
        places, alleles = _known_snps(tile)
        is_deep = (pileup.depths[:, places][is_compared] > 1).any(axis=0)
        places, alleles = places[is_deep], alleles[is_deep]
        listed = list_observations(pileup, places)
        cells: Integers = np.arange(len(listed.starts) - 1).repeat(np.diff(listed.starts))
        sites, samples = np.divmod(cells, listed.samples)
        is_transition = alleles[:, 0] == alleles[:, 1] ^ TRANSITION
        is_used = is_compared[samples] & ~(self._lacks_damage[samples] & is_transition[sites])
        is_used &= listed.values & MASKED == 0
        if not is_used.any():
            return None
        values, cells, libraries = _molecules(listed.values[is_used], cells[is_used], listing)
        each = Observations(values, values[:0], np.arange(len(values) + 1), 1)
        scores = dosages(each, alleles[cells // listed.samples], tile.tables)[:, 0]
        firsts = run_starts(cells << _PAIR_BITS | libraries)
        one, other, sums = _compared(scores, firsts, cells[firsts])
        sites, samples = np.divmod(cells[firsts][one], listed.samples)
        pairs = libraries[firsts][one] << _PAIR_BITS | libraries[firsts][other]
        return _Part(pairs, samples, pileup.loci[places[sites]], sums)

    def add(self, part: _Part | None) -> None:
        if part is None:
            return
        pairs, samples, loci, sums = part
        is_shared = pairs >> _PAIR_BITS != pairs & ((1 << _PAIR_BITS) - 1)
        starts = np.where(self._has_begun, 0, np.iinfo(np.int64).max)
        np.minimum.at(starts, samples[is_shared], loci[is_shared])
        self._has_begun[samples[is_shared]] = True
        is_kept = loci >= starts[samples]
        pairs, loci, sums = pairs[is_kept], loci[is_kept], sums[is_kept]
        if len(new := np.setdiff1d(pairs, self._pairs)):
            at = self._pairs.searchsorted(new)
            self._pairs = np.insert(self._pairs, at, new)
            self._sums = np.insert(self._sums, at, 0, axis=0)
        blocks = ((loci >> _BLOCK_BITS) + (loci >> POSITION_BITS)) % BLOCKS
        np.add.at(self._sums, (self._pairs.searchsorted(pairs), blocks), sums)

    def merge(self, other: Self) -> None:
        for pair, sums in other.by_pair().items():
            self._merged[pair] = self._merged.get(pair, 0) + sums

    def by_pair(self, sample_index: int | None = None) -> dict[tuple[Library, Library], Floats]:
        """The sums of each sorted pair, or of a sample's: (BLOCKS, BETWEEN and WITHIN, 3).

        A library's pair with itself has what lies WITHIN it at all sites.
        """
        found, libraries = dict(self._merged), self._list.now().libraries
        for pair, sums in zip(self._pairs.tolist(), self._sums, strict=True):
            one, other = sorted(libraries[number] for number in divmod(pair, 1 << _PAIR_BITS))
            found[one, other] = found.get((one, other), 0) + sums
        return {pair: found[pair] for pair in found if sample_index in (None, pair[0].sample)}


def _known_snps(tile: TileView) -> tuple[Integers, Bytes]:
    """The places of the tile's autosomal SNPs, less those known to be rare; and their alleles."""
    pileup, genome = tile.pileup, tile.genome
    common = [genome.frequencies.snps(*pileup.span)] if genome.frequencies else []
    if genome.haplotypes:
        firsts = run_starts(pileup.loci >> POSITION_BITS)
        spans = np.column_stack(
            [pileup.loci[firsts], pileup.loci[np.roll(firsts, -1) - 1]]
        ).tolist()
        common += [genome.haplotypes.between(start, last + 1).table for start, last in spans]
    tables = [one[abs(one["frequencies"][:, 0] - 0.5) <= 0.5 - _RAREST] for one in common]
    if genome.panel:
        listed = genome.panel.between(*pileup.span).table
        tables.append(listed[(listed["allele_count"] == 2) & ~listed["lacks_first"]])
    loci, alleles = (
        np.concatenate([one[column][one["is_snp"]] for one in tables])
        for column in ("locus", "alleles")
    )
    loci, firsts = np.unique(loci, return_index=True)
    places, alleles = places_in(pileup, loci), alleles[firsts, :2]
    reference = pileup.reference[places, None]
    is_used = (places != UNCOVERED) & genome.on_autosomes(loci)
    is_used &= ((alleles == reference) | (reference == N)).any(axis=1)
    return places[is_used], alleles[is_used]


def _molecules(
    values: Integers, cells: Integers, listing: Listing
) -> tuple[Integers, Integers, Integers]:
    """The observations, cells and libraries, sorted by the last two, and without likely copies.

    Those share an end with another read of the library. A duplicate that is not marked, or a mate,
    would make a library agree with itself too well.
    """
    keys = (values & (OVERLAP - 1)) >> KEY_SHIFT
    libraries = listing.by_read_group[keys // KEYS_PER_READ_GROUP]
    near, far = (values >> shift & MAX_DISTANCE for shift in (CYCLE_SHIFT, FRAGMENT_END_SHIFT))
    rows = np.arange(len(values))
    for to_end in np.where(keys & REVERSE_STRAND, [far, near], [near, far]):
        alike = (cells << _PAIR_BITS | libraries) * (MAX_DISTANCE + 1) + to_end
        rows = rows[np.unique(alike[rows], return_index=True)[1]]
    return values[rows], cells[rows], libraries[rows]


def _compared(
    scores: Floats, firsts: Integers, cells: Integers
) -> tuple[Integers, Integers, Floats]:
    """Compare the libraries in each cell, whose reads' ``scores`` start at these ``firsts``.

    Returns the two of each pair as indexes into ``firsts``, and the pair's sums as in _Part.
    """
    worth = scores[:, READS]
    second = scores[:, SHARE] * worth
    terms = np.column_stack([worth, second, worth**2, second * (worth - second)])
    reads, seconds, squares, with_itself = np.add.reduceat(terms, firsts).T
    has_two = np.diff(firsts, append=len(scores)) > 1
    twos = reads**2 - squares  # what all pairs of two reads are worth
    unlike = 2 * (seconds * (reads - seconds) - with_itself)
    within = np.column_stack([unlike / (twos + 2), twos / (twos + 2), has_two]) * has_two[:, None]

    ones, others = [np.flatnonzero(has_two)], [np.flatnonzero(has_two)]
    while len(rows := np.flatnonzero(cells[len(ones) :] == cells[: -len(ones)])):
        others.append(rows + len(ones))
        ones.append(rows)
    order = np.argsort(np.concatenate(ones), kind="stable")
    one, other = np.concatenate(ones)[order], np.concatenate(others)[order]
    weights = reads / (reads + _HALF_SURE)
    shown = seconds / (reads + _HALF_SURE)
    unlike = shown[one] * (weights - shown)[other] + shown[other] * (weights - shown)[one]
    is_pair = (one != other)[:, None]
    between = np.column_stack([unlike, weights[one] * weights[other], np.ones(len(one))]) * is_pair
    both = within[one] + within[other] * is_pair
    both[:, SITES] = both[:, SITES] > 0
    return one, other, np.stack([between, both], axis=1)
