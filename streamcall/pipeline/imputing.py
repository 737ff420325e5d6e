"""Impute window by window, and put the imputed records among the calls of the reads alone."""

import itertools
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from streamcall.callers.calls import Calls, Piece
from streamcall.config.options import Options
from streamcall.genome.contigs import LAST_LOCUS, POSITION_BITS, POSITION_MASK, locus_of
from streamcall.genome.genome import Genome
from streamcall.imputation.phase import PhaseLink
from streamcall.imputation.records import (
    Genotypes,
    as_unimputed,
    join_calls,
    no_genotypes,
    onto_listed,
    with_genotypes,
    with_novel,
    with_novel_indels,
)
from streamcall.imputation.sample import Imputed, ImputedSites, impute
from streamcall.imputation.window import CORE, WIDEST_FLANK, Window, core_of
from streamcall.indels.queue import ContigPass, IndelQueue
from streamcall.pipeline.build_check import BuildCheck
from streamcall.pipeline.panel_sites import Flanks, PanelTile
from streamcall.summaries.collection import Summaries
from streamcall.summaries.imputation import ImputationFit
from streamcall.support.arrays import Flags, join_tables
from streamcall.support.hashing import hash_values
from streamcall.support.threads import Workers

_NO_LOCI = np.empty(0, np.int64)
Steps = Iterable[tuple[ContigPass, Calls | PanelTile]]
Called = tuple[ContigPass, Calls]
_MOST_CELLS = 30_000  # records times samples, in one piece of the output


class _Job(NamedTuple):
    contig_pass: ContigPass
    window: Window
    tiles: list[PanelTile]  # the parts of them that lie in the window, with its flanks
    own: list[Calls]  # of the reads alone, in its core


