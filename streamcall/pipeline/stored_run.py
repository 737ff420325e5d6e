"""One pass over gVCFs. Their likelihoods go to the callers and outputs that those of reads do:

text -> records -> windows -> the sites of all samples -> calls -> outputs
"""

import contextlib
import itertools
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from streamcall.checks.warnings import WITHOUT_READS, warn_of_findings
from streamcall.config.buffers import TileSize
from streamcall.config.conflicts import refuse_without_reads
from streamcall.config.options import Options
from streamcall.errors import UsageError
from streamcall.genome.panel.sites import NO_KNOWN_ALLELES, KnownAlleles
from streamcall.genome.runs import runs_of
from streamcall.gvcf.alleles import NO_INDELS, commonest
from streamcall.gvcf.cohort import Cohort, StoredTile
from streamcall.gvcf.histogram import stored_rows
from streamcall.gvcf.likelihoods import Described, describe_stored
from streamcall.indels.candidates import MAX_GAP, listed_candidates
from streamcall.indels.indel_caller import Indels, indel_table
from streamcall.likelihood.sites import Sites, site_table
from streamcall.model.error_models import ErrorModels
from streamcall.output.outcome import Outcome
from streamcall.output.outputs import Outputs
from streamcall.pileup.context import from_reference
from streamcall.pileup.iterator import PileupIterator, Scope
from streamcall.pipeline.base_run import BaseRun
from streamcall.pipeline.calling import Calling, Step
from streamcall.pipeline.panel_sites import panel_tile
from streamcall.pipeline.selection import table_of_list
from streamcall.summaries.collection import Summaries
from streamcall.summaries.summary import Setup
from streamcall.support.arrays import Bytes, Integers, Table, join_tables

_NO_LOCI = np.empty(0, np.int64)
_MOST_AHEAD = 2  # windows, each of which may take 60 MB


class StoredRun(BaseRun):
    """The open gVCFs, for one use of ``vcf`` or ``arrays``."""

    def __init__(self, paths: list[Path], options: Options) -> None:
        refuse_without_reads(options)
        super().__init__(paths, options)
        with self._log.recording(), contextlib.ExitStack() as files:
            reference = self._open_reference(files)
            assert reference
            self._cohort = Cohort(paths, reference, self.options, files)
            self._open_genome(reference, self._cohort.headers, files)
            if self.genome.ploidy.highest > 2:
                raise UsageError("a ploidy above 2 needs reads, but the inputs are gVCFs")
            self._cohort.start(self.genome)
            files.callback(self.workers.close)  # first, so that none reads from a closed file
            self._open = files.pop_all()
        self._models = [
            ErrorModels(one.profile, stated_variation=one.variation) for one in self._cohort.files
        ]
        no_reads = np.zeros((len(self.samples), 0), np.int64)
        self.summaries = Summaries(
            Setup(self.options, self.genome.contigs, self.samples, [], no_reads, has_reads=False)
        )

    @property
    def models(self) -> list[ErrorModels]:
        return self._models

    def progress(self) -> tuple[int, str]:
        records = sum(one.records for one in self._cohort.files)
        return self._cohort.locus, f"{records:,} records" if records else ""

    def _to_call(self, outputs: Outputs) -> tuple[Calling, Iterator[Step]]:
        self.summaries.start(self.genome, self.models)
        calling = Calling(self.genome, self.samples, self.options, self.models)
        tiles = self._cohort.tiles(self.workers)
        steps = self.workers.with_fewer_ahead(_MOST_AHEAD).map(partial(self._steps, calling), tiles)
        return calling, itertools.chain.from_iterable(steps)

    def _steps(self, calling: Calling, tile: StoredTile) -> list[Step]:
        """A tile's calls, and its evidence for imputation. Any thread may call this."""
        genome, span = self.genome, (tile.start, tile.end)
        if genome.panel:
            listed = genome.panel.between(*span)
            table = self._table_of(listed, keeps_order=genome.panel.kind == "vcf")
        else:
            listed, table = NO_KNOWN_ALLELES, self._variants(tile)
        samples, is_repeat = self._described(tile, table)
        table["is_repeat"] = is_repeat.any(axis=1)
        indels = self._indels(calling, tile) if calling.indel_caller else None
        sites, window = (
            Sites(table, samples, listed),
            genome.intervals.cut_to(*span),
        )
        calls = calling.without_reads(
            sites, indels, lambda index: stored_rows(tile.chunks[index], window, sites, index)
        )
        steps: list[Step] = [(0, calls)]
        if genome.haplotypes:
            listed = genome.haplotypes.between(*span)
            table = self._table_of(listed, keeps_order=True)
            samples, is_repeat = self._described(tile, table)
            at_panel = panel_tile(span, Sites(table, samples, listed), self.options)
            steps.append((0, at_panel._replace(is_evidence=at_panel.is_evidence & ~is_repeat)))
        return steps

    def _described(self, tile: StoredTile, table: Table) -> Described:
        return describe_stored(tile.chunks, table, self.genome.ploidy.at(table["locus"]))

    def _reference_at(self, loci: Integers) -> tuple[Bytes, Bytes]:
        assert self.genome.reference
        return from_reference(self.genome.reference, runs_of(loci))

    def _table_of(self, listed: KnownAlleles, *, keeps_order: bool) -> Table:
        bases, contexts = self._reference_at(listed.table["locus"])
        return table_of_list(listed, bases, contexts, keeps_order=keeps_order)

    def _variants(self, tile: StoredTile) -> Table:
        """The table of the sites at which some sample has a SNP."""
        snps = (one.snps for own in tile.chunks for one in own)
        within = (own[slice(*own.searchsorted([tile.start, tile.end]))] for own in snps)
        loci = np.unique(np.concatenate([_NO_LOCI, *within]))
        loci = loci[self.genome.intervals.holds(loci)]
        bases, contexts = self._reference_at(loci)
        table = site_table(loci, bases)
        table["context"] = contexts
        return table

    def _indels(self, calling: Calling, tile: StoredTile) -> Indels | None:
        assert calling.indel_caller
        listed, span = NO_KNOWN_ALLELES, (tile.start - MAX_GAP, tile.end)
        if self.genome.panel:
            listed = calling.indel_caller.listed_between(*span)
            candidates = listed_candidates(listed)
        else:
            found = (one.indels for own in tile.chunks for one in own if len(one.indels))
            within = (own[slice(*own["anchor"].searchsorted(span))] for own in found)
            candidates = commonest(join_tables(NO_INDELS, *within))
        if len(candidates.anchors) == 0:
            return None
        table, files = indel_table(candidates), self._cohort.files
        chunks = [own * file.has_indels for own, file in zip(tile.chunks, files, strict=True)]
        ploidy = self.genome.ploidy.at(candidates.anchors)
        samples, is_repeat = describe_stored(chunks, table, ploidy, candidates.alleles)
        table["is_repeat"] = is_repeat.any(axis=1)
        return calling.indels_without_reads(Sites(table, samples, listed), candidates, tile.start)

    def _end_pass(self) -> None:
        warn_of_findings(self.findings, WITHOUT_READS)

    def outcome(self) -> Outcome:
        scope = Scope(self.genome.intervals, len(self.samples), TileSize(0, 0))
        return Outcome(
            self._command,
            self.samples,
            np.zeros(0, np.int64),
            PileupIterator(self.genome, self.options, scope),
            self.models,
            self.summaries,
            self._calls,
            None,
            self._log.messages,
            self.findings,
        )
