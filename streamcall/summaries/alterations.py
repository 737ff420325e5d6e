"""Warn of reads that were altered or chosen upstream, and of short reads that look foreign."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np

from streamcall.genome.genome import Genome
from streamcall.learning.mapper import blind_ends
from streamcall.reads.batch import ReadBatch
from streamcall.reads.survey import REACH, Survey, empty_survey
from streamcall.summaries.summary import Document, Needs, Setup, Summary, warn_of_samples

_ENOUGH_BASES, _MOST_BASES = 4_000_000, 40_000_000  # of each sample, and of all
_FEWEST_READS = 200
_FEWEST_SITES = 3000  # over fewer, one true transition may be in nearly every read
_NEARLY_ALL = 0.9
_SHORT_CLIP, _OFTEN_CLIPPED, _DAMAGED = 12, 0.02, 5
_LOWER_QUALITY = 8
_FOREIGN_RATIO, _CLEAN_RATIO, _FOREIGN_SHARE, _DEVIATIONS = 2.0, 1.3, 0.05, 5
_LONGEST_FOREIGN = 50


def _masked_ends(survey: Survey) -> str | None:
    ends = survey.ends[:, :REACH]
    five, three = np.argmin(ends["masked"] > _NEARLY_ALL * ends["bases"], axis=1)
    if five or three:
        return (
            f"{five} bases at each read's 5' end and {three} at its 3' end are masked, so the "
            "damage there is unseen; calls allow for the rest, but untrimmed reads would give more"
        )
    return None


def _trimmed_ends(survey: Survey) -> str | None:
    if (survey.ends["clips"][:, 0] < (1 - _NEARLY_ALL) * survey.totals["reads"]).any():
        return (
            "nearly all reads look trimmed by clipping, so damage is reported from the first base "
            "that is left, below the library's own; calls allow for it"
        )
    return None


def _local_alignment(survey: Survey) -> str | None:
    """The warning of a local aligner, if the reads show one.

    Any aligner that clips does so to some reads. It matters where it hides mismatches.
    """
    clipped = survey.ends["clips"][:, 1:_SHORT_CLIP].sum() / survey.totals["reads"]
    is_damaged = survey.ends["deaminated"][:, 0].sum() > _DAMAGED * (
        survey.ends["others"][:, 0].sum() + 2
    )
    if not _trimmed_ends(survey) and (
        blind_ends(survey) or (is_damaged and clipped > _OFTEN_CLIPPED)
    ):
        return (
            "ends that mismatch look clipped, as by a local aligner, which hides any damage, "
            "favours the reference and lowers theta; map end to end, as with `bwa aln`"
        )
    return None


def _rescaled_qualities(survey: Survey) -> str | None:
    """The warning of qualities that were lowered for damage, if the reads show them.

    Errors have low qualities too, but are not mostly C>T and G>A.
    """
    ends = survey.ends[:, :3]
    count, others, bases = (ends[key].sum() for key in ("deaminated", "others", "bases"))
    if count < 2 * others + 30:
        return None
    own = ends["deaminated_qualities"].sum()
    if own / count < (ends["qualities"].sum() - own) / (bases - count + 1) - _LOWER_QUALITY:
        return (
            "qualities look rescaled for damage, as by mapDamage, which hides damage and true "
            "transitions alike, and lowers theta; give the reads as they were before"
        )
    return None


def _only_damaged(survey: Survey) -> str | None:
    reads, damaged, deaminations = survey.totals.tolist()
    due = reads * math.exp(-deaminations / reads)  # reads without any; real damage gives more
    if due > 30 and reads - damaged < due / 4:
        return (
            "nearly every read has a C>T or a G>A, so only damaged reads seem to have been kept; "
            "that favours true transitions, and biases theta and heterozygous calls"
        )
    return None


def _foreign_reads(survey: Survey) -> str | None:
    """The warning of short foreign reads, if they mismatch far more than long ones.

    Transversions tell, as damage makes none. The longer half of the bases sets the standard.
    """
    bases, found = (survey.by_length[key] for key in ("bases", "transversions"))
    middle = min(int(bases.cumsum().searchsorted(bases.sum() / 2)), _LONGEST_FOREIGN)
    due = bases[:middle] * (found[middle:].sum() + 1) / (bases[middle:].sum() + 1)
    # The cut that best parts lengths at the usual rate from those well above it.
    gains = (found[:middle] * math.log(_CLEAN_RATIO**2) - due * (_CLEAN_RATIO**2 - 1)).cumsum()
    length = int(np.argmax(gains)) + 1 if middle else 0
    seen, usual = found[:length].sum(), due[:length].sum()
    least = max(_FOREIGN_SHARE * found.sum(), _DEVIATIONS * math.sqrt(usual + 1))
    if seen > _FOREIGN_RATIO * usual and seen - usual > least:
        return (
            f"reads under {length} bases mismatch {seen / usual:.1f} times as often as long ones, "
            f"so many are probably foreign, and inflate theta; give --min-length {length}"
        )
    return None


_CHECKS: dict[str, Callable[[Survey], str | None]] = {
    "masked_ends": _masked_ends,
    "trimmed_ends": _trimmed_ends,
    "local_alignment": _local_alignment,
    "rescaled_qualities": _rescaled_qualities,
    "only_damaged": _only_damaged,
    "foreign_reads": _foreign_reads,
}


class Alterations(Summary[None]):
    """Signs in the first reads that they were trimmed, rescaled or chosen, or are foreign."""

    needs = Needs.READS

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._survey = empty_survey(len(setup.samples))
        self._room = min(_ENOUGH_BASES * len(setup.samples), _MOST_BASES)
        self._sites = self._last_start = 0  # that the surveyed reads cover, about

    def add_reads(self, batch: ReadBatch, genome: Genome) -> None:
        bases = batch.reads["length"].cumsum()
        first = batch._replace(reads=batch.reads[: bases.searchsorted(self._room) + 1])
        self._survey.add(first, genome.reference)
        steps = np.abs(np.diff(first.reads["start"], prepend=self._last_start))
        self._sites += int(np.minimum(steps, first.reads["length"]).sum())
        self._last_start = int(first.reads["start"][-1])
        self._room -= int(bases[-1])
        if self._room <= 0:
            self.needs = Needs.NOTHING

    def merge(self, other: Self) -> None:
        self._survey.merge(other._survey)
        self._sites += other._sites

    def _finding(self, name: str, sample_index: int) -> str | None:
        survey = self._survey.of_sample(sample_index)
        has_other_cause = self.setup.options.filters_by_damage or self._sites < _FEWEST_SITES
        if survey.totals["reads"] < _FEWEST_READS or (name == "only_damaged" and has_other_cause):
            return None
        return _CHECKS[name](survey)

    def warn(self) -> None:
        samples = self.setup.samples
        for name in _CHECKS:
            found = [(sample, self._finding(name, index)) for index, sample in enumerate(samples)]
            warn_of_samples([(sample, words) for sample, words in found if words], samples)

    def result(self, sample_index: int) -> Document:
        return {"alterations": [name for name in _CHECKS if self._finding(name, sample_index)]}