class Imputing:
    """The stage that holds evidence and calls back until their window can be imputed."""

    def __init__(
        self,
        genome: Genome,
        samples: list[str],
        options: Options,
        summaries: Summaries,
        flanks: Flanks,
    ) -> None:
        assert genome.haplotypes
        assert genome.genetic_map
        genome.genetic_map.check(genome.haplotypes.names)
        self._genome, self._samples, self._options = genome, samples, options
        self._summaries, self._flanks = summaries, flanks
        summaries.include(ImputationFit)
        self._build = BuildCheck(genome.haplotypes.source, genome.contigs.names, calls_indels=False)
        self._links: dict[int, list[PhaseLink]] = defaultdict(
            lambda: [PhaseLink() for _ in samples]
        )
        self._tiles: deque[tuple[ContigPass, PanelTile]] = deque()
        self._own: deque[Called] = deque()
        self._done: dict[int, int] = {}  # by contig, the locus up to which the cores have gone

    def pieces(self, steps: Steps, indels: IndelQueue, workers: Workers) -> Iterator[Piece]:
        """The calls among these steps, with the imputed ones and the indels, in order."""
        pieces = indels.woven_into(self._called(steps, workers))
        return map(partial(with_novel_indels, are_listed=bool(self._genome.panel)), pieces)

    def swaps(self) -> dict[int, Flags]:
        """By contig, the samples whose last window was written with its copies swapped."""
        return {
            contig: np.array([link.is_swapped for link in links])
            for contig, links in self._links.items()
        }

    def _called(self, steps: Steps, workers: Workers) -> Iterator[Called]:
        samples = len(self._samples)
        tasks = ((job, index) for job in self._jobs(steps) for index in range(samples))
        results = workers.map(self._impute, tasks)
        for job, first in results:
            others = (one for _, one in itertools.islice(results, samples - 1))
            yield from self._finish(job, itertools.chain([first], others))

    def _jobs(self, steps: Steps) -> Iterator[_Job]:
        self._tiles += ((0, tile) for tile in self._flanks.before if len(tile.table))
        for contig_pass, step in steps:
            if isinstance(step, Calls):
                self._own += [(contig_pass, step)] * bool(len(step.records))
                continue
            # All calls before the window of the prior in which a tile starts have come.
            start = step.span[0]
            called = start - (start & POSITION_MASK) % self._options.theta_window
            yield from self._ready((contig_pass, min(called, self._evident_up_to(start))))
            if len(step.table):
                listed = step.calls.listed.table
                self._build.add(step.table[listed["is_snp"]], listed[listed["is_snp"]])
                self._tiles.append((contig_pass, step))
        self._build.finish()
        self._tiles += ((0, tile) for tile in self._flanks.after if len(tile.table))
        yield from self._ready((LAST_LOCUS, LAST_LOCUS))

    def _evident_up_to(self, start: int) -> int:
        """The last end of a core for which a tile that starts here, or any later, adds nothing."""
        start = min(start, self._genome.shard[1]) if self._flanks.after else start
        return start - min(WIDEST_FLANK, start & POSITION_MASK)

    def _ready(self, reached: tuple[ContigPass, int]) -> Iterator[_Job]:
        """The jobs of the waiting cores that end by this place."""
        while first := self._first_waiting():
            contig_pass, start = first[0], core_of(first[1])
            if (contig_pass, start + CORE) > reached:
                return
            self._done[start >> POSITION_BITS] = start + CORE
            window = Window(self._genome, start, len(self._samples))
            parts = (tile.between(*window.span) for _, tile in self._tiles)
            job = _Job(contig_pass, window, [one for one in parts if len(one.table)], [])
            while self._own and _first_place(self._own[0]) < (contig_pass, start + CORE):
                _, calls = self._own.popleft()
                count = int(calls.records["locus"].searchsorted(start + CORE))
                job.own.append(calls.take(slice(count)))
                if count < len(calls.records):
                    self._own.appendleft((contig_pass, calls.take(slice(count, None))))
            # A shard starts with the window in which the one before it ends, to join their phases.
            if self._genome.shard[0] <= start + CORE and start < self._genome.shard[1]:
                yield job

    def _first_waiting(self) -> tuple[ContigPass, int] | None:
        """The first place with a record that no job has yet. Evidence far before it is dropped."""
        places = [_first_place(self._own[0])] if self._own else []
        for contig_pass, tile in self._tiles:
            loci = tile.table["locus"]
            if loci[-1] >= (done := self._done.get(int(loci[0]) >> POSITION_BITS, 0)):
                places.append((contig_pass, int(loci[loci.searchsorted(done)])))
                break
        if not places:
            return None
        contig_pass, locus = min(places)
        needed = max(core_of(locus) - WIDEST_FLANK, locus_of(locus >> POSITION_BITS))
        while self._tiles and (self._tiles[0][0], self._tiles[0][1].span[1]) <= (
            contig_pass,
            needed,
        ):
            self._tiles.popleft()
        return contig_pass, locus

    def _impute(self, task: tuple[_Job, int]) -> tuple[_Job, Imputed | None]:
        """One sample in one window, or None without evidence. Any thread may call this."""
        job, index = task
        imputed = self._imputed(job, index)
        job.window.end_sample()
        return job, imputed

    def _imputed(self, job: _Job, index: int) -> Imputed | None:
        start = job.window.start
        has_sites = any(len(tile.between(start, job.window.end).table) for tile in job.tiles)
        if not (has_sites and any(tile.is_evidence[:, index].any() for tile in job.tiles)):
            return None
        contig = self._genome.contigs.names[start >> POSITION_BITS]
        seed = hash_values(self._options.seed, self._samples[index], contig, start & POSITION_MASK)
        likelihoods = np.concatenate([tile.likelihoods(index) for tile in job.tiles])
        ploidy = np.concatenate([tile.ploidy[:, index] for tile in job.tiles])
        return impute(job.window.panel(), likelihoods, ploidy, seed)

    def _finish(self, job: _Job, by_sample: Iterable[Imputed | None]) -> Iterator[Called]:
        """Join each sample's phase to the last window's, and yield the records of the core."""
        start, end = np.clip([job.window.start, job.window.end], *self._genome.shard).tolist()
        loci = np.concatenate([_NO_LOCI, *(tile.table["locus"] for tile in job.tiles)])
        core = slice(*loci.searchsorted([start, end]))
        parts = [part for tile in job.tiles if len((part := tile.between(start, end)).table)]
        nowhere = np.empty((0, len(self._samples)), np.uint8)
        genotypes = no_genotypes(np.concatenate([nowhere, *(part.ploidy for part in parts)]))
        for index, imputed in enumerate(by_sample):
            if imputed:
                link = self._links[start >> POSITION_BITS][index]
                genotypes.phase[:, index] = link.joined(loci, imputed.phase, job.window.start)[core]
                genotypes.chances[:, index] = imputed.chances[core]
            if parts:
                sites = _for_summaries(job.window, parts, index, imputed and imputed.part(core))
                self._summaries.add_imputed(index, sites)
        own = join_calls(job.own) if job.own else None
        if parts:
            calls = join_calls([part.calls for part in parts])
            yield from ((job.contig_pass, one) for one in self._pieces(calls, genotypes, own))
        elif own:
            yield job.contig_pass, as_unimputed(own)

    def _pieces(self, calls: Calls, genotypes: Genotypes, own: Calls | None) -> Iterator[Calls]:
        """A core's records, a few at a time."""
        loci, step = calls.records["locus"], max(_MOST_CELLS // len(self._samples), 1)
        edges = [0, *np.unique(loci[step::step]).tolist(), LAST_LOCUS]
        for between in itertools.pairwise(edges):
            rows = slice(*loci.searchsorted(between))
            piece = with_genotypes(calls.take(rows), genotypes.part(rows))
            others = own and own.take(slice(*own.records["locus"].searchsorted(between)))
            if others and len(others.records):
                yield (onto_listed if self._genome.panel else with_novel)(piece, others)
            elif not self._genome.panel:
                yield piece


def _for_summaries(
    window: Window, parts: list[PanelTile], index: int, imputed: Imputed | None
) -> ImputedSites:
    listed = join_tables(*(part.calls.listed.table for part in parts))
    return ImputedSites(
        listed["locus"],
        window.centimorgans(listed["locus"]),
        listed["frequencies"][:, 0],
        np.concatenate([part.calls.records["is_callable"] for part in parts]),
        np.concatenate([part.ploidy[:, index] for part in parts]),
        np.concatenate([part.likelihoods(index) for part in parts]),
        imputed,
    )


def _first_place(called: Called) -> tuple[ContigPass, int]:
    return called[0], int(called[1].records["locus"][0])
