"""Settle each sample's damage and error models, given or learnt, before its reads are called."""

import contextlib
from collections.abc import Iterator

from streamcall.config.options import Options
from streamcall.config.presets import USE_PRESET, preset_path
from streamcall.errors import InputError, list_names, warn
from streamcall.genome.genome import Genome
from streamcall.learning.learner import Learner, Streams
from streamcall.likelihood.damage_score import filter_by_damage
from streamcall.model.contamination import given_shares
from streamcall.model.error_models import ErrorModels, models_of
from streamcall.model.importers.recognise import models_by_sample
from streamcall.model.profile import Profile
from streamcall.reads.batch import ReadBatch
from streamcall.reads.reader import Reader
from streamcall.support.threads import Workers

_NOT_LEARNT = ErrorModels("none: too few reads to learn from", uncertainty=1.0)


class TooFewBases(InputError):
    """Nothing can be learnt from an input."""


class ErrorEstimator:
    """Holds each sample's ``models``: those that the options give, or else learnt ones."""

    def __init__(
        self,
        reader: Reader,
        genome: Genome,
        options: Options,
        workers: Workers,
        given: ErrorModels | None,
    ) -> None:
        """``given`` stands in for the models that the options name."""
        self._reader, self._genome = reader, genome
        self._options, self._workers = options, workers
        samples = len(reader.samples)
        known = [given] * samples if given else models_by_sample(options, reader.samples)
        self.is_learning = known is None
        self._shares = given_shares(options, reader.samples, genome)
        self._settle(known or [_NOT_LEARNT] * samples)

    def _settle(self, models: list[ErrorModels]) -> None:
        self.models = [
            one.with_contamination(*own) for one, own in zip(models, self._shares, strict=True)
        ]

    def learner(self) -> Learner:
        shares = [one.main for one in self._shares]
        return Learner(self._reader, self._genome, self._options, self._workers, shares)

    def batches(self) -> Iterator[ReadBatch]:
        """The reads to call. Once this returns, ``models`` is settled."""
        streams = self._learn_from_start(self._reader.batches(self._genome.sites_to_read()))
        if self._options.filters_by_damage:
            # The reads that pass are more damaged than the library, so they are learnt from anew.
            streams = self._learn_from_start(self._filter_by_damage(streams), is_filtered=True)
        return self._reader.merged(streams)

    def learn_from_all(self, learner: Learner, streams: Streams, sample_index: int) -> Profile:
        """Learn and settle on a profile from all of ``streams``, which hold only this sample."""
        if self._options.filters_by_damage:
            streams = self._filter_by_damage(self._learn_from_start(streams))
        if (profile := learner.from_all(streams, sample_index)) is None:
            raise TooFewBases(
                f"{self._reader.name}: too few usable bases to learn from; "
                f"give more reads, or {USE_PRESET}"
            )
        self._settle([models_of(profile, "learnt")] * len(self.models))
        return profile

    def _learn_from_start(self, streams: Streams, *, is_filtered: bool = False) -> Streams:
        genome, options = self._genome, self._options

        @contextlib.contextmanager
        def again(index: int) -> Iterator[Iterator[ReadBatch]]:
            with self._reader.reopened(index) as reader:
                (reads,) = reader.batches(genome.intervals)
                if is_filtered:
                    reads = filter_by_damage(
                        reads, self.models, reader, genome, options, Workers(1)
                    )
                yield reads

        if self.is_learning:
            profiles, streams = self.learner().from_start(streams, again)
            self._settle([models_of(one, "learnt") if one else _NOT_LEARNT for one in profiles])
        return streams

    def _filter_by_damage(self, streams: Streams) -> Streams:
        workers = self._workers if len(streams) == 1 else Workers(1)
        return [
            filter_by_damage(one, self.models, self._reader, self._genome, self._options, workers)
            for one in streams
        ]

    def warn_of_limits(self) -> None:
        """Say what the user should know of the models that were used."""
        by_sample = zip(self._reader.samples, self.models, strict=True)
        if self.is_learning and (unlearnt := [name for name, one in by_sample if not one.profile]):
            remedy = "give a preset, as in --profile double-stranded"
            if len(self.models) > 1:  # a preset would replace the others' profiles too
                remedy = f"run such a sample on its own, and {remedy}"
            elif not self._genome.is_whole:
                remedy += ", or what `streamcall learn` finds in the whole input"
            warn(
                f"too few reads to learn from in {list_names(unlearnt)}, "
                f"so any damage counts as variation; {remedy}"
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
