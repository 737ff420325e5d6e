"""Parent and child, or siblings: how the kinship of the first degree runs along the genome.

A parent and child share one copy everywhere. Siblings share none, one or both, in long segments.
Each kind of pair is a hidden Markov model over windows, and one must plainly fit best.
"""

import numpy as np

from streamcall.genome.contigs import POSITION_BITS
from streamcall.summaries.mismatches import Windows
from streamcall.support.arrays import Floats

PARENT_CHILD, SIBLINGS, UNKNOWN = "parent-child", "siblings", "unknown"
_LEVELS = np.array([0, 1 / 4, 1 / 2])  # the kinship where no, one or both copies are shared
# The shares of the genome at each level.
_KINDS = np.array(
    [
        [0, 1, 0],  # parent and child
        [0, 7 / 8, 1 / 8],  # the same, if one is inbred
        [1 / 4, 1 / 2, 1 / 4],  # siblings
        [0.4, 0.6, 0],  # a pair of the second degree that shares unusually much
    ]
)
_SHIFTS = np.linspace(-0.05, 0.05, 5)  # of all levels, by a baseline that is a little off
_MEIOSES, _MORGANS_A_BASE, _HUMAN_MORGANS = 4, 1e-8, 35
_LOCAL_SPREAD = 0.04  # of a window's kinship, as diversity varies along the genome
_ODD_WINDOWS, _ODD_WIDTH = 0.02, 3  # their share, and how many times as widely they scatter
_LEAST_ODDS, _FEWEST_WINDOWS = 200, 30
_LEAST_REACH = 8  # morgans, with one more for each chromosome


def relations(windows: Windows, baselines: Floats, own_shares: Floats) -> list[str]:
    """For pairs of the first degree. ``own_shares`` is the chance that neither read is foreign."""
    mismatches, weights = windows.sums.astype(float).transpose(1, 0, 2)
    has_sites = weights > 0
    is_near = np.diff(windows.loci >> POSITION_BITS, prepend=-1) == 0
    with np.errstate(invalid="ignore", divide="ignore"):
        kinships = np.where(has_sites, (1 - mismatches / weights / baselines) / own_shares, 0)
        # Neighbours mostly share a level, so their differences show the noise, linkage and all.
        is_step = has_sites[1:] & has_sites[:-1]
        steps = np.diff(kinships, axis=0) ** 2 / (1 / weights[1:] + 1 / weights[:-1])
        noise = np.where(is_step, steps, 0).sum(axis=0) / is_step.sum(axis=0)
        spreads = np.sqrt(noise / weights + _LOCAL_SPREAD**2)
    by_length = np.diff(windows.loci, prepend=0) * _MORGANS_A_BASE
    # A short genome may recombine as much as the human one, or be only a part of that.
    morgans = np.array([by_length, np.maximum(by_length, _HUMAN_MORGANS / max(len(weights), 1))])
    stays = np.exp(-_MEIOSES * np.where(is_near, morgans, np.inf))
    outbred, inbred, siblings, second = _log_likelihoods(kinships, spreads, stays)
    parent = np.logaddexp(outbred, inbred) - np.log(2)
    # In a short region, haplotypes that are common in the population look like shared segments.
    reach = np.where(is_near, by_length, 1) @ has_sites
    is_enough = (is_step.sum(axis=0) >= _FEWEST_WINDOWS) & (reach >= _LEAST_REACH)
    least = np.where(is_enough, np.log(_LEAST_ODDS), np.inf)
    is_best = [
        parent - np.maximum(siblings, second) > least,
        siblings - np.maximum(parent, second) > least,
    ]
    return np.select(is_best, [PARENT_CHILD, SIBLINGS], UNKNOWN).tolist()


def _log_likelihoods(kinships: Floats, spreads: Floats, stays: Floats) -> Floats:
    """Shape (kinds, pairs). The arrays are (windows, pairs), but the last (maps, windows).

    ``stays`` is the chance that a window's level is that of the one before, and not drawn anew.
    """
    shares = _KINDS[:, None, None, None, :]  # kinds, maps, shifts, pairs, levels
    chances = np.ones((len(_KINDS), len(stays), len(_SHIFTS), kinships.shape[1], 1)) * shares
    logs = np.zeros(chances.shape[:-1])
    levels = _LEVELS + _SHIFTS[:, None, None]
    for own, spread, stay in zip(kinships, spreads, stays.T[..., None, None, None], strict=True):
        squares = np.nan_to_num(((own[:, None] - levels) / spread[:, None]) ** 2).clip(max=1000)
        odd = np.exp(-squares / 2 / _ODD_WIDTH**2) * _ODD_WINDOWS / _ODD_WIDTH
        chances = (stay * chances + (1 - stay) * shares) * (np.exp(-squares / 2) + odd)
        totals = chances.sum(axis=-1)
        chances /= totals[..., None]
        logs += np.log(totals)
    return np.logaddexp.reduce(logs, axis=(1, 2))
