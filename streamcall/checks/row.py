"""A sample's row in `streamcall qc`, and that row in words.

docs/reference/qc.md explains the columns.
"""

import math
from dataclasses import dataclass

from streamcall.checks.contamination.verdict import DAMAGE, DISAGREE, SOURCES

_SEXES = {"XX": "female", "XY": "male", "ZZ": "male", "ZW": "female"}
_PLAIN_DAMAGE, _SOME_DAMAGE = 0.03, 0.01
_LITTLE = 0.03  # contamination that most studies accept


@dataclass(frozen=True, slots=True, kw_only=True)
class QcRow:
    """One sample's row in `streamcall qc`.

    Rates are fractions, intervals are 95%, and a number that is not known is NaN.
    """

    sample: str
    reads: int  # after the filters
    depth: float  # of the nuclear genome or the targets, uncovered sites included
    breadth: float
    mean_length: float
    damage_5p: float
    damage_3p: float
    library: str
    udg: str
    sex: str
    x_rate: float
    y_rate: float
    mt_depth: float
    heterozygosity: float  # of the autosomes
    contamination: float
    contamination_low: float
    contamination_high: float
    contamination_method: str
    mapped_reads: int  # before the filters
    duplicate_rate: float
    length_low: float
    median_length: float
    length_high: float
    listed_sites: float
    listed_sites_covered: float
    listed_depth: float
    mt_nuclear_ratio: float
    x_rate_error: float
    y_rate_error: float
    heterozygosity_low: float
    heterozygosity_high: float
    contamination_x: float
    contamination_x_low: float
    contamination_x_high: float
    contamination_x_sites: int
    contamination_autosomes: float
    contamination_autosomes_low: float
    contamination_autosomes_high: float
    contamination_autosomes_sites: int
    contamination_damage: float
    contamination_damage_low: float
    contamination_damage_high: float
    contamination_damage_reads: int
    contamination_mt: float
    contamination_mt_low: float
    contamination_mt_high: float
    contamination_mt_sites: int
    notes: str  # why each unknown is so
    endogenous: float = math.nan  # the share of all reads that mapped
    molecules: float = math.nan  # distinct ones
    molecules_2x: float = math.nan  # that twice the sequencing would give
    molecules_10x: float = math.nan


@dataclass(frozen=True, slots=True, kw_only=True)
class LibraryRow(QcRow):
    """One library's row in --library-qc."""

    library_id: str  # its read groups' LB, or else the ID
    same_person: str  # as the sample's other libraries: yes, no or unknown


def in_words(row: QcRow) -> dict[str, str]:
    """A sample's row in plain sentences, by topic."""
    return {
        "reads": _reads(row),
        "damage": _damage(row),
        "sex": _sex(row),
        "contamination": _contamination(row),
    }


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else f"{share:.1%}"


def is_contaminated(row: QcRow) -> bool:
    """Whether the whole interval lies above the contamination that most studies accept."""
    return row.contamination_low > _LITTLE


def is_clean(row: QcRow) -> bool:
    """Whether the whole interval of contamination lies at or under 5%, by more than damage."""
    return row.contamination_high <= _LITTLE + 0.02 and _sources(row) != [DAMAGE]


def _sources(row: QcRow) -> list[str]:
    """The methods that the verdict on nuclear contamination rests on."""
    shown = (name for name in SOURCES if not math.isnan(getattr(row, f"contamination_{name}")))
    return sorted({*shown, row.contamination_method} & {*SOURCES}, key=[*SOURCES].index)


def is_damaged(row: QcRow) -> bool:
    """Whether the 5' ends show the damage of ancient DNA."""
    return row.damage_5p >= _PLAIN_DAMAGE or (
        row.damage_5p >= _SOME_DAMAGE and row.library != "unknown"
    )


def _reads(row: QcRow) -> str:
    words = f"{row.reads:,} of {row.mapped_reads:,} mapped reads passed the filters."
    if not row.reads:
        return words
    words += f" They are {row.mean_length:.0f} bases long on average"
    if not math.isnan(row.depth):
        words += f", and give a depth of {row.depth:.3g}"
    return words + "."


def _damage(row: QcRow) -> str:
    if math.isnan(row.damage_5p):
        return "The damage is unknown."
    seen = f"{percent(row.damage_5p)} of the Cs at a molecule's start read as T"
    if not is_damaged(row):
        return f"Only {seen}, so the DNA is modern, or its damage was removed."
    made = {"none": "without UDG", "half": "with half UDG", "full": "with full UDG"}.get(row.udg)
    looks = ", ".join(filter(None, [row.library.replace("unknown", ""), made]))
    words = f"{seen}, as in ancient DNA."
    return f"{words} The library looks {looks}." if looks else words


def _sex(row: QcRow) -> str:
    if row.sex == "unknown":
        return "The sex is unknown."
    return (
        f"The sample is {_SEXES[row.sex]} ({row.sex})."
        if row.sex in _SEXES
        else f"The karyotype is {row.sex}."
    )


def _contamination(row: QcRow) -> str:
    words = "Nuclear contamination is unknown."
    if not math.isnan(row.contamination):
        span = f"{percent(row.contamination_low)} to {percent(row.contamination_high)}"
        *others, last = (SOURCES[name] for name in _sources(row))
        sources = f"{', '.join(others)} and {last}" if others else last
        words = f"Contamination is {percent(row.contamination)} ({span}), judged from {sources}."
        if f"contamination: {DISAGREE}" in row.notes:
            words = f"Contamination is unclear ({span}), as {DISAGREE}."
        elif _sources(row) == [DAMAGE] and not is_contaminated(row):
            words = (
                f"Modern contamination is at most {percent(row.contamination_damage_high)}, judged "
                "from damage alone, which cannot see another ancient person's DNA."
            )
    if not math.isnan(row.contamination_mt):
        span = f"{percent(row.contamination_mt_low)} to {percent(row.contamination_mt_high)}"
        words += f" In the mitochondrion it is {percent(row.contamination_mt)} ({span})."
    return words
