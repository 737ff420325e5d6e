"""From reads to likelihoods: all that can be done with one tile alone, and so on any thread."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamcall.config.buffers import tile_size
from streamcall.config.options import Options
from streamcall.genome.genome import Genome
from streamcall.likelihood.contaminant.origins import contaminant_chances
from streamcall.likelihood.contaminant.tiles import Contaminants, kinds_of_sites
from streamcall.likelihood.engine import LikelihoodEngine, SiteLikelihoods
from streamcall.likelihood.tables import TableBuilder, Tables
from streamcall.model.error_models import ErrorModels
from streamcall.model.mapper import limits_of
from streamcall.pileup.build import stack_values
from streamcall.pileup.iterator import PileupIterator, Scope
from streamcall.pileup.pileup import Pileup
from streamcall.pileup.segments import Tile
from streamcall.pipeline.calling import (
    Calling,
    TileCalls,
    candidate_margin,
    prior_needs_likelihoods,
)
from streamcall.pipeline.panel_sites import PanelTile, at_panel_sites
from streamcall.reads.batch import ReadBatch
from streamcall.reads.samples import ReadGroup
from streamcall.summaries.collection import Parts, Summaries
from streamcall.summaries.summary import Needs, TileView
from streamcall.support.arrays import Integers, Table
from streamcall.support.threads import Workers


class AnalysedTile(NamedTuple):
    """What a worker has made of a tile. The later stages take these in the genome's order."""

    span: tuple[int, int]  # these three are all that is kept of the pileup
    runs: Table
    depths: Integers
    likelihoods: list[SiteLikelihoods]  # by sample, if they are needed
    parts: Parts  # for the summaries
    calls: TileCalls | None
    bins: Table | None  # the evidence of repeats, if they are looked for
    at_panel: PanelTile | None  # the evidence for imputation


class Analysis:
    """The stage that gives each tile its pileup, likelihoods, measurements and sites to call."""

    def __init__(
        self,
        genome: Genome,
        options: Options,
        models: Sequence[ErrorModels],
        summaries: Summaries,
        calling: Calling | None,
        evidence_of_repeats: Callable[[Pileup], Table | None],
    ) -> None:
        """``models`` are by sample. ``calling`` is None in a job that makes no calls."""
        self._genome, self._options, self._models = genome, options, models
        self._summaries, self._calling, self._evidence = summaries, calling, evidence_of_repeats
        self._shares = np.array(
            [(one.contamination, one.organelle_contamination) for one in models]
        )
        limits = None
        if options.corrects_bias:
            limits = limits_of([one.mapper for one in models], options.min_mapq)
        scope = Scope(genome.intervals, len(models), tile_size(options, len(models)), limits)
        self.pileups = PileupIterator(genome, options, scope)
        for_prior = calling is not None and prior_needs_likelihoods(options)
        self._engine = LikelihoodEngine(
            genome.ploidy,
            at_all_sites=options.needs_theta and (for_prior or summaries.need(Needs.LIKELIHOODS)),
            margin=candidate_margin(options) if calling else None,
        )

    def tiles(
        self,
        reads: Iterator[ReadBatch],
        read_groups: list[ReadGroup],
        rates: TableBuilder,
        workers: Workers,
    ) -> Iterator[AnalysedTile]:
        """Cut the reads into tiles, and analyse those. ``read_groups`` grows as the reads pass."""
        for_calls = rates
        if self._options.calling_method.caps_by_mapq:  # which must not reach the summaries
            for_calls = TableBuilder(self._models, cap_by_mapq=True)
        tiles = self.pileups.tiles(reads, self._calling.cuts if self._calling else None)
        jobs = (
            (one, rates.covering(read_groups), for_calls.covering(read_groups)) for one in tiles
        )
        yield from map(self._counted, workers.map(self.analyse, jobs))
        self.pileups.finish()

    def _counted(self, analysed: tuple[Pileup, AnalysedTile]) -> AnalysedTile:
        self.pileups.count(analysed[0])
        return analysed[1]

    def analyse(self, job: tuple[Tile, Tables, Tables]) -> tuple[Pileup, AnalysedTile]:
        """Analyse a tile, with the rates for the summaries and those for the calls."""
        tile, tables, for_calls = job
        pileup, segments = self.pileups.build_with_segments(tile)
        contaminants = self._contaminants(tile, tables, pileup, segments)
        if for_calls is tables:
            likelihoods, candidates = self._engine.compute(pileup, tables, contaminants)
        else:
            likelihoods, _ = self._engine._replace(margin=None).compute(
                pileup, tables, contaminants
            )
            engine = self._engine._replace(at_all_sites=False)
            _, candidates = engine.compute(pileup, for_calls, contaminants)
        view = TileView(pileup, likelihoods, tables, self._genome, contaminants)
        parts = self._summaries.measure(view)
        calls = at_panel = None
        if self._calling:
            calls = self._calling.on_tile(
                tile, segments, pileup, for_calls, candidates, contaminants
            )
        if self._genome.haplotypes:
            at_panel = at_panel_sites(self._genome, self._options, pileup, tables, contaminants)
        kept = pileup.span, pileup.runs, pileup.depths
        analysed = AnalysedTile(*kept, likelihoods, parts, calls, self._evidence(pileup), at_panel)
        return pileup.without_bases(), analysed

    def _contaminants(
        self, tile: Tile, tables: Tables, pileup: Pileup, segments: Table
    ) -> Contaminants | None:
        """Under --contamination, each base's chance of being a stranger's."""
        genome, shares = self._genome, self._shares
        if not shares.any():
            return None
        by_base = contaminant_chances(tile.batch, tables, shares, genome, self._options.min_baseq)
        chances = stack_values(by_base, segments, pileup)
        return Contaminants(self._models, by_base, chances, *kinds_of_sites(pileup, genome))
