"""The loci to call: the regions, within the targets, less the mask."""

import os
import re
from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamcall.errors import InputError, UsageError, warn
from streamcall.genome.contig_names import NameMatcher
from streamcall.genome.contigs import (
    LAST_LOCUS,
    MAX_POSITION,
    POSITION_BITS,
    POSITION_MASK,
    Contigs,
    locus_of,
    some_names,
)
from streamcall.genome.range_files import read_ranges
from streamcall.jit import inline, kernel
from streamcall.support.arrays import Flags, Integers

_NUMBER = r"(\d{1,3}(?:,\d{3}){1,5}|\d{1,18})"
_RANGE = re.compile(rf"(.+):{_NUMBER}(?:-{_NUMBER}?)?", re.ASCII)


class Intervals(NamedTuple):
    """Sorted, disjoint, half-open ranges of loci. The last lies past every locus, to end loops."""

    starts: Integers
    ends: Integers

    def holds(self, loci: Integers) -> Flags:
        """Whether each locus lies in one of the ranges."""
        return self.starts[self.ends.searchsorted(loci, "right")] <= loci

    def holds_ascending(self, loci: Integers) -> Flags:
        """Like ``holds``, but far sooner where the loci are many and in order."""
        found = np.zeros(len(loci), bool)
        if len(loci):
            starts, ends = self.within(loci[0], loci[-1] + 1)
            _set_between(loci.searchsorted(starts), loci.searchsorted(ends), found)
        return found

    def within(self, start: int, end: int) -> "Intervals":
        """The ranges that overlap ``start`` up to ``end``, without the closing one."""
        first, last = self.ends.searchsorted(start, "right"), self.starts.searchsorted(end)
        return Intervals(self.starts[first:last], self.ends[first:last])

    def cut_to(self, start: int, end: int) -> "Intervals":
        """The parts of the ranges that lie between these loci."""
        return _closed(Intervals(*(edges.clip(start, end) for edges in self.within(start, end))))

    def sites_before(self, loci: Integers) -> Integers:
        """How many sites of the ranges lie before each of these loci."""
        at = self.ends.searchsorted(loci, "right")
        in_whole_ranges = np.append(0, np.cumsum(self.ends - self.starts))[at]
        return in_whole_ranges + (loci - self.starts[at]).clip(0)

    def named(self, contigs: Contigs) -> Iterator[tuple[str, int, int]]:
        """Each range as (contig, start, end). None may run across contigs."""
        starts, ends = self.within(0, locus_of(len(contigs.names)))
        for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
            yield contigs.names[start >> POSITION_BITS], start & POSITION_MASK, end & POSITION_MASK


@kernel
def _set_between(starts: Integers, ends: Integers, flags: Flags) -> None:
    for index in range(len(starts)):
        flags[starts[index] : ends[index]] = True


@inline
def first_ending_after(intervals: Intervals, locus: int) -> int:
    """The index of the first range that ends after this locus."""
    low, high = 0, len(intervals.ends) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if intervals.ends[middle] > locus else (middle + 1, high)
    return low


def select(
    contigs: Contigs,
    regions: Sequence[str],
    targets: str | os.PathLike[str] | None,
    mask: str | os.PathLike[str] | None,
) -> tuple[Intervals, Intervals]:
    """The loci to call, and all those outside the mask."""
    chosen = unmasked = _merge(np.array([0]), np.array([LAST_LOCUS - 1]))
    matcher = NameMatcher(contigs)
    if regions:
        ranges = [found for text in regions for found in _parse_regions(text, contigs, matcher)]
        chosen = _merge(*np.array(ranges).T)
    if targets is not None:
        chosen = _intersect(chosen, _read_bed(targets, contigs, matcher))
    if mask is not None:
        masked = _read_bed(mask, contigs, matcher)
        chosen, unmasked = _subtract(chosen, masked), _subtract(unmasked, masked)
    return _closed(chosen), _closed(unmasked)


def within_shard(chosen: Intervals, shard: tuple[int, int], contigs: Contigs) -> Intervals:
    """The ``chosen`` ranges, cut to the shard's two loci.

    A range ends with its contig, unless it is past the known ones.
    """
    firsts = np.arange(contigs.declared + 1) << POSITION_BITS
    lasts = np.append(firsts[:-1] + contigs.lengths[: contigs.declared], LAST_LOCUS - 1)
    kept = _merge(firsts.clip(*shard), lasts.clip(*shard))
    return _closed(_intersect(kept, chosen.within(*shard)))


