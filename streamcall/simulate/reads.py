"""Sequencing: molecules drawn until the depth is reached, and read with errors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.simulate.genome import Contig
from streamcall.simulate.molecules import (
    BASE,
    Haplotype,
    Library,
    cut_molecule,
    damage_molecule,
    draw_length,
    make_haplotype,
    make_library,
)
from streamcall.simulate.randomness import Stream, below, new_stream, uniform
from streamcall.simulate.sam import Record, aligned_range, longest_line, put_read
from streamcall.simulate.settings import SimulationSettings
from streamcall.simulate.variants import Variants
from streamcall.support.arrays import Bytes, Floats, Table, columns

_PIECE_BYTES = 2**20
_PROPER_PAIR, _REVERSE, _MATE_REVERSE, _FIRST_MATE, _SECOND_MATE = 3, 16, 32, 64, 128

_PROGRESS = columns(
    sample=np.int64,  # from 1
    molecules=np.int64,  # so far, in all samples: the source of read names
    bases_left=np.float64,  # to sequence from this haplotype
)


class _Machine(NamedTuple):
    read_length: int
    mates: int
    read_groups: int
    min_quality: int
    error_rates: Floats  # (qualities,): the true rate for each stated quality from the lowest


class _Workspace(NamedTuple):
    molecule: Table  # (longest molecule,) of BASE
    read: Table  # (read length,) of BASE
    progress: Table  # (1,) of _PROGRESS
    text: Bytes


class Sequencer:
    def __init__(self, settings: SimulationSettings) -> None:
        self._settings = settings
        self._library = make_library(settings)
        stated = np.arange(settings.min_quality, settings.max_quality + 1)
        self._machine = _Machine(
            read_length=int(settings.read_length),
            mates=2 if settings.paired else 1,
            read_groups=int(settings.read_groups),
            min_quality=int(settings.min_quality),
            error_rates=10 ** (-settings.quality_scale * stated / 10),
        )
        self._workspace = _Workspace(
            molecule=np.zeros(self._library.longest, BASE),
            read=np.zeros(settings.read_length, BASE),
            progress=np.zeros(1, _PROGRESS),
            text=np.empty(_PIECE_BYTES + 2 * longest_line(settings.read_length), np.uint8),
        )

    def sam_lines(self, contig: Contig, variants: Variants) -> Iterator[memoryview]:
        """Every sample's reads on a contig, unsorted. Each piece is overwritten by the next."""
        settings, workspace = self._settings, self._workspace
        progress = workspace.progress[0]
        for index in range(settings.samples * settings.ploidy):
            haplotype = make_haplotype(contig, variants, index)
            stream = new_stream(settings.seed, f"reads {contig.number} {index}")
            progress["sample"] = index // settings.ploidy + 1
            progress["bases_left"] = settings.depth * contig.length / settings.ploidy
            while progress["bases_left"] > 0:
                size = _sequence(stream, haplotype, self._library, self._machine, workspace)
                yield workspace.text[:size].data


@kernel
def _sequence(
    stream: Stream, haplotype: Haplotype, library: Library, machine: _Machine, workspace: _Workspace
) -> int:
    """Write the next piece of SAM text, and return its size."""
    progress = workspace.progress[0]
    at = 0
    while at < _PIECE_BYTES and progress["bases_left"] > 0:
        length = min(draw_length(stream, library), haplotype.length)
        molecule = workspace.molecule[:length]
        read = workspace.read[:length]
        cut_molecule(haplotype, below(stream, haplotype.length - length + 1), molecule)
        reverse = uniform(stream) < 0.5
        left_start, _ = _span(molecule[: len(read)])
        right_start, right_end = _span(molecule[length - len(read) :])
        if left_start < 0 or right_start < 0:
            continue  # a read that lies wholly in an insertion has no alignment

        # The last molecule is kept in proportion to what is left, so that depth has no bias.
        share = progress["bases_left"] / (machine.mates * len(read))
        progress["bases_left"] -= machine.mates * len(read)
        if uniform(stream) >= share:
            break

        damage_molecule(stream, library, molecule, reverse)
        progress["molecules"] += 1
        group = 1 + below(stream, machine.read_groups)
        for mate in range(machine.mates):
            from_right = reverse != (mate == 1)
            _read_bases(stream, machine, molecule[length - len(read) if from_right else 0 :], read)
            flag = _REVERSE if from_right else 0
            mate_position = template_length = 0
            if machine.mates == 2:
                flag |= _PROPER_PAIR | (_SECOND_MATE if mate else _FIRST_MATE)
                flag |= 0 if from_right else _MATE_REVERSE
                mate_position = 1 + (left_start if from_right else right_start)
                template_length = left_start - right_end if from_right else right_end - left_start
            name, sample = progress["molecules"], progress["sample"]
            record = Record(name, flag, mate_position, template_length, sample, group)
            at = put_read(workspace.text, at, haplotype.contig, read, record)
    return at


@inline
def _span(read: Table) -> tuple[int, int]:
    """The start and end of a read on the reference, or -1 for both."""
    first, end = aligned_range(read)
    if first == end:
        return -1, -1
    return read[first]["position"] + 0, read[end - 1]["position"] + 1


@inline
def _read_bases(stream: Stream, machine: _Machine, template: Table, read: Table) -> None:
    for index in range(len(read)):
        source, cell = template[index], read[index]
        level = below(stream, len(machine.error_rates))
        cell["position"] = source["position"]
        cell["reference"] = source["reference"]
        cell["base"] = source["base"]
        cell["quality"] = machine.min_quality + level
        if uniform(stream) < machine.error_rates[level]:
            cell["base"] ^= 1 + below(stream, 3)
