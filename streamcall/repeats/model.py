"""A hidden Markov model over bins. A collapsed repeat is both deep and rich in heterozygotes.

Either alone has its own state, and is not marked: a divergent haplotype has usual depth, and a
capture target or a simple duplication has usual heterozygosity. What is usual is learnt from the
window itself, so a sex chromosome is judged by its own depth, and uneven depth is weak evidence.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcall.config.options import BIN_SIZE
from streamcall.genome.contigs import POSITION_MASK
from streamcall.jit import inline, kernel, subroutine
from streamcall.support.arrays import Flags, Floats, Integers, Row, Table, columns

PLAIN, DIVERGENT, DEEP, COLLAPSED = range(4)
_SHARES = np.array([0.977, 0.01, 0.01, 0.003])  # of a genome; without depth, DIVERGENT wins
_STAYS = 0.9 ** np.arange(400)  # over so many bins, so a state lasts for about 2 kb
FEWEST_BINS = 25  # to say what is usual

# A second copy adds about this many heterozygous-looking sites per base, of the kinds counted.
_COPY_DIFFERENCES = 0.01
_SHAPE = 2  # of the negative binomial for their number
_USUAL_RATE, _PSEUDO_SITES = 0.001, 2000

# Depths are tallied in steps of an eighth of an octave.
_STEPS_PER_OCTAVE, _STEPS = 8, 256
_OCTAVES = np.arange(_STEPS) / _STEPS_PER_OCTAVE
_STEP_OF_BASES = (np.log2(np.arange(4096).clip(1)) * _STEPS_PER_OCTAVE).astype(np.uint8)
_SMOOTHING = np.exp(-0.5 * np.arange(-3, 4) ** 2)
_SMOOTHING /= _SMOOTHING.sum()
# How much deeper a repeat is: mostly just under twice, as some reads of the copy do not map.
_TWICE = np.exp(-0.5 * ((_OCTAVES - 0.9) / 0.2) ** 2)
_MORE = np.exp(-_OCTAVES / 1.5) * (_OCTAVES >= 0.6)
_DEEPER = 0.7 * _TWICE / _TWICE.sum() + 0.3 * _MORE / _MORE.sum()
# Neighbouring bins share reads and GC content, so each counts for less than its likelihood says.
_DEPTH_WEIGHT, _MOST_DEPTH_EVIDENCE = 0.7, 4.0
# An outlier has four times the depth that this share of the usual bins stay under.
_OUTLIER_STEPS, _USUAL_SHARE = 2 * _STEPS_PER_OCTAVE, 0.9
_NO_DOUBT = 200.0  # a larger log likelihood ratio might overflow
_SURE, _POSSIBLE = 0.5, 0.1  # the second suffices beside a bin that is sure


class Verdict(NamedTuple):
    """What the model makes of each bin of a stretch."""

    is_repeat: Flags  # (bins,)
    is_outlier: Flags  # (bins,) far deeper than the rest, for whatever reason


class Stretches(NamedTuple):
    """How the genome is cut up. Each of these starts anew in the one before it."""

    window: int
    part: int  # in which the model learns what is usual
    stretch: int  # that is judged at a time; a whole number of bins


_USUAL = columns(
    origin=np.int64,  # of the part
    depths=(float, _STEPS),  # bins outside clusters of variants, by step of depth
    variants=float,
    sites=float,
    last_locus=np.int64,
    last_state=(float, len(_SHARES)),
)


class _Stretch(NamedTuple):
    """Room for what is worked out for each bin of a stretch."""

    variants: Floats
    sites: Floats  # at which a heterozygote would show
    steps: Integers  # of depth
    stay: Floats
    likelihoods: Floats  # (bins, states)
    posteriors: Floats  # (bins, states)
    state: Floats  # (states,) room for forward_backward
    deeper: Floats  # (_STEPS,) the likelihood ratio of a repeat
    smoothed: Floats  # (_STEPS,) the usual depths


@inline
def starts_of(locus: int, sizes: Stretches) -> tuple[int, int]:
    """The first locus of the part, and of the stretch, that a locus lies in."""
    into_part = (locus & POSITION_MASK) % sizes.window % sizes.part
    return locus - into_part, locus - into_part % sizes.stretch


class RepeatModel:
    """Judges bins a stretch at a time, by that stretch and those before it in its part."""

    def __init__(self, sizes: Stretches, samples: int, in_each_bin: int) -> None:
        """Each of the ``samples`` is judged on its own. A bin holds the reads of so many."""
        self._sizes, self._in_each_bin = sizes, in_each_bin
        self._usual = np.zeros(samples, _USUAL)
        self._usual["origin"] = -1
        most, states = sizes.stretch // BIN_SIZE, len(_SHARES)
        self._room = _Stretch(
            np.empty(most),
            np.empty(most),
            np.empty(most, np.int64),
            np.empty(most),
            np.empty((most, states)),
            np.empty((most, states)),
            np.empty(states),
            np.empty(_STEPS),
            np.empty(_STEPS),
        )

    def judge(self, bins: Table) -> Verdict:
        """Judge the next stretches. Their ``bins`` must all have bases, and go by sample."""
        verdict = Verdict(np.zeros(len(bins), bool), np.zeros(len(bins), bool))
        _judge_all(bins, self._sizes, self._in_each_bin, self._usual, self._room, verdict)
        return verdict


@kernel
def _judge_all(
    bins: Table, sizes: Stretches, samples: int, known: Table, room: _Stretch, verdict: Verdict
) -> None:
    end = 0
    while end < len(bins):
        first, sample = end, bins[end].sample
        origin, start = starts_of(bins[first].start, sizes)
        window_end = origin - (origin & POSITION_MASK) % sizes.window + sizes.window
        stop = min(start + sizes.stretch, origin + sizes.part, window_end)
        while end < len(bins) and bins[end].sample == sample and bins[end].start < stop:
            end += 1
        # A short scaffold cannot say what is usual, and there may be a million of them.
        if end - first >= FEWEST_BINS or start > origin:
            if known[sample].origin != origin:
                _start_anew(known[sample], origin)
            own = Verdict(verdict.is_repeat[first:end], verdict.is_outlier[first:end])
            _judge(bins[first:end], samples, known[sample], room, own)


@inline
def _start_anew(usual: Row, origin: int) -> None:
    usual.origin, usual.last_locus = origin, 0
    usual.variants, usual.sites = _USUAL_RATE * _PSEUDO_SITES, _PSEUDO_SITES
    usual.depths[:] = 0.0
    for state in range(len(_SHARES)):
        usual.last_state[state] = _SHARES[state]


@inline
def _judge(bins: Table, samples: int, usual: Row, stretch: _Stretch, verdict: Verdict) -> None:
    """Fill the verdict on a stretch, and add the stretch to what is ``usual``.

    Clusters of variants are found first, since usual depth is that of the bins outside them.
    """
    posteriors = stretch.posteriors
    _weigh_clusters(bins, samples, usual, stretch)
    _find_posteriors(usual, stretch, len(bins))
    for row in range(len(bins)):
        is_usual = posteriors[row, PLAIN] + posteriors[row, DEEP]
        usual.variants += is_usual * stretch.variants[row]
        usual.sites += is_usual * stretch.sites[row]
        usual.depths[stretch.steps[row]] += is_usual
    usual_bins = 0.0
    for count in usual.depths:
        usual_bins += count
    if usual_bins < FEWEST_BINS:
        return
    _weigh_depths(usual.depths, stretch, len(bins))
    _find_posteriors(usual, stretch, len(bins))
    last = len(bins) - 1
    usual.last_locus = bins[last].start
    for state in range(len(_SHARES)):
        usual.last_state[state] = posteriors[last, state]

    top, below = 0, usual.depths[0]
    while below < _USUAL_SHARE * usual_bins:
        top, below = top + 1, below + usual.depths[top + 1]
    for row in range(len(bins)):
        own = posteriors[row, COLLAPSED]
        near = max(
            posteriors[max(row - 1, 0), COLLAPSED], posteriors[min(row + 1, last), COLLAPSED]
        )
        verdict.is_repeat[row] = own > (_POSSIBLE if near > _SURE else _SURE)
        verdict.is_outlier[row] = stretch.steps[row] > top + _OUTLIER_STEPS


@inline
def _weigh_clusters(bins: Table, samples: int, usual: Row, stretch: _Stretch) -> None:
    variants, sites, locus = usual.variants, usual.sites, usual.last_locus
    for row in range(len(bins)):
        own = bins[row]
        # Samples share their variants, so together they say no more than their mean.
        stretch.variants[row] = own.variants / samples
        unseen = 0.5 if own.bases == own.covered else np.exp2(-own.bases / own.covered)
        stretch.sites[row] = own.covered * (1 - unseen) / samples
        stretch.steps[row] = _step_of(own.bases)
        gap = min((own.start - locus) // BIN_SIZE, len(_STAYS) - 1)
        stretch.stay[row], locus = _STAYS[gap], own.start
        variants, sites = variants + stretch.variants[row], sites + stretch.sites[row]
    for row in range(len(bins)):
        ratio = _for_cluster(stretch.variants[row], stretch.sites[row], variants / sites)
        stretch.likelihoods[row, PLAIN] = stretch.likelihoods[row, DEEP] = 1.0
        stretch.likelihoods[row, DIVERGENT] = stretch.likelihoods[row, COLLAPSED] = ratio


@inline
def _step_of(bases: int) -> int:
    if bases < len(_STEP_OF_BASES):
        return _STEP_OF_BASES[bases]
    return min(int(math.log2(bases) * _STEPS_PER_OCTAVE), _STEPS - 1)


@inline
def _for_cluster(variants: float, sites: float, rate: float) -> float:
    """The likelihood ratio of a second copy's variants, against the usual ``rate``."""
    usual, more = rate * sites, (2 * rate + _COPY_DIFFERENCES) * sites
    if variants == 0:  # as in most bins
        return ((_SHAPE + usual) / (_SHAPE + more)) ** _SHAPE
    log_ratio = variants * math.log(more / usual)
    log_ratio -= (variants + _SHAPE) * math.log((_SHAPE + more) / (_SHAPE + usual))
    return math.exp(min(log_ratio, _NO_DOUBT))


