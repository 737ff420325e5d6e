"""A sample's row in `streamcall qc`. docs/reference/qc.md says what each column means."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class QcRow:
    """Rates are fractions, intervals are 95%, and a number that is not known is NaN."""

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
