"""The observations at some sites, listed cell by cell, for the stages that look at each base."""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.jit.vectors import WIDTH
from streamcall.pileup.observations import MASKED, OVERLAP, observation_in
from streamcall.pileup.pileup import BaseStatus, Pileup, base_calls_of, slices_over
from streamcall.support.arrays import Flags, Floats, Integers, Row, Table

UNCOVERED = -1  # in place of a site that the pileup lacks


class Observations(NamedTuple):
    """The observations at some sites, by site and then by sample."""

    values: Integers  # (observations,) packed as observations.py says, in the order of the reads
    mates: Integers  # (observations,) valid where the observation has the OVERLAP bit
    starts: Integers  # (places * samples + 1,)
    samples: int


def places_in(pileup: Pileup, loci: Integers) -> Integers:
    """The pileup's site for each locus, or UNCOVERED."""
    places = pileup.loci.searchsorted(loci)
    found = pileup.loci.take(places, mode="clip") if len(pileup.loci) else UNCOVERED
    return np.where(found == loci, places, UNCOVERED)


def is_among(pileup: Pileup, loci: Integers) -> Flags:
    """By site of the pileup: whether it is one of these loci."""
    found = np.zeros(len(pileup.loci) + 1, bool)  # the last is for those that are UNCOVERED
    found[places_in(pileup, loci)] = True
    return found[:-1]


def values_at(by_site: Table, places: Integers, otherwise: int) -> Table:
    """The values at some sites of a pileup, with ``otherwise`` for each that is UNCOVERED."""
    values = by_site[places] if len(by_site) else np.empty(len(places), by_site.dtype)
    values[places == UNCOVERED] = otherwise
    return values


def list_observations(pileup: Pileup, places: Integers) -> Observations:
    """List the observations at ``places``, which are sites of the pileup, or UNCOVERED."""
    starts = np.empty(len(places) * len(pileup.depths) + 1, np.int64)
    _find_starts(pileup.depths, places, starts)
    has_mates = bool(pileup.filter_counts[BaseStatus.MERGED_WITH_MATE])  # that overlap
    values = np.empty(starts[-1], np.int64)
    mates = np.empty(starts[-1] if has_mates else 0, np.int64)
    listed = Observations(values, mates, starts, len(pileup.depths))
    _list(pileup, places, listed)
    return listed


def list_values(pileup: Pileup, places: Integers, listed: Observations, values: Floats) -> Floats:
    """From a value for each cell of each read slice, one for each of the ``listed``."""
    found = np.empty(len(listed.values), values.dtype)
    _list_values(pileup, places, listed, values, found)
    return found


@inline
def observations_of(observations: Observations, place: int, sample: int) -> tuple[int, int]:
    """Where a cell's observations start and end."""
    cell = place * observations.samples + sample
    return observations.starts[cell], observations.starts[cell + 1]


@kernel
def _find_starts(depths: Integers, places: Integers, starts: Integers) -> None:
    total = starts[0] = 0
    for place in range(len(places)):
        for sample in range(len(depths)):
            total += 0 if places[place] == UNCOVERED else depths[sample, places[place]]
            starts[place * len(depths) + sample + 1] = total


@kernel
def _list(pileup: Pileup, places: Integers, out: Observations) -> None:
    for place in range(len(places)):
        for sample in range(out.samples):
            entry, end = observations_of(out, place, sample)
            if entry == end:
                continue
            index, step = slices_over(pileup, sample, places[place])[0], places[place] % WIDTH
            while entry < end:
                read_slice = pileup.read_slices[index]
                # Written whether silent or not, which spares a branch: the next one overwrites it.
                out.values[entry] = _observation(read_slice, step)
                if read_slice.mate != 0 and read_slice.codes[step] >= 0:
                    mate = pileup.read_slices[index + read_slice.mate]
                    if not mate.codes[step] & MASKED:
                        out.values[entry] |= OVERLAP
                        out.mates[entry] = _observation(mate, step)
                entry += read_slice.codes[step] >= 0
                index += 1


@kernel
def _list_values(
    pileup: Pileup, places: Integers, listed: Observations, values: Floats, out: Floats
) -> None:
    for place in range(len(places)):
        for sample in range(listed.samples):
            entry, end = observations_of(listed, place, sample)
            if entry == end:
                continue
            index, step = slices_over(pileup, sample, places[place])[0], places[place] % WIDTH
            while entry < end:
                out[entry] = values[index, step]
                entry += pileup.read_slices[index].codes[step] >= 0
                index += 1


@inline
def _observation(read_slice: Row, step: int) -> int:
    return observation_in(base_calls_of(read_slice), read_slice.codes[step], step)
