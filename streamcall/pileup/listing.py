"""The observations at some sites, listed cell by cell, for the stages that look at each base."""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.jit.vectors import WIDTH
from streamcall.pileup.observations import OVERLAP, observation_in
from streamcall.pileup.pileup import WITH_MATE, Pileup, layers_over, read_layer
from streamcall.support.arrays import Integers, Row

UNCOVERED = -1  # in place of a site that the pileup lacks


class Observations(NamedTuple):
    values: Integers  # (slots,) packed as observations.py says; a cell's in the order of the reads
    mates: Integers  # (slots,) valid where the observation has the OVERLAP bit
    starts: Integers  # (places * samples + 1,)
    samples: int


def list_observations(pileup: Pileup, places: Integers) -> Observations:
    """``places`` are sites of the pileup, or UNCOVERED."""
    depths = np.zeros((len(places), len(pileup.depths)), np.int64)
    depths[places != UNCOVERED] = pileup.depths[:, places[places != UNCOVERED]].T
    starts = np.append(0, depths.cumsum())
    has_mates = pileup.layers["mate"].any()
    values, mates = np.empty(starts[-1], np.int64), np.empty(starts[-1] * has_mates, np.int64)
    listed = Observations(values, mates, starts, len(pileup.depths))
    _list(pileup, places, listed)
    return listed


@inline
def slots_of(observations: Observations, place: int, sample: int) -> tuple[int, int]:
    """Where a cell's observations start and end."""
    cell = place * observations.samples + sample
    return observations.starts[cell], observations.starts[cell + 1]


@kernel
def _list(pileup: Pileup, places: Integers, out: Observations) -> None:
    for place in range(len(places)):
        for sample in range(out.samples):
            slot, end = slots_of(out, place, sample)
            if slot == end:
                continue
            index, step = layers_over(pileup, sample, places[place])[0], places[place] % WIDTH
            while slot < end:
                layer = pileup.layers[index]
                # Written whether silent or not, which spares a branch: the next one overwrites it.
                out.values[slot] = _observation(layer, step)
                if layer.mate != 0 and layer.codes[step] >= 0 and layer.codes[step] & WITH_MATE:
                    out.values[slot] |= OVERLAP
                    out.mates[slot] = _observation(pileup.layers[index + layer.mate], step)
                slot += layer.codes[step] >= 0
                index += 1


@inline
def _observation(layer: Row, step: int) -> int:
    return observation_in(read_layer(layer), layer.codes[step], step)
