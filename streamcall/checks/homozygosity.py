"""Runs of homozygosity, by a hidden Markov model with two states: in a run, and outside.

Each window emits its own likelihood, so one with few reads says little either way.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK, Contigs
from streamcall.summaries.imputation import ImputationFacts
from streamcall.summaries.local_heterozygosity import RATES, SHORTEST_RUN, WINDOW
from streamcall.support.arrays import Flags, Floats, Table

_ENTER, _LEAVE = WINDOW / 100e6, WINDOW / 2e6  # the chances from one window to the next
_WIDEST_GAP = 1_000_000  # without reads, that a run may span
_SPREAD = 0.7  # of the log of a window's rate, outside runs
_CONTRAST = 8  # a run's rate is at most the usual one over this: errors and new mutations
_LOW_OUTSIDE, _HIGH_INSIDE = 0.03, 0.01  # the shares of windows that look like the other state
_SURE, _ROUNDS, _MARGIN = 0.99, 4, 2
# Imputed heterozygotes, as a share of the usual: their mean in a run, and their range outside.
_IN_RUN, _MOST_OF_USUAL = 0.12, 2.5
_BROAD_INSIDE, _LOW_BY_LINKAGE = 0.1, 0.1  # the shares of windows that look like the other state
_FULL_WINDOW, _LINKED = 3, 0.7  # the usual heterozygotes that give a full say, and how much that is
_SHORTEST_CM = 1.5  # anyone has shorter runs, and the imputation itself makes some
_LEAST_COVERED, _WELL_COVERED, _MISFIT = 40, 120, 0.03
_LONGEST_MISSED, _WORTH_SAYING = 10e6, 1.5e6


class Stretch(NamedTuple):
    contig: str
    start: int  # from 0
    end: int


class Runs(NamedTuple):
    """One sample's runs of homozygosity."""

    stretches: list[Stretch]
    share: float  # of the sites with reads, or of the windows with imputed SNPs
    heterozygosity: float  # outside them
    note: str = ""  # why they are unknown, or what else must be said

    def __str__(self) -> str:
        if math.isnan(self.share):
            return "unknown"
        text = f"{len(self.stretches):,} hold {self.share:.1%} of the autosomes"
        if math.isnan(self.heterozygosity):
            return text
        return f"{text}; heterozygosity outside them {self.heterozygosity:.3g}"


def unknown_runs(cause: str) -> Runs:
    """The result where runs cannot be found, with the ``cause`` in its note."""
    return Runs([], math.nan, math.nan, f"runs of homozygosity are unknown, as {cause}")


def find_runs(windows: Table, contigs: Contigs, heterozygosity: float) -> Runs:
    """Find one sample's runs of homozygosity.

    ``windows`` are of WINDOW_ROW. ``heterozygosity`` is the whole's, from the fit of theta: unlike
    the windows' rates, that rests on no given distance from the reference.
    """
    if len(windows) < 2 * SHORTEST_RUN // WINDOW:
        return unknown_runs("they need reads on 1 Mb of diploid autosomes of 500 kb or more")
    windows = windows[windows["start"].argsort()]
    is_first = np.diff(windows["start"], prepend=-_WIDEST_GAP * 2) > _WIDEST_GAP
    is_inside = np.zeros(len(windows), bool)
    for _ in range(_ROUNDS):
        rate, _ = _best_rate(windows["logs"][~is_inside])
        if rate < RATES[0] * _CONTRAST:
            return unknown_runs("there are next to no heterozygotes anywhere to set them against")
        evidence = _evidence(windows["logs"], rate)
        rows = _rows_of_runs(_posteriors(evidence, is_first), is_first, windows)
        is_inside[:] = False
        for first, end in rows:
            is_inside[first:end] = True
    # The windows beside a run may lie partly in it.
    outside = windows[np.convolve(is_inside, np.ones(2 * _MARGIN + 1), "same") == 0]
    _, events = _best_rate(outside["logs"])
    # A run shows once its windows outweigh the cost of entering and leaving it twice over.
    by_window = events / 2 / max(len(outside), 1)
    missed = -2 * math.log(_ENTER * _LEAVE) * WINDOW / max(by_window, 1e-9)
    if missed > _LONGEST_MISSED:
        return unknown_runs("the depth is too low, at this heterozygosity, to show one of 10 Mb")
    share = float(windows["sites"][is_inside].sum() / windows["sites"].sum())
    inside = min(_best_rate(windows["logs"][is_inside])[0], heterozygosity / _CONTRAST)
    starts = windows["start"]
    stretches = [_stretch(starts[first], starts[end - 1], contigs) for first, end in rows]
    note = ""
    if missed > _WORTH_SAYING:
        note = f"at this depth, runs of homozygosity under {missed / 1e6:.1f} Mb may be missed"
    return Runs(stretches, share, (heterozygosity - share * inside) / (1 - share), note)


