"""Impute one sample in one window, as the mean over the draws of several short chains.

Thin reads leave several mosaics likely, and one chain seldom moves from one to another.
"""

from typing import NamedTuple

import numpy as np

from streamcall.imputation.phase import agreed_phase
from streamcall.imputation.sampler import Sampler
from streamcall.imputation.window import PanelStretch
from streamcall.support.arrays import Bytes, Flags, Floats, Integers

_LEAST_LIKELIHOOD = 1e-30


class _Schedule(NamedTuple):
    searches: int  # short rounds that only find the states of a large panel, and fit Ne
    chains: int
    burn_in: int  # sweeps of each chain before its first draw
    draws: int
    gap: int = 2  # sweeps between draws


_WHOLE_PANEL = _Schedule(searches=2, chains=12, burn_in=10, draws=2)
_CHOSEN_STATES = _Schedule(searches=5, chains=5, burn_in=14, draws=3)
_HAPLOID = _Schedule(searches=5, chains=2, burn_in=1, draws=1)  # has nothing to draw but states


class Imputed(NamedTuple):
    """One sample at some sites of the panel. A haploid's ALT counts twice."""

    chances: Floats  # (sites, 3) of no, one and two ALTs; NaN where nothing is imputed
    predicted: Floats  # the same, without each site's own reads
    phase: Floats  # (sites,) as ``agreed_phase`` gives it

    def part(self, rows: slice) -> "Imputed":
        return Imputed(*(values[rows] for values in self))


class ImputedSites(NamedTuple):
    """What a summary is shown of one sample. Each array has a row for each site."""

    loci: Integers
    centimorgans: Floats
    frequencies: Floats  # of ALT, in the panel
    is_snp: Flags  # and one that can be called
    ploidy: Bytes
    likelihoods: Floats  # as ``impute`` takes them
    imputed: Imputed | None  # None if the window has no reads


def impute(panel: PanelStretch, likelihoods: Floats, ploidy: Bytes, seed: int) -> Imputed:
    """``likelihoods`` are of no, one and two ALTs, shape (sites, 3), and all 1 without reads.

    The sites of each ``ploidy`` are imputed apart. A haploid's second likelihood is not used.
    """
    likelihoods = np.maximum(likelihoods, _LEAST_LIKELIHOOD, dtype=float)
    unknown = np.full(likelihoods.shape, np.nan, np.float32)
    result = Imputed(unknown, unknown.copy(), np.zeros(len(ploidy), np.float32))
    for copies, method in ((1, _as_haploid), (2, _as_diploid)):
        is_own = ploidy == copies
        own = np.where(is_own[:, None], likelihoods, 1.0)
        if (own != 1).any():
            for whole, values in zip(result, method(panel, own, seed), strict=True):
                np.copyto(whole.T, values.T, where=is_own)
    return result


def _as_diploid(panel: PanelStretch, likelihoods: Floats, seed: int) -> Imputed:
    return _sampled(
        Sampler(panel, likelihoods, seed), _CHOSEN_STATES if panel.pbwt else _WHOLE_PANEL
    )


def _as_haploid(panel: PanelStretch, likelihoods: Floats, seed: int) -> Imputed:
    """Two copies that each have all the reads are independent, and each is the haploid."""
    ref, _, alt = likelihoods.T
    twice = np.column_stack([ref * ref, ref * alt, alt * alt])
    both = _sampled(Sampler(panel, twice, seed), _HAPLOID)
    as_one = np.array([[1, 0, 0], [0.5, 0, 0.5], [0, 0, 1]], np.float32)
    return Imputed(both.chances @ as_one, both.predicted @ as_one, np.zeros_like(both.phase))


def _sampled(sampler: Sampler, schedule: _Schedule) -> Imputed:
    draw = None
    sampler.start_anew()
    for search in range(schedule.searches):
        sampler.choose_states(draw)
        sampler.advance(schedule.gap, fits_size=search > 0)
        draw = sampler.look()
    assert draw
    chances, predicted, leanings = np.zeros_like(draw.chances), np.zeros_like(draw.chances), []
    for _ in range(schedule.chains):
        sampler.choose_states(draw)
        sampler.start_anew()
        for number in range(schedule.draws):
            sampler.advance(schedule.gap if number else schedule.burn_in)
            draw = sampler.look()
            chances += draw.chances
            predicted += draw.predicted
            leanings.append(draw.leanings)
    phase = agreed_phase(np.column_stack(leanings), np.flatnonzero(chances.argmax(axis=1) == 1))
    return Imputed(chances / len(leanings), predicted / len(leanings), phase)
