"""The gVCFs of a run, merged as a stream: all their records, a window at a time."""

import contextlib
import heapq
import itertools
import operator
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamcall.config.options import Options
from streamcall.errors import InputError, UsageError, warn
from streamcall.genome.contigs import (
    LAST_LOCUS,
    POSITION_MASK,
    locus_of,
    some_names,
)
from streamcall.genome.genome import Genome, Headers, shared_contigs
from streamcall.genome.reference import Reference
from streamcall.genome.sheet_files import FileNames
from streamcall.gvcf.file import Chunk, GvcfFile
from streamcall.indels.candidates import MAX_GAP
from streamcall.model.contamination import stated_shares
from streamcall.reads.samples import MAX_SAMPLES
from streamcall.support.arrays import Integers
from streamcall.support.files import allow_open_files
from streamcall.support.threads import Workers

_MOST_BCFS, _OTHER_FILES = 16, 64
_TEXT, _LEAST_TEXT = 8, 1 << 16  # times --buffer-size in all files together; and bytes in one


class StoredTile(NamedTuple):
    """A window of the prior, with the records that reach into it, or into the indels before it."""

    start: int
    end: int
    chunks: list[list[Chunk]]  # by sample


class Cohort:
    """The open gVCFs, a sample in each."""

    def __init__(
        self, paths: list[Path], reference: Reference, options: Options, files: contextlib.ExitStack
    ) -> None:
        self._options, self.locus = options, 0
        if len(paths) > MAX_SAMPLES:
            raise InputError(f"there are over {MAX_SAMPLES:,} gVCFs; call them in groups")
        allow_open_files(len(paths) + _OTHER_FILES)
        share = max(_TEXT * options.buffer_size // len(paths), _LEAST_TEXT)
        by_sample: dict[str, GvcfFile] = {}
        self.files: list[GvcfFile] = []
        sheet = options.sheet
        names = FileNames(sheet, [*map(str, paths)]) if sheet else None
        for path in paths:
            self.files.append(file := GvcfFile(path, min(share, options.buffer_size), files))
            if names:
                file.sample = names.sample_of(file.name, [file.sample], None) or file.sample
            if (other := by_sample.setdefault(file.sample, file)) is not file:
                raise InputError(
                    f"{file.name}: its sample {file.sample} is in {other.name} too; leave one out, "
                    "or make one gVCF from all of that sample's reads"
                )
            if file.is_bcf and sum(one.is_bcf for one in self.files) > _MOST_BCFS:
                raise UsageError(
                    f"over {_MOST_BCFS} inputs are BCF; convert them with `bcftools view -Oz`"
                )
            if list(file.lengths.items()) == list(self.files[0].lengths.items()):
                file.lengths = self.files[0].lengths  # one copy serves all
        name = self.files[0].name + " and the other inputs" * (len(paths) > 1)
        contigs = shared_contigs([one.lengths for one in self.files], reference, name)
        self.headers = Headers(name, contigs, True, [*by_sample], [*by_sample], [1] * len(paths))
        if sheet and (shares := stated_shares(options, [*by_sample])) and any(shares.values()):
            warn(
                f"{sheet.name}: its contamination cannot change stored likelihoods, and only goes "
                "into a .janno; to allow for it, give the sheet to the runs that make the gVCFs"
            )

    def start(self, genome: Genome) -> None:
        self._genome = genome
        for file in self.files:
            file.start(genome, with_indels=self._options.calls_indels)
        lacking = [one.name for one in self.files if not one.has_indels]
        if self._options.calls_indels and lacking:
            warn(
                f"{some_names(lacking)}: made without --indels, so every indel is missing there; "
                "make those gVCFs again with it"
            )

    def tiles(self, workers: Workers) -> Iterator[StoredTile]:
        """Each window in the regions in which a record starts, or a listed site lies."""
        intervals, listed = self._genome.intervals, heapq.merge(*self._listed_windows())
        start, upcoming = 0, next(listed, LAST_LOCUS)
        while True:
            start = max(start, int(intervals.starts[intervals.ends.searchsorted(start, "right")]))
            if start >= LAST_LOCUS:
                break
            self._advance(start, start, workers)
            while upcoming < self._window_of(start)[0]:
                upcoming = next(listed, LAST_LOCUS)
            # A record from before the regions may have a SNP in them, so their start counts too.
            first = min(upcoming, *(one.next_start(start - MAX_GAP) for one in self.files))
            if first >= LAST_LOCUS:
                break
            origin, end = self._window_of(max(first, start))
            if len(intervals.within(origin, end).starts):
                self._advance(origin, end, workers)
                self.locus = origin
                yield StoredTile(
                    origin, end, [one.chunks(origin - MAX_GAP, end) for one in self.files]
                )
            start = end
        self._warn()

    def _advance(self, start: int, end: int, workers: Workers) -> None:
        behind = [one for one in self.files if one.lacks(end)]
        advance = operator.methodcaller("advance", (start - MAX_GAP, end))
        for _ in workers.map(advance, behind):
            pass

    def _window_of(self, locus: int) -> tuple[int, int]:
        whole, size = self._options.theta_window, self._options.prior_window(len(self.files))
        within = (locus & POSITION_MASK) % whole
        origin = locus - within % size
        return origin, min(origin + size, locus - within + whole)

    def _listed_windows(self) -> Iterator[Iterator[int]]:
        """For --alleles and for --haplotypes, where each window with a site starts."""
        whole, size = self._options.theta_window, self._options.prior_window(len(self.files))

        def origins(loci: Integers) -> list[int]:
            return np.unique(loci - (loci & POSITION_MASK) % whole % size).tolist()

        for panel in (self._genome.panel, self._genome.haplotypes):
            if panel is None:
                continue
            spans = (
                span
                for contig, cuts in sorted(panel.cuts().items())
                for span in itertools.pairwise([locus_of(contig), *cuts, locus_of(contig + 1)])
            )
            tables = map(operator.attrgetter("table"), itertools.starmap(panel.between, spans))
            yield itertools.chain.from_iterable(origins(one["locus"]) for one in tables)

    def _warn(self) -> None:
        contigs, wanted = self._genome.contigs, self._genome.intervals
        furthest = max(one.reach for one in self.files)
        short = [
            f"{one.name} (at {contigs.describe(one.reach - 1)})" if one.records else one.name
            for one in self.files
            if one.has_ended and one.reach < furthest
            if np.diff(wanted.sites_before(np.array([max(one.reach, 0), furthest]))).any()
        ]
        if short:
            warn(
                f"other gVCFs go on after the end of {some_names(short)}, so those samples are "
                "missing there; check that the files are whole, and of the same regions"
            )
        if count := sum(one.long_indels for one in self.files):
            warn(f"{count:,} alleles are indels of over {MAX_GAP} bases, so are not called")
