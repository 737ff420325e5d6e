"""A Gibbs sampler of one sample's two copies, in one window."""

from typing import NamedTuple

import numpy as np

from streamcall.imputation.copying import LOOK, STEP, make_chains, sweep
from streamcall.imputation.states import (
    carriers_of,
    first_distinct,
    neighbours,
    states_of,
    whole_panel,
)
from streamcall.imputation.window import MOST_STATES, PanelStretch
from streamcall.jit import kernel
from streamcall.support.arrays import Flags, Floats, Integers, Table

_STATES = 256  # of a large panel
_CARRIER_SHARE = 0.2  # of those, at most, are chosen for a rare allele that the reads show
_FLIPS = 0.25  # a copied allele changes with this chance, over its copies in the panel
_USUAL_SIZE = 40_000  # Ne, from which each window's fit starts
_SIZES = 2_000, 2_000_000
_PRIOR_JUMPS = 3
_JUMPS_PER_CM = 0.04  # times Ne, over the panel's haplotypes
_LEAST_JUMP = 1e-7


class Draw(NamedTuple):
    """What the copying says of each site, given one draw of the halves."""

    chances: Floats  # (sites, 3) of no, one and two ALTs
    predicted: Floats  # the same, without the site's own reads
    leanings: Floats  # (sites,) the chance of ALT on the first copy only, less that on the second
    alleles: Flags  # (2, sites) each copy's likeliest


class Sampler:
    """Holds which copy has which half at each site, the states, and the fitted Ne."""

    def __init__(self, panel: PanelStretch, likelihoods: Floats, seed: int) -> None:
        """``likelihoods`` are of no, one and two ALTs, shape (sites, 3); all 1 without reads."""
        self._panel, self._likelihoods = panel, likelihoods
        self._generator = np.random.default_rng(seed & (1 << 63) - 1)
        self._is_covered = likelihoods[:, 0] != likelihoods[:, 2]
        self._is_covered |= likelihoods[:, 0] != likelihoods[:, 1]
        haplotypes, frequencies = panel.haplotypes.count, panel.haplotypes.table["frequency"]
        copies = np.column_stack([1 - frequencies, frequencies]) * haplotypes
        self._flips = _FLIPS / np.maximum(copies, 1.0, dtype=float)  # (sites, copied allele)
        self._steps = np.zeros(len(likelihoods), STEP)
        self._steps["halves"] = _halves(likelihoods, self._flips)
        self._size = float(_USUAL_SIZE)
        if panel.pbwt:
            self._carriers = carriers_of(panel.haplotypes, likelihoods, self._generator)
        else:
            self._use(whole_panel(haplotypes, MOST_STATES))

    def start_anew(self) -> None:
        """Hand the halves out at random."""
        halves = self._steps["halves"]
        is_straight = self._generator.random(len(halves)) < 0.5
        self._steps["factors"] = np.where(is_straight[:, None, None], halves, halves[:, ::-1])

    def choose_states(self, last: Draw | None) -> None:
        """In a large panel, take the haplotypes that are most like those of the ``last`` draw."""
        if pbwt := self._panel.pbwt:
            named = [self._carriers[: _STATES // 2]]
            if last:
                named = [named[0][: int(_STATES * _CARRIER_SHARE)], neighbours(pbwt, last.alleles)]
            others = self._generator.choice(self._panel.haplotypes.count, _STATES, replace=False)
            self._use(first_distinct(_STATES, *named, others))

    def _use(self, haplotypes: Integers) -> None:
        self._states = states_of(self._panel.haplotypes, haplotypes)
        self._chains = make_chains(self._states.alleles)

    def advance(self, sweeps: int, *, fits_size: bool = True) -> None:
        """Draw the halves so many times, and then take a step of EM for Ne."""
        rows = np.flatnonzero(self._is_covered[self._states.sites])
        path = self._path(rows)
        for seed in self._generator.integers(1 << 62, size=sweeps).tolist():
            jumps = sweep(self._chains, path, seed)
        self._steps.put(self._states.sites[rows], path)
        if fits_size:
            ratio = (jumps + _PRIOR_JUMPS) / (path["jump"][1:].sum(dtype=float) + _PRIOR_JUMPS)
            self._size = float(np.clip(self._size * ratio, *_SIZES))

    def look(self) -> Draw:
        """Sum the mosaics out at every site, covered or not."""
        path, sites = self._path(np.arange(len(self._states.sites))), len(self._steps)
        sweep(self._chains, path, LOOK)
        copied = np.repeat(self._states.all_have_alt[:, None], 2, axis=1).astype(np.float32)
        copied[self._states.sites] = path["copied"]
        room = (np.empty(shape, np.float32) for shape in ((sites, 3), (sites, 3), sites))
        draw = Draw._make([*room, np.empty((2, sites), bool)])
        _weigh(copied, self._flips, self._likelihoods, draw)
        return draw

    def _path(self, rows: Integers) -> Table:
        """The steps at these rows of the states' alleles."""
        sites = self._states.sites[rows]
        path = self._steps.take(sites)
        distances = np.diff(self._panel.centimorgans[sites], prepend=-np.inf)
        rate = _JUMPS_PER_CM * self._size / self._panel.haplotypes.count
        path["row"], path["jump"] = rows, np.maximum(-np.expm1(-rate * distances), _LEAST_JUMP)
        return path


def _halves(likelihoods: Floats, flips: Floats) -> Floats:
    """Each site's u and v, by copied allele; shape (sites, 2, 2).

    With u = (L0, r) and v = (r, L2), u(a) v(b) + v(a) u(b) is 2 r L(a + b), if r solves
    r² - 2 r L1 + L0 L2 = 0. Independent reads always allow that; else L1 is taken a little higher.
    """
    none, one, two = likelihoods.T
    one = np.maximum(one, np.sqrt(none * two))
    root = one + np.sqrt(np.maximum(one * one - none * two, 0))
    halves = np.empty((len(root), 2, 2))
    for half, (ref, alt) in enumerate(((none, root), (root, two))):
        ref, alt = ref / (ref + alt), alt / (ref + alt)
        halves[:, half, 0] = ref + (alt - ref) * flips[:, 0]
        halves[:, half, 1] = alt + (ref - alt) * flips[:, 1]
    return halves


@kernel
def _weigh(copied: Floats, flips: Floats, likelihoods: Floats, draw: Draw) -> None:
    """Fill a Draw, from each copy's chance of copying ALT; shape (sites, 2)."""
    for site in range(len(copied)):
        kept = 1 - flips[site, 0] - flips[site, 1]
        first = flips[site, 0] + kept * copied[site, 0]
        second = flips[site, 0] + kept * copied[site, 1]
        predicted, own = draw.predicted[site], likelihoods[site]
        neither, both = (1 - first) * (1 - second), first * second
        predicted[0], predicted[1], predicted[2] = neither, 1 - neither - both, both
        neither, both = neither * own[0], both * own[2]
        first, second = first * (1 - second) * own[1], second * (1 - first) * own[1]
        total, chances = neither + first + second + both, draw.chances[site]
        chances[0], chances[1], chances[2] = neither / total, (first + second) / total, both / total
        draw.leanings[site] = (first - second) / total
        draw.alleles[0, site] = max(both, first) > max(neither, second)
        draw.alleles[1, site] = max(both, second) > max(neither, first)
