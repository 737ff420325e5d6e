"""Theta and heterozygosity: of the whole genome, and along it."""

import copy
from collections.abc import Sequence
from typing import Self

from streamcall.diversity.estimates import (
    Assumptions,
    assumptions_of,
    estimate_theta,
    why_unknown,
)
from streamcall.diversity.histogram import LikelihoodHistogram
from streamcall.diversity.windows import Window
from streamcall.genome.contigs import MAX_POSITION
from streamcall.genome.genome import Genome
from streamcall.model.error_models import ErrorModels
from streamcall.model.estimates import ThetaEstimate
from streamcall.summaries.summary import Document, Needs, Setup, Summary, warn_of_samples

_MOST_ESTIMATES = 10_000  # past these, every other window is let go
_WIDE = 2  # an interval whose ends are this many times apart
# Allowing for contamination lowers theta: by a quarter at a share of 0.45, and tenfold at 0.75.
_MOST_CONTAMINATION = 0.3
_REPORTED = ("sites", "depth", "theta", "theta_low", "theta_high", "heterozygosity")


class GenomeTheta(Summary[None]):
    """Theta of the whole genome: one fit to all sites, not a mean of the windows' or shards'."""

    needs = Needs.LIKELIHOODS

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.histograms = [LikelihoodHistogram() for _ in setup.samples]
        self._estimates: dict[int, ThetaEstimate] = {}  # fitted once, for all outputs
        self._assumptions = [assumptions_of(setup.options, ErrorModels(""))] * len(setup.samples)
        self._contamination = [0.0] * len(setup.samples)
        self._remarks: dict[int, str] = {}  # by sample, on the libraries that were left out

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        self._contamination = [one.contamination for one in models]

    def end_window(self, window: Window) -> None:
        self._assumptions = window.assumptions
        self._add(window.histograms)

    def merge(self, other: Self) -> None:
        if any(histogram.sites for histogram in other.histograms):
            self._assumptions = other._assumptions
        self._add(other.histograms)

    def _add(self, histograms: list[LikelihoodHistogram]) -> None:
        self._estimates = {}
        for genome, part in zip(self.histograms, histograms, strict=True):
            if part.sites:
                genome.merge(part)

    def with_only(self, parts: dict[int, tuple[list[Self], str]]) -> Self:
        """A copy in which some samples have only the sites of some libraries, and a remark on that.

        Each library's summary is of one sample. A site that two of them cover counts as two.
        """
        other = copy.copy(self)
        other.histograms = [*self.histograms]
        other._remarks = {sample_index: remark for sample_index, (_, remark) in parts.items()}
        for sample_index, (libraries, _) in parts.items():
            other.histograms[sample_index] = LikelihoodHistogram()
            for library in libraries:
                other.histograms[sample_index].merge(library.histograms[0])
        other._estimates = {
            index: fit for index, fit in self._estimates.items() if index not in parts
        }
        return other

    def estimates(self) -> list[ThetaEstimate]:
        """Each sample's estimate over all its sites."""
        return [*map(self.estimate, range(len(self.histograms)))]

    def estimate(self, sample_index: int) -> ThetaEstimate:
        if sample_index not in self._estimates:
            lengths, sample = self.setup.contigs.lengths, self.setup.samples[sample_index]
            place = ("all", 0, sum(size for size in lengths if size != MAX_POSITION))
            own = self.histograms[sample_index], self._assumptions[sample_index]
            self._estimates[sample_index] = estimate_theta(place, *own, sample)
        return self._estimates[sample_index]

    def why_unknown(self, sample_index: int) -> str | None:
        """The cause and the remedy, if a sample's sites cannot give theta."""
        return why_unknown(self.histograms[sample_index], self._assumptions[sample_index])

    def doubt(self, sample_index: int) -> str:
        """What the user should know of the estimate, if anything."""
        doubts = self._doubt(sample_index), self._remarks.get(sample_index)
        return "; and ".join(filter(None, doubts))

    def _doubt(self, sample_index: int) -> str:
        fit, histogram = self.estimate(sample_index), self.histograms[sample_index]
        share = self._contamination[sample_index]
        if share > _MOST_CONTAMINATION and not self.why_unknown(sample_index):
            return (
                f"theta and its interval may be far too low, as {share:.0%} of the reads are taken "
                "for someone else's; do not quote them"
            )
        return _doubt_of(fit, histogram, self._assumptions[sample_index])

    def warn(self) -> None:
        doubts = [
            (fit.sample, doubt)
            for sample_index, fit in enumerate(self.estimates())
            if fit.sites and (doubt := self.doubt(sample_index))
        ]
        warn_of_samples(doubts, self.setup.samples)

    def result(self, sample_index: int) -> Document:
        return {"genome": _fields(self.estimates()[sample_index])}


class QuietTheta(GenomeTheta):
    """The genome's theta without warnings or keys in --stats, to judge another result by."""

    def warn(self) -> None:
        """Say nothing: the output that uses it warns of what it means there."""

    def result(self, sample_index: int) -> Document:
        return {}


class AutosomalTheta(QuietTheta):
    """Theta without the sex chromosomes, whose ploidy may not be known until the end."""

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        super().start(genome, models)
        self._left_out = genome.sex_chromosomes

    def end_window(self, window: Window) -> None:
        if self.setup.contigs.numbers[window.contig] not in self._left_out:
            super().end_window(window)


class ThetaByWindow(Summary[None]):
    """Theta of every ``step``-th window, so that memory does not grow with the genome."""

    needs = Needs.LIKELIHOODS

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.step, self._count = 1, 0
        self._kept: list[dict[str, ThetaEstimate]] = []  # by window and sample

    def end_window(self, window: Window) -> None:
        if self._count % self.step == 0:
            self._kept.append({estimate.sample: estimate for estimate in window.estimates})
            self._thin_to(self.step)
        self._count += 1

    def merge(self, other: Self) -> None:
        """Append the next shard's windows. If it has let some go, near ones stand in for them."""
        self._thin_to(other.step)
        first = -self._count % self.step // other.step
        self._kept += other._kept[first :: self.step // other.step]
        self._count += other._count
        self._thin_to(self.step)

    def _thin_to(self, step: int) -> None:
        most = max(_MOST_ESTIMATES // len(self.setup.samples), 2)
        while self.step < step or len(self._kept) > most:
            self._kept, self.step = self._kept[::2], 2 * self.step

    def result(self, sample_index: int) -> Document:
        sample = self.setup.samples[sample_index]
        own = [window[sample] for window in self._kept if sample in window]
        return {"windows": [_fields(estimate, "contig", "start", "end") for estimate in own]}


def _doubt_of(fit: ThetaEstimate, histogram: LikelihoodHistogram, assumed: Assumptions) -> str:
    if cause := why_unknown(histogram, assumed):
        return f"theta is unknown, as {cause}"
    is_shallow = assumed.model.uncertainty and histogram.deep < histogram.sites / 2
    if is_shallow and fit.theta_high > _WIDE * fit.theta_low:
        return (
            f"theta may be anywhere from {fit.theta_low:.2g} to {fit.theta_high:.2g}, as too few "
            "sites have the three reads that tell a heterozygote from an error; quote the interval"
        )
    return ""


def _fields(estimate: ThetaEstimate, *more: str) -> Document:
    return {key: getattr(estimate, key) for key in (*more, *_REPORTED)}