def _closed(ranges: Intervals) -> Intervals:
    """The ranges with the closing one, which lies past every locus."""
    return Intervals(np.append(ranges.starts, LAST_LOCUS), np.append(ranges.ends, LAST_LOCUS + 1))


def _merge(starts: Integers, ends: Integers) -> Intervals:
    """Sort ranges and join those that touch. With starts and ends sorted apart, a gap is
    wherever a start lies past the end before it."""
    starts, ends = np.sort(starts[starts < ends]), np.sort(ends[starts < ends])
    is_gap = np.ones(len(starts) + 1, bool)
    is_gap[1:-1] = starts[1:] > ends[:-1]
    return Intervals(starts[is_gap[:-1]], ends[is_gap[1:]])


def _subtract(kept: Intervals, removed: Intervals) -> Intervals:
    # What is left lies between the ranges that are not kept, or are removed.
    outside = _merge(
        np.concatenate([[-1], kept.ends, removed.starts]),
        np.concatenate([kept.starts, [LAST_LOCUS], removed.ends]),
    )
    return Intervals(outside.ends[:-1], outside.starts[1:])


def _intersect(one: Intervals, other: Intervals) -> Intervals:
    return _subtract(one, _subtract(one, other))


def _parse_regions(text: str, contigs: Contigs, matcher: NameMatcher) -> list[tuple[int, int]]:
    """The ranges of loci in one value of --region.

    That is ``chr1``, ``chr1:100`` (to the end) or ``chr1:100-200``, or several joined by commas.
    """
    if text in contigs.numbers:  # names may hold colons and commas
        name, first, last = text, None, None
    elif (match := _RANGE.fullmatch(text)) and ("," not in match[1] or match[1] in contigs.numbers):
        name, first, last = match.groups()
    elif "," in text:
        parts = re.split(r",(?!\d{3}(?:[-,]|$))|(?<!\d),", text)
        parts = text.split(",") if len(parts) == 1 else parts
        return [found for part in parts for found in _parse_regions(part, contigs, matcher)]
    else:
        name, first, last = text, None, None
    if (contig := matcher.find(name, "--region")) is None:
        raise UsageError(
            f"--region {text}: {matcher.describe_unknown(name)}; write CONTIG or CONTIG:START-END"
        )
    start = int(first.replace(",", "")) if first else 1
    end = int(last.replace(",", "")) if last else MAX_POSITION
    if end < max(start, 1):
        raise UsageError(f"--region {text}: it ends before it starts; positions count from 1")
    if start > (length := contigs.lengths[contig]):
        raise UsageError(f"--region {text}: {name} has only {length:,} bases; check the region")
    return [(locus_of(contig, max(start - 1, 0)), locus_of(contig, min(end, MAX_POSITION)))]


def _read_bed(path: str | os.PathLike[str], contigs: Contigs, matcher: NameMatcher) -> Intervals:
    bounds = array("q")
    numbers: dict[str, int | None] = {}
    for name, start, end in read_ranges(path):
        if name not in numbers:
            numbers[name] = matcher.find(name, str(path))
        if (contig := numbers[name]) is not None:
            bounds.extend((locus_of(contig, start), locus_of(contig, end)))
    if not numbers:
        warn(f"{path}: has no rows, so it covers no site")
    unknown = [name for name, contig in numbers.items() if contig is None]
    if unknown and not bounds:
        raise InputError(
            f"{path}: none of its contigs ({some_names(unknown)}) is among the reads' "
            f"({some_names(contigs.names)}); use a BED file with the same names"
        )
    if unknown:
        warn(f"{path}: ignoring {len(unknown)} contigs that the reads lack ({some_names(unknown)})")
    starts, ends = np.array(bounds, np.int64).reshape(-1, 2).T
    if empty := np.count_nonzero(starts == ends):
        warn(f"{path}: {empty:,} rows end where they start, so are empty; BED counts from 0")
    lengths = np.array(contigs.lengths, np.int64)[starts >> POSITION_BITS]
    if outside := np.count_nonzero(starts & POSITION_MASK >= lengths):
        warn(f"{path}: {outside:,} rows start past the end of their contig; check the genome build")
    return _merge(starts, ends)
