"""The likelihood of each share of contamination in the mitochondrion, from the reads alone.

A contaminant differs from the sample's consensus at a few sites, which are not known, and at all of
them the same share of the reads shows its base. So each site is taken for one of four things: it is
plain; it is such a site; it has some noise of its own; or it has a second allele at any share, as
from heteroplasmy or a misaligned indel. It takes several sites that agree to show contamination.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from streamcall.genome.contigs import POSITION_BITS
from streamcall.jit import inline, kernel
from streamcall.likelihood.tables import Tables
from streamcall.model.error_models import UNDAMAGED, ErrorModels
from streamcall.pileup.listing import Observations, list_observations, observations_of
from streamcall.reads.reader import Reader
from streamcall.summaries.shares import SHARES, allele_shares, is_new_evidence
from streamcall.summaries.summary import Needs, Setup, Summary, TileView
from streamcall.support.arrays import Floats, Integers
from streamcall.support.dna import TRANSITION

LEAST_READS = 3  # of a site
NOISE = 0.01  # a smaller share cannot be told from a site's own noise
# The shares of sites at which two mitochondria differ. Two humans' do at about 0.002.
_DISTANCES = np.array([0.0006, 0.0012, 0.0025, 0.005, 0.01, 0.02])
_NOISY_SITES, _MIXED_SITES = 0.05, 1e-4
_WIDTHS = np.gradient(SHARES)
_OTHERWISE = (
    _MIXED_SITES * _WIDTHS / _WIDTHS.sum()
    + _NOISY_SITES * (SHARES <= NOISE) / (SHARES <= NOISE).sum()
)
_TRANSITIONS = 0.9  # of the differences
_MOST_READS, _AT_A_TIME = 400, 1000  # of a site; and sites
_BLOCKS, _BLOCK_SITES = 17, 1024
_SMALL = 1e-200

_Part = tuple[Floats, Integers] | None


class Mitochondrion(Summary[_Part]):
    needs = Needs.BASES

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.logs = np.zeros((len(setup.samples), _BLOCKS, len(_DISTANCES), len(SHARES)))
        self.counts = np.zeros((len(setup.samples), 2), np.int64)  # sites, and their reads

    def start(self, reader: Reader, models: Sequence[ErrorModels]) -> None:
        self.lacks_damage = [one.damage is UNDAMAGED for one in models]

    def measure(self, tile: TileView) -> _Part:
        pileup, organelles = tile.pileup, tile.reader.organelles
        first, last = (int(locus) >> POSITION_BITS for locus in pileup.loci[[0, -1]])
        if first == last and not organelles.is_mitochondrion(first):
            return None
        logs, counts = np.zeros_like(self.logs), np.zeros_like(self.counts)
        contigs = pileup.loci >> POSITION_BITS
        is_own = np.isin(
            contigs, [*filter(organelles.is_mitochondrion, np.unique(contigs).tolist())]
        )
        for sample_index, depths in enumerate(pileup.depths):
            places = np.flatnonzero(is_own & (depths >= LEAST_READS))
            counts[sample_index] = len(places), depths[places].sum()
            for at in range(0, len(places), _AT_A_TIME):
                listed = list_observations(
                    pileup.of_sample(sample_index), places[at : at + _AT_A_TIME]
                )
                blocks = pileup.loci[places[at : at + _AT_A_TIME]] // _BLOCK_SITES % _BLOCKS
                np.add.at(logs[sample_index], blocks, _log_likelihoods(listed, tile.tables))
        return logs, counts

    def add(self, part: _Part) -> None:
        if part:
            self.logs += part[0]
            self.counts += part[1]

    def merge(self, other: Self) -> None:
        self.add((other.logs, other.counts))


def _log_likelihoods(listed: Observations, tables: Tables) -> Floats:
    """Shape (sites, _DISTANCES, SHARES)."""
    sites = len(listed.starts) - 1
    both_ways = np.append(SHARES, 1 - SHARES)  # at low depth, the consensus may be the stranger's
    logs = np.zeros((sites, 4, len(both_ways)))
    _compare(listed, tables, both_ways, np.empty((_MOST_READS, 4)), logs)
    top = logs[:, 1:].max(axis=(1, 2), initial=0)[:, None]
    weights = np.where(np.arange(1, 4) == TRANSITION, _TRANSITIONS, (1 - _TRANSITIONS) / 2)
    mixed = (weights @ np.exp(logs[:, 1:] - top[:, None])).reshape(sites, 2, -1).sum(axis=1)
    usual = np.exp(-top) * (1 - _OTHERWISE.sum()) + mixed @ _OTHERWISE[:, None]
    return np.log1p(_DISTANCES[:, None] * (mixed / usual - 1)[:, None])


@kernel
def _compare(
    listed: Observations, tables: Tables, shares: Floats, reads: Floats, out: Floats
) -> None:
    """``out``: (sites, other base ^ consensus, shares), log likelihoods over the consensus's own.

    ``reads`` is scratch space.
    """
    for site in range(len(out)):
        count = _fill_reads(listed, site, tables, reads)
        consensus, best = 0, -np.inf
        for base in range(4):
            score = _log_product(reads[:count], base, base, 0.0)
            consensus, best = (base, score) if score > best else (consensus, best)
        for change in range(1, 4):
            for at in range(len(shares)):
                own = _log_product(reads[:count], consensus, consensus ^ change, shares[at])
                out[site, change, at] = own - best


@inline
def _fill_reads(listed: Observations, site: int, tables: Tables, reads: Floats) -> int:
    """A deep site's are taken at even steps. Returns how many."""
    (start, end), count = observations_of(listed, site, 0), 0
    for entry in range(start, end, (end - start - 1) // len(reads) + 1):
        if is_new_evidence(listed, start, entry):
            alleles = allele_shares(listed, entry, tables)
            for base in range(4):
                reads[count, base] = alleles[base]
            count += 1
    return count


@inline
def _log_product(reads: Floats, first: int, second: int, share: float) -> float:
    total, product = 0.0, 1.0
    for index in range(len(reads)):
        product *= reads[index, first] + share * (reads[index, second] - reads[index, first])
        if product < _SMALL:
            total, product = total + np.log(product), 1.0
    return total + np.log(product)
