"""Sequencing: molecules drawn until the depth is reached, and read with errors."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.simulate.damage import Damage, damage_molecule, make_damage
from streamcall.simulate.molecules import (
    BASE,
    Haplotype,
    Lengths,
    cut_molecule,
    draw_length,
    make_lengths,
)
from streamcall.simulate.randomness import Stream, below, new_stream, uniform
from streamcall.simulate.sam import Record, aligned_range, longest_line, put_read
from streamcall.simulate.settings import SimulationSettings
from streamcall.simulate.strays import FOREIGN_LENGTHS, make_foreign
from streamcall.support.arrays import Bytes, Floats, Integers, Table, as_array, columns
from streamcall.support.dna import N
from streamcall.support.streams import to_bytes

# Where a molecule comes from. Each is the first letter of its reads' names.
OWN, HIDDEN_COPY, FOREIGN, CONTAMINANT = b"mcfs"

_PIECE_BYTES = 2**20
_PROPER_PAIR, _REVERSE, _MATE_REVERSE, _FIRST_MATE, _SECOND_MATE = 3, 16, 32, 64, 128
_BINNED_QUALITIES = np.repeat([11, 25, 37], [3, 5, 92])

_PROGRESS = columns(
    molecules=np.int64,  # so far, in all samples: the source of read names
    bases_left=np.float64,  # to sequence from this haplotype
)


class _Library(NamedTuple):
    sample: Bytes  # its name
    origin: int  # OWN or one of the others above
    lengths: Lengths
    damage: Damage


class _Machine(NamedTuple):
    mates: int
    read_groups: int
    qualities: Integers  # (levels,): the stated ones, each as likely
    error_rates: Floats  # (levels,): the true rate of each


class _Workspace(NamedTuple):
    molecule: Table  # (longest molecule,) of BASE
    read: Table  # (read length,) of BASE
    progress: Table  # (1,) of _PROGRESS
    text: Bytes


class Sequencer:
    def __init__(self, settings: SimulationSettings, names: Iterable[str]) -> None:
        """``names`` are those of the contigs and the samples, for which a line must have room."""
        self._seed = settings.seed
        self._lengths = make_lengths(
            settings.molecule_length, settings.length_sd, settings.min_length
        )
        longest = max(self._lengths.longest, FOREIGN_LENGTHS.longest)
        self._damage = make_damage(settings, longest)
        self._no_damage = make_damage(replace(settings, damage=0, damage_background=0.0), longest)
        stated = np.arange(settings.min_quality, settings.max_quality + 1)
        stated = _BINNED_QUALITIES if settings.binned_qualities else stated
        self._machine = _Machine(
            mates=2 if settings.paired else 1,
            read_groups=int(settings.read_groups),
            qualities=stated,
            error_rates=10 ** (-settings.quality_scale * stated / 10),
        )
        line = longest_line(settings.read_length) + 2 * max(len(to_bytes(one)) for one in names)
        self._workspace = _Workspace(
            molecule=np.zeros(longest, BASE),
            read=np.zeros(settings.read_length, BASE),
            progress=np.zeros(1, _PROGRESS),
            text=np.empty(_PIECE_BYTES + 2 * line, np.uint8),
        )

    def sam_lines(
        self, haplotype: Haplotype, bases: float, sample: str, origin: int, purpose: str
    ) -> Iterator[memoryview]:
        """Reads of that many bases in all, unsorted. Each piece is overwritten by the next."""
        workspace, stream = self._workspace, new_stream(self._seed, purpose)
        lengths = FOREIGN_LENGTHS if origin == FOREIGN else self._lengths
        damage = self._no_damage if origin == CONTAMINANT else self._damage
        library = _Library(as_array(to_bytes(sample)), origin, lengths, damage)
        workspace.progress["bases_left"] = bases * (haplotype.length >= lengths.shortest)
        while workspace.progress[0]["bases_left"] > 0:
            size = _sequence(stream, haplotype, library, self._machine, workspace)
            yield workspace.text[:size].data


@kernel
def _sequence(
    stream: Stream,
    haplotype: Haplotype,
    library: _Library,
    machine: _Machine,
    workspace: _Workspace,
) -> int:
    """Write the next piece of SAM text, and return its size."""
    progress = workspace.progress[0]
    at = 0
    while at < _PIECE_BYTES and progress["bases_left"] > 0:
        length = min(draw_length(stream, library.lengths), haplotype.length)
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
        if _has_unknown_base(molecule):
            continue

        if library.origin == FOREIGN:
            make_foreign(stream, molecule)
        else:
            damage_molecule(stream, library.damage, haplotype.stretch, molecule, reverse)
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
                mate_start = left_start if from_right else right_start
                mate_position = haplotype.stretch.origin + mate_start + 1
                template_length = left_start - right_end if from_right else right_end - left_start
            name = library.origin, progress["molecules"]
            record = Record(name, flag, mate_position, template_length, library.sample, group)
            at = put_read(workspace.text, at, haplotype.stretch, read, record)
    return at


@inline
def _has_unknown_base(molecule: Table) -> bool:
    found = False
    for index in range(len(molecule)):
        found |= molecule[index]["base"] == N
    return found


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
        cell["quality"] = machine.qualities[level]
        if uniform(stream) < machine.error_rates[level]:
            cell["base"] ^= 1 + below(stream, 3)
