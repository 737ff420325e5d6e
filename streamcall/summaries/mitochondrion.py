"""The likelihood of each share of contamination in the mitochondrion, from the reads alone.

A contaminant differs from the sample's consensus at a few sites, which are not known, and at all of
them the same share of the reads shows its base. So each site is taken for one of four things: it is
plain; it is such a site; it has some noise of its own; or it has a second allele at any share, as
from heteroplasmy or a misaligned indel. It takes several sites that agree to show contamination.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from streamcall.genome.contigs import POSITION_BITS
from streamcall.genome.genome import Genome
from streamcall.jit import inline, kernel
from streamcall.likelihood.rates import damage_rates, error_odds
from streamcall.likelihood.tables import Tables
from streamcall.model.error_models import UNDAMAGED, ErrorModels
from streamcall.pileup.listing import Observations, list_observations, observations_of
from streamcall.pileup.observations import base_call_of
from streamcall.summaries.shares import SHARES, allele_shares, is_new_evidence
from streamcall.summaries.summary import Needs, Setup, Summary, TileView
from streamcall.support.arrays import Floats, Integers, Table, columns
from streamcall.support.dna import TRANSITION

LEAST_READS = 3  # of a site
NOISE = 0.01  # a smaller share cannot be told from a site's own noise
# The shares of sites at which two mitochondria differ. Two humans' do at about 0.002.
_DISTANCES = np.array([0.0006, 0.0012, 0.0025, 0.005, 0.015])
_NOISY_SITES, _MIXED_SITES = np.array([0, 0.005, 0.05]), 1e-4
_HYPOTHESES = len(_DISTANCES) * len(_NOISY_SITES)
_ANY_SHARE = np.gradient(SHARES) / np.gradient(SHARES).sum()
_SMALL_SHARE = (SHARES <= NOISE) / np.count_nonzero(SHARES <= NOISE)
_TRANSITIONS = 0.9  # of the differences
_MOST_READS, _AT_A_TIME = 400, 1000  # of a site; and sites
_BLOCKS, _BLOCK_SITES = 17, 1024
_PLAIN = 0.2  # a ratio of likelihoods

_LEAST_NOISE = 1e-3

_READ = columns(alleles=(np.float64, 4), damage=(np.float64, 4), error=np.float64)
_Part = tuple[Floats, Integers] | None


class Mitochondrion(Summary[_Part]):
    """Each sample's log likelihoods of contamination in the mitochondrion, by block."""

    needs = Needs.BASES

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.logs = np.zeros((len(setup.samples), _BLOCKS, _HYPOTHESES, len(SHARES)))
        self.counts = np.zeros((len(setup.samples), 2), np.int64)  # sites, and their reads

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        self.lacks_damage = [one.damage is UNDAMAGED for one in models]

    def measure(self, tile: TileView) -> _Part:
        pileup, organelles = tile.pileup, tile.genome.organelles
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
    """Each site's log likelihood of contamination, shape (sites, hypotheses, SHARES)."""
    sites = len(listed.starts) - 1
    both_ways = np.append(SHARES, 1 - SHARES)  # at low depth, the consensus may be the stranger's
    logs = np.zeros((sites, 4, len(both_ways)))
    _compare(listed, tables, both_ways, np.empty(_MOST_READS, _READ), logs)
    top = logs[:, 1:].max(axis=(1, 2), initial=0)[:, None]
    weights = np.where(np.arange(1, 4) == TRANSITION, _TRANSITIONS, (1 - _TRANSITIONS) / 2)
    ratios = (weights @ np.exp(logs[:, 1:] - top[:, None])).reshape(sites, 2, -1).sum(axis=1)
    plain = np.maximum(np.exp(-top), 1e-200)
    excess = ratios - plain
    usual = plain + excess @ (_MIXED_SITES * _ANY_SHARE + _NOISY_SITES[:, None] * _SMALL_SHARE).T
    mixed = usual[:, None, :, None] + _DISTANCES[:, None, None] * excess[:, None, None]
    return (np.log(mixed) + top[:, None, None]).reshape(sites, -1, len(SHARES))


@kernel
def _compare(
    listed: Observations, tables: Tables, shares: Floats, reads: Table, out: Floats
) -> None:
    """Fill ``out`` with the log likelihood of each second base, over the consensus's own.

    ``out``: (sites, other base ^ consensus, shares). ``reads`` is scratch space.
    """
    for site in range(len(out)):
        count = _fill_reads(listed, site, tables, reads)
        consensus = _consensus(reads[:count])
        for change in range(1, 4 if count else 1):
            other, showing, noise = consensus ^ change, 0, 0.0
            for read in reads[:count]:
                showing += read.alleles[other] > read.alleles[consensus]
                noise += read.error + read.damage[consensus] * (change == TRANSITION)
            if showing > 1:
                _add_ratios(reads[:count], consensus, other, shares, out[site, change])
            else:
                _add_at_most_one(count, min(noise / count, 0.5), shares, out[site, change])


@inline
def _fill_reads(listed: Observations, site: int, tables: Tables, reads: Table) -> int:
    """Fill ``reads`` from one site, at even steps if it is deep. Returns how many."""
    (start, end), count = observations_of(listed, site, 0), 0
    for entry in range(start, end, (end - start - 1) // len(reads) + 1):
        if is_new_evidence(listed, start, entry):
            read, call = reads[count], base_call_of(listed.values[entry])
            alleles, damage = allele_shares(listed, entry, tables), damage_rates(tables, call)
            for base in range(4):
                read.alleles[base], read.damage[base] = alleles[base], damage[base]
            read.error = error_odds(tables, call) / 3
            count += 1
    return count


@inline
def _consensus(reads: Table) -> int:
    best, most = 0, 0.0
    for base in range(4):
        votes = 0.0
        for read in reads:
            votes += read.alleles[base]
        best, most = (base, votes) if votes > most else (best, most)
    return best


@inline
def _add_ratios(reads: Table, consensus: int, other: int, shares: Floats, logs: Floats) -> None:
    """Add each read's log likelihood ratio to ``logs``, by share.

    The many reads that are plainly the consensus's count together, by their mean.
    """
    plain, total = 0, 0.0
    for read in reads:
        ratio = read.alleles[other] / read.alleles[consensus]
        if ratio < _PLAIN:
            plain, total = plain + 1, total + ratio
        else:
            for at in range(len(shares)):
                logs[at] += math.log(1 + shares[at] * (ratio - 1))
    for at in range(len(shares) if plain else 0):
        logs[at] += plain * math.log(1 + shares[at] * (total / plain - 1))


@inline
def _add_at_most_one(reads: int, noise: float, shares: Floats, logs: Floats) -> None:
    """Fill ``logs`` for a site where at most one read shows the other base.

    No read with the other base and one such read count alike. Error rates were learnt from such
    lone reads, a contaminant's among them, so their number says nothing more.
    """
    for at in range(len(shares)):
        rate = noise + shares[at] * (1 - noise - _LEAST_NOISE)
        logs[at] = (reads - 1) * math.log((1 - rate) / (1 - noise))
        logs[at] += math.log((1 + (reads - 1) * rate) / (1 + (reads - 1) * noise))
