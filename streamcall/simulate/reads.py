"""Sequencing: molecules drawn until the depth is reached, deaminated, and read with errors."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.simulate.genome import Stretch, reference_base
from streamcall.simulate.molecules import (
    BASE,
    Haplotype,
    Lengths,
    cut_molecule,
    draw_length,
    make_lengths,
)
from streamcall.simulate.randomness import (
    Stream,
    as_fraction,
    below,
    bits_at,
    failures,
    new_stream,
    uniform,
)
from streamcall.simulate.sam import Record, aligned_range, longest_line, put_read
from streamcall.simulate.settings import SimulationSettings
from streamcall.simulate.strays import FOREIGN_LENGTHS, make_foreign
from streamcall.support.arrays import Bytes, Floats, Integers, Table, as_array, columns
from streamcall.support.dna import COMPLEMENT, TRANSITION, C, G, N
from streamcall.support.streams import to_bytes

# The share of uracils that stay at the outermost base, at the next, and further in.
_URACILS_LEFT = {"none": (1.0, 1.0, 1.0), "half": (0.4, 0.08, 0.02), "full": (0.02, 0.02, 0.02)}
_ENDS_WITH_OVERHANG = 0.5
_LONG_OVERHANGS, _TIMES_LONGER = 0.15, 4

# Where a molecule comes from. Each is the first letter of its reads' names.
OWN, HIDDEN_COPY, FOREIGN, CONTAMINANT = b"mcfs"

_PIECE_BYTES = 2**20
_PROPER_PAIR, _REVERSE, _MATE_REVERSE, _FIRST_MATE, _SECOND_MATE = 3, 16, 32, 64, 128
_BINNED_QUALITIES = np.repeat([11, 25, 37], [3, 5, 92])

_PROGRESS = columns(
    molecules=np.int64,  # so far, in all samples: the source of read names
    bases_left=np.float64,  # to sequence from this haplotype
)


class Damage(NamedTuple):
    single_stranded: bool
    has_overhangs: bool
    curve: Floats  # (longest molecule,): a*exp(-b*p) by distance p from an end
    decay: float  # b
    background: float  # c
    uracils_left: Floats  # (3,)
    methylation: float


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
    """Draws molecules from a haplotype, damages them, and reads them as SAM text."""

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


def make_damage(settings: SimulationSettings, longest: int) -> Damage:
    return Damage(
        single_stranded=settings.library == "single-stranded",
        has_overhangs=settings.damage_model == "overhangs",
        curve=settings.damage * np.exp(-float(settings.damage_decay) * np.arange(longest)),
        decay=float(settings.damage_decay),
        background=settings.background_rate,
        uracils_left=np.array(_URACILS_LEFT[settings.udg]),
        methylation=float(settings.methylation),
    )


@inline
def damage_molecule(
    stream: Stream, damage: Damage, stretch: Stretch, molecule: Table, reverse: bool
) -> None:
    """Deaminate a molecule in place, as far as a treatment with UDG leaves that to be seen."""
    last = len(molecule) - 1
    is_treated = damage.uracils_left[-1] < 1
    if is_treated:
        _mark_methylation(stretch, damage.methylation, molecule)
    overhang_5 = overhang_3 = nick = 0
    if damage.has_overhangs:
        overhang_5, overhang_3 = _overhang(stream, damage), _overhang(stream, damage)
        nick = below(stream, last + 2)
    for from_5 in range(len(molecule)):
        cell, from_3 = molecule[last - from_5 if reverse else from_5], last - from_5
        at_5, at_3 = damage.curve[from_5], damage.curve[from_3]
        inner_c = inner_g = damage.background
        if damage.has_overhangs:
            in_overhang = damage.curve[0] / _ENDS_WITH_OVERHANG
            at_5, at_3 = in_overhang * (from_5 < overhang_5), in_overhang * (from_3 < overhang_3)
            if not damage.single_stranded:
                # Past a nick, repair copies the other strand, whose damage reads as G>A.
                inner_c, inner_g = 2 * inner_c * (from_5 < nick), 2 * inner_g * (from_5 >= nick)
        base = cell["base"] ^ (COMPLEMENT if reverse else 0)
        if damage.single_stranded:
            at_ends = max(at_5, at_3) if damage.has_overhangs else at_5 + at_3
            rate = (base == C) * (at_ends + inner_c)
        else:
            rate = (base == C) * (at_5 + inner_c) + (base == G) * (at_3 + inner_g)
        if is_treated and not cell["is_methylated"]:  # methyl-C turns into T, which UDG leaves
            rate *= damage.uracils_left[min(from_5, from_3, len(damage.uracils_left) - 1)]
        if uniform(stream) < rate:
            cell["base"] ^= TRANSITION


@inline
def _overhang(stream: Stream, damage: Damage) -> int:
    """The length of one end's single-stranded part. Real ones have a long tail."""
    if uniform(stream) >= _ENDS_WITH_OVERHANG:
        return 0
    decay = damage.decay / (_TIMES_LONGER if uniform(stream) < _LONG_OVERHANGS else 1)
    return 1 + failures(stream, -math.expm1(-min(decay, 30)), len(damage.curve))


@inline
def _mark_methylation(stretch: Stretch, share: float, molecule: Table) -> None:
    """A CpG is the haplotype's own, and has one state on both strands and in all molecules."""
    for index in range(len(molecule)):
        cell = molecule[index]
        step = 1 if cell["base"] == C else -1
        beside = reference_base(stretch, cell["position"] + step)
        if 0 <= index + step < len(molecule):
            beside = molecule[index + step]["base"] + 0
        is_cpg = cell["base"] in (C, G) and beside == cell["base"] ^ COMPLEMENT
        chance = as_fraction(
            bits_at(~stretch.key, stretch.origin + cell["position"] + min(step, 0))
        )
        cell["is_methylated"] = is_cpg and chance < share
