"""A hidden Markov model over bins. A collapsed repeat is both deep and rich in heterozygotes.

Either alone has its own state, and is not marked: a divergent haplotype has usual depth, and a
capture target or a simple duplication has usual heterozygosity. What is usual is learnt from the
window itself, so a sex chromosome is judged by its own depth, and uneven depth is weak evidence.
"""

from typing import NamedTuple

import numpy as np

from streamcall.jit import kernel
from streamcall.repeats.evidence import BIN_SIZE
from streamcall.support.arrays import Flags, Floats, Table

PLAIN, DIVERGENT, DEEP, COLLAPSED = range(4)
_SHARES = np.array([0.977, 0.01, 0.01, 0.003])  # of a genome; without depth, DIVERGENT wins
_STAY = 0.9  # from one bin to the next, so a state lasts for about 2 kb
FEWEST_BINS = 25  # to say what is usual

# A second copy adds about this many heterozygous-looking sites per base, of the kinds counted.
_COPY_DIFFERENCES = 0.01
_SHAPE = 2.0  # of the negative binomial for their number
_USUAL_RATE, _PSEUDO_SITES = 0.001, 2000

# Depths are tallied in steps of an eighth of an octave.
_STEPS_PER_OCTAVE, _STEPS = 8, 256
_OCTAVES = np.arange(_STEPS) / _STEPS_PER_OCTAVE
_SMOOTHING = np.exp(-0.5 * np.arange(-3, 4) ** 2)
_SMOOTHING /= _SMOOTHING.sum()
# How much deeper a repeat is: mostly just under twice, as some reads of the copy do not map.
_TWICE = np.exp(-0.5 * ((_OCTAVES - 0.9) / 0.2) ** 2)
_MORE = np.exp(-_OCTAVES / 1.5) * (_OCTAVES >= 0.6)
_DEEPER = 0.7 * _TWICE / _TWICE.sum() + 0.3 * _MORE / _MORE.sum()
# Neighbouring bins share reads and GC content, so each counts for less than its likelihood says.
_DEPTH_WEIGHT, _MOST_DEPTH_EVIDENCE = 0.7, 4.0
_OUTLIER_STEPS = 2 * _STEPS_PER_OCTAVE  # four times the depth that nine bins in ten stay under
_NO_DOUBT = 200.0  # a larger log likelihood ratio might overflow
_SURE, _POSSIBLE = 0.5, 0.1


class Verdict(NamedTuple):
    is_repeat: Flags  # (bins,)
    is_outlier: Flags  # (bins,) far deeper than the rest, for whatever reason


class WindowModel:
    """Judges a window's bins a stretch at a time, by that stretch and those before it."""

    def __init__(self, samples: int) -> None:
        self._samples = samples
        self._depths = np.zeros(_STEPS)  # bins outside clusters of variants, by depth
        self._variants, self._sites = _USUAL_RATE * _PSEUDO_SITES, float(_PSEUDO_SITES)
        self._last_locus, self._last_state = 0, _SHARES

    def judge(self, bins: Table) -> Verdict:
        """``bins`` all have bases."""
        # Samples share their variants, so together they say no more than their mean.
        variants = bins["variants"] / self._samples
        sites = bins["covered"] * (1 - 0.5 ** (bins["bases"] / bins["covered"])) / self._samples
        rate = (self._variants + variants.sum()) / (self._sites + sites.sum())
        stay = _STAY ** (np.diff(bins["start"], prepend=self._last_locus) / BIN_SIZE)
        cluster = np.exp(np.minimum(_for_cluster(variants, sites, rate), _NO_DOUBT))
        posteriors = self._posteriors(cluster, np.ones(len(bins)), stay)
        is_usual = posteriors[:, PLAIN] + posteriors[:, DEEP]

        self._variants += variants @ is_usual
        self._sites += sites @ is_usual
        steps = np.minimum(np.log2(bins["bases"]) * _STEPS_PER_OCTAVE, _STEPS - 1).astype(int)
        self._depths += np.bincount(steps, is_usual, _STEPS)
        if self._depths.sum() < FEWEST_BINS:
            return Verdict(*np.zeros((2, len(bins)), bool))
        posteriors = self._posteriors(cluster, np.exp(_for_deeper(self._depths))[steps], stay)
        self._last_locus, self._last_state = bins["start"][-1], posteriors[-1]

        is_repeat = posteriors[:, COLLAPSED] > _SURE
        if is_repeat.any():
            is_near = np.convolve(is_repeat, [True] * 3)[1:-1]
            is_repeat = is_near & (posteriors[:, COLLAPSED] > _POSSIBLE)
        so_far = self._depths.cumsum()
        return Verdict(is_repeat, steps > so_far.searchsorted(0.9 * so_far[-1]) + _OUTLIER_STEPS)

    def _posteriors(self, cluster: Floats, deeper: Floats, stay: Floats) -> Floats:
        """From each bin's two likelihood ratios. Shape (bins, states)."""
        likelihoods, posteriors = np.ones((2, len(stay), len(_SHARES)))
        likelihoods[:, DIVERGENT], likelihoods[:, DEEP] = cluster, deeper
        likelihoods[:, COLLAPSED] = cluster * deeper
        forward_backward(likelihoods, stay, self._last_state.copy(), posteriors)
        return posteriors


def _for_cluster(variants: Floats, sites: Floats, rate: float) -> Floats:
    """The log likelihood ratio of a second copy's variants, against the usual ``rate``."""
    usual, more = rate * sites, (2 * rate + _COPY_DIFFERENCES) * sites
    return variants * np.log(more / usual) - (variants + _SHAPE) * np.log(
        (_SHAPE + more) / (_SHAPE + usual)
    )


def _for_deeper(depths: Floats) -> Floats:
    """The log likelihood ratio of a repeat, at each step of depth."""
    usual = np.convolve(depths, _SMOOTHING, "same")
    deeper = np.convolve(usual, _DEEPER)[:_STEPS]
    # Nothing is known of a depth that no usual bin has, but the more there are the rarer it is.
    ratio = np.log((deeper + 1e-9) / (usual + 1 / _STEPS))
    return _DEPTH_WEIGHT * ratio.clip(-_MOST_DEPTH_EVIDENCE, _MOST_DEPTH_EVIDENCE)


@kernel
def forward_backward(likelihoods: Floats, stay: Floats, state: Floats, out: Floats) -> None:
    """Each bin keeps the state before it with the chance ``stay``, or else draws one by _SHARES.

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