def find_imputed_runs(
    windows: Table, contigs: Contigs, heterozygosity: float, facts: ImputationFacts
) -> Runs:
    """Find one sample's runs in its imputed genotypes. ``windows`` are of IMPUTED_WINDOW."""
    if len(windows) < 2 * SHORTEST_RUN // WINDOW:
        return unknown_runs("they need common SNPs of the panel on 1 Mb of diploid autosomes")
    # Without reads the imputed genotypes are those of the population, which has no runs.
    if not facts.covered_common_per_cm >= _LEAST_COVERED:
        return unknown_runs(f"reads lie on fewer than {_LEAST_COVERED} common SNPs for each cM")
    windows = windows[windows["start"].argsort()]
    starts, centimorgans = windows["start"], windows["centimorgans"]
    is_first = np.diff(starts, prepend=-_WIDEST_GAP * 2) > _WIDEST_GAP
    rows = [
        (first, end)
        for first, end in _rows_of_runs(
            _posteriors(_imputed_evidence(windows), is_first), is_first, windows
        )
        if centimorgans[end - 1] - centimorgans[first] >= _SHORTEST_CM
    ]
    share = sum(end - first for first, end in rows) / len(windows)
    stretches = [_stretch(starts[first], starts[end - 1], contigs) for first, end in rows]
    note = ""
    if facts.covered_common_per_cm < _WELL_COVERED or facts.misfit > _MISFIT:
        cause = "so few SNPs have reads" if facts.misfit <= _MISFIT else "the panel fits so badly"
        note = f"{cause} that runs of homozygosity may be missed or cut short"
    return Runs(stretches, share, heterozygosity / (1 - share) if share < 1 else math.nan, note)


def _imputed_evidence(windows: Table) -> Floats:
    """As ``_evidence``, from each window's share of the usual heterozygotes."""
    shares = windows["heterozygotes"] / windows["usual"].astype(float)
    low, broad = np.exp(-shares / _IN_RUN) / _IN_RUN, 1 / _MOST_OF_USUAL
    ratios = (low + _BROAD_INSIDE * broad) / (broad + _LOW_BY_LINKAGE * low)
    return np.log(ratios) * np.minimum(windows["usual"] / _FULL_WINDOW, 1) * _LINKED


def _best_rate(logs: Floats) -> tuple[float, float]:
    """The windows' likeliest rate, and how many sure heterozygotes would say as much of it.

    Near its top, the log likelihood is a + b log(rate) - c rate, as for a count of b events.
    """
    total = logs.sum(axis=0, dtype=np.float64)
    if (best := int(total.argmax())) in (0, len(RATES) - 1):
        return float(RATES[best]), math.inf if best else 0.0
    rates = RATES[best - 1 : best + 2]
    terms = np.column_stack([np.ones(3), np.log(rates), -rates])
    _, events, exposure = np.linalg.solve(terms, total[best - 1 : best + 2])
    return float(np.clip(events / exposure, rates[0], rates[-1])), float(events)


def _evidence(logs: Floats, rate: float) -> Floats:
    """By window, the log of its likelihood in a run over that outside."""
    usual = np.exp(-((np.log(RATES / rate) + _SPREAD**2 / 2) ** 2) / 2 / _SPREAD**2)
    low = rate >= RATES * _CONTRAST
    values = np.exp(logs - logs.max(axis=1, keepdims=True), dtype=np.float64) + 1e-300
    outside, inside = values @ usual / usual.sum(), values @ low / low.sum()
    return np.log((inside + _HIGH_INSIDE * outside) / (outside + _LOW_OUTSIDE * inside))


def _posteriors(evidence: Floats, is_first: Flags) -> Floats:
    """The chance that each window is in a run. The chain is the same read in either direction."""
    usual = _ENTER / _LEAVE

    def odds_before(values: Floats, is_new: Flags) -> Floats:
        found, odds = [], usual
        for value, starts_anew in zip(values.tolist(), is_new.tolist(), strict=True):
            if starts_anew:
                odds = usual
            found.append(odds)
            odds *= value
            odds = (odds * (1 - _LEAVE) + _ENTER) / (odds * _LEAVE + 1 - _ENTER)
        return np.array(found)

    ratios = np.exp(evidence)
    backward = odds_before(ratios[::-1], np.roll(is_first, -1)[::-1])[::-1]
    odds = odds_before(ratios, is_first) * ratios * backward / usual
    return odds / (1 + odds)


def _rows_of_runs(chances: Floats, is_first: Flags, windows: Table) -> list[tuple[int, int]]:
    """The first and end rows of the likely runs that are long enough, and sure somewhere."""
    is_likely = chances > 0.5
    firsts = np.flatnonzero(is_first | (is_likely != np.roll(is_likely, 1)))
    ends = np.append(firsts[1:], len(chances))
    is_kept = np.maximum.reduceat(chances, firsts) > _SURE
    is_kept &= windows["start"][ends - 1] + WINDOW - windows["start"][firsts] >= SHORTEST_RUN
    return [*zip(firsts[is_kept].tolist(), ends[is_kept].tolist(), strict=True)]


def _stretch(first: int, last: int, contigs: Contigs) -> Stretch:
    contig = int(first) >> POSITION_BITS
    end = min((int(last) & POSITION_MASK) + WINDOW, contigs.lengths[contig])
    return Stretch(contigs.names[contig], int(first) & POSITION_MASK, end)
