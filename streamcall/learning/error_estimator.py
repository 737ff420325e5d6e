"""The modelling stage as a whole: each sample's models, given or learnt, and how they fit."""

from collections.abc import Iterator

import numpy as np

from streamcall.config.options import Options
from streamcall.config.presets import preset_path
from streamcall.errors import InputError, warn
from streamcall.genome.contigs import some_names
from streamcall.learning.learner import Learner, Streams
from streamcall.likelihood.damage_score import filter_by_damage
from streamcall.likelihood.tables import Tables
from streamcall.model.error_models import ErrorModels, models_of
from streamcall.model.importers.recognise import models_by_sample
from streamcall.model.profile import Profile
from streamcall.pileup.pileup import Pileup
from streamcall.reads.batch import ReadBatch
from streamcall.reads.reader import Reader
from streamcall.summaries.damage import Observed
from streamcall.summaries.model_fit import ENOUGH_TO_JUDGE, warn_of_misfit
from streamcall.support.threads import Workers

_NOT_LEARNT = ErrorModels("none: too few reads to learn from")


class TooFewBases(InputError):
    """Nothing can be learnt from an input."""


class ErrorEstimator:
    def __init__(
        self, reader: Reader, options: Options, workers: Workers, given: ErrorModels | None
    ) -> None:
        """``given`` stands in for the models that the options name."""
        self._reader, self._options, self._workers = reader, options, workers
        samples = len(reader.samples)
        known = [given] * samples if given else models_by_sample(options, reader.samples)
        self._is_learning = known is None
        self._is_judging = not self._is_learning
        self.models = known or [_NOT_LEARNT] * samples
        self.observed = Observed()

    def batches(self) -> Iterator[ReadBatch]:
        """The reads to call. Once this returns, ``models`` is settled."""
        streams = self._learn_from_start([stream.batches() for stream in self._reader.streams])
        if self._options.filters_by_damage:
            # The reads that pass are more damaged than the library, so they are learnt from anew.
            streams = self._learn_from_start(self._filter_by_damage(streams))
        return self._reader.merged(streams)

    def learn_from_all(self, learner: Learner, streams: Streams) -> Profile:
        """``streams`` hold one sample."""
        if self._options.filters_by_damage:
            streams = self._filter_by_damage(self._learn_from_start(streams))
        if (profile := learner.from_all(streams)) is None:
            raise TooFewBases(
                f"{self._reader.name}: too few usable bases to learn from; "
                "give more reads, or use a preset with --profile"
            )
        self.models = [models_of(profile, "learnt")] * len(self.models)
        return profile

    def _learn_from_start(self, streams: Streams) -> Streams:
        if self._is_learning:
            learner = Learner(self._reader, self._options, self._workers)
            profiles, streams = learner.from_start(streams)
            self.models = [models_of(one, "learnt") if one else _NOT_LEARNT for one in profiles]
        return streams

    def _filter_by_damage(self, streams: Streams) -> Streams:
        workers = self._workers if len(streams) == 1 else Workers(1)
        return [
            filter_by_damage(one, self.models, self._reader, self._options, workers)
            for one in streams
        ]

    @property
    def is_watching(self) -> bool:
        """Once false, it stays so."""
        return self._is_judging or self._options.writes_reports

    def watch(self, pileup: Pileup, tables: Tables) -> None:
        """Compare the reads with the models, for as long as anything needs that."""
        if self.is_watching:
            # As in learning, the whole of each read counts: targets are often sites that vary.
            is_counted = self._reader.unmasked.holds(pileup.loci)
            if panel := self._reader.panel:
                is_counted &= ~np.isin(pileup.loci, panel.between(*pileup.span).table["locus"])
            self.observed.add(pileup._replace(depths=pileup.read_depths), is_counted, tables)
        if self.observed.bases > ENOUGH_TO_JUDGE:
            self._judge()

    def _judge(self) -> None:
        if self._is_judging:
            self._is_judging = False
            warn_of_misfit(self.observed.counts, self._reader.read_groups)

    def finish(self) -> None:
        """Say what the user should know of the models that were used."""
        self._judge()
        by_sample = zip(self._reader.samples, self.models, strict=True)
        if unlearnt := [name for name, models in by_sample if models is _NOT_LEARNT]:
            warn(
                f"too few reads to learn from in {some_names(unlearnt)}, "
                "so any damage counts as variation; "
                "give --profile: a preset, or what `streamcall learn` finds in the whole input"
            )
        profile = self._options.profile
        if isinstance(profile, str) and preset_path(profile) and self._options.needs_theta:
            warn(
                "a preset fits a library only roughly, so theta may be far off, whatever its "
                "interval; for theta, leave out --profile"
            )
        if self._options.filters_by_damage and self._options.needs_theta:
            warn(
                "PMDS selects reads by their mismatches, which biases theta and heterozygous calls"
            )