@inline
def _weigh_depths(depths: Floats, stretch: _Stretch, bins: int) -> None:
    reach, deepest = len(_SMOOTHING) // 2, 0
    for row in range(bins):
        deepest = max(deepest, stretch.steps[row])
    for step in range(deepest + 1):
        stretch.smoothed[step] = stretch.deeper[step] = 0.0
        for near in range(max(step - reach, 0), min(step + reach + 1, _STEPS)):
            stretch.smoothed[step] += depths[near] * _SMOOTHING[near - step + reach]
    for row in range(bins):
        step = stretch.steps[row]
        if stretch.deeper[step] == 0:
            stretch.deeper[step] = _for_deeper(stretch.smoothed, step)
        stretch.likelihoods[row, DEEP] = stretch.deeper[step]
        stretch.likelihoods[row, COLLAPSED] *= stretch.deeper[step]


@inline
def _for_deeper(usual: Floats, step: int) -> float:
    """The likelihood ratio of a repeat, at this step of depth."""
    deeper = 1e-9
    for lower in range(step + 1):
        deeper += usual[lower] * _DEEPER[step - lower]
    # Nothing is known of a depth that no usual bin has, but the more there are the rarer it is.
    log_ratio = math.log(deeper / (usual[step] + 1 / _STEPS))
    return math.exp(
        _DEPTH_WEIGHT * min(max(log_ratio, -_MOST_DEPTH_EVIDENCE), _MOST_DEPTH_EVIDENCE)
    )


