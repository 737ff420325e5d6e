"""Theta as users get it. Their pickles name this module, so the class stays here."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)  # no tuple, so that a field can be added without a break
class ThetaEstimate:
    """One window, or with the contig ``all`` the whole input. Estimates without data are NaN."""

    contig: str
    start: int  # 0-based
    end: int  # exclusive
    sites: int  # diploid, with at least one base
    depth: float  # the mean over those sites
    theta: float
    theta_low: float  # 95% confidence interval
    theta_high: float
    heterozygosity: float
    frequency_a: float
    frequency_c: float
    frequency_g: float
    frequency_t: float
    sample: str