@subroutine
def _find_posteriors(usual: Row, stretch: _Stretch, bins: int) -> None:
    for state in range(len(_SHARES)):
        stretch.state[state] = usual.last_state[state]
    forward_backward(stretch.likelihoods, stretch.stay, stretch.state, stretch.posteriors[:bins])


@inline
def forward_backward(likelihoods: Floats, stay: Floats, state: Floats, out: Floats) -> None:
    """Fill ``out`` with each bin's posterior over the states.

    Each bin keeps the state before it with the chance ``stay``, or else draws one by _SHARES.

    ``likelihoods`` and ``out``: (bins, states). ``state`` is the one before the first bin, and is
    overwritten.
    """
    states = len(state)
    for row in range(len(out)):
        total = 0.0
        for one in range(states):
            prior = stay[row] * state[one] + (1 - stay[row]) * _SHARES[one]
            state[one] = prior * likelihoods[row, one]
            total += state[one]
        for one in range(states):
            state[one] = out[row, one] = state[one] / total
    for row in range(len(out) - 2, -1, -1):
        drawn, kept = 0.0, stay[row + 1]
        for one in range(states):
            state[one] = out[row + 1, one] / (kept * out[row, one] + (1 - kept) * _SHARES[one])
            drawn += _SHARES[one] * state[one]
        for one in range(states):
            out[row, one] *= kept * state[one] + (1 - kept) * drawn
