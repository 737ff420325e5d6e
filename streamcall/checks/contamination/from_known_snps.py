"""Contamination from SNPs of known frequency.

They lie on a lone X, whose reads should agree, or on the autosomes.
"""

import math

import numpy as np

from streamcall.checks.contamination.estimate import (
    Estimate,
    folded,
    likeliest,
    profile_of_blocks,
    unknown,
    with_misfit,
)
from streamcall.checks.sex import SHOTGUN, UNKNOWN, Sex
from streamcall.summaries.known_snps import AUTOSOMES, SEX_CHROMOSOME, KnownSnps
from streamcall.summaries.shares import FINE_SHARES
from streamcall.support.arrays import Floats

_FEWEST_SITES = {SEX_CHROMOSOME: 100, AUTOSOMES: 200}
_LEAST_READS = {SEX_CHROMOSOME: 2, AUTOSOMES: 4}  # fewer cannot tell a heterozygote from a stranger
_MOST_UNFIT, _FEWEST_UNFIT = 0.2, 5
_LEAST_SLOPE = 0.3  # of the sample's alleles on the frequencies; it is near 1 in one species
_MISFIT = 0.002  # of reads: no model of errors is closer than this at known SNPs
_RELATIVE_MISFIT = 0.15  # no contaminant has just the alleles that the frequencies promise
# A fit that ends at a half may have been driven there by a model that does not hold. So it cannot
# rule out any share from this one on.
_LIKE_HALF = 0.15
_X_RATE_DOUBT = 0.02  # how far mapping moves a male's rate
_LEANING = 0.25  # of log likelihood, toward the higher share where X's depth does not tell


def from_x(snps: KnownSnps, sample_index: int, sex: Sex, given_sex: str) -> Estimate:
    """The share of contamination among the reads on X, if the sample has only one."""
    x, rate = sex.rates.system[0], sex.rates.of(sex.rates.shared)
    if snps.setup.options.frequencies is None:
        return unknown("it needs --frequencies")
    if not sex.rates.shared.sites and not snps.sites[SEX_CHROMOSOME, sample_index].any():
        return unknown("no X or Z is among the sites")
    if sex.karyotype != UNKNOWN and not sex.has_one_x:
        return unknown(f"the sample has more than one {x}")
    one_x = "M" if x == "X" else "F"
    # Heavy contamination makes the karyotype unknown, but leaves X far from two copies.
    is_evident = sex.rates.basis == SHOTGUN and 0.35 < rate[0] < 0.75 - 3 * rate[1]
    has_snps = _has_some(snps, SEX_CHROMOSOME, sample_index)  # or --sex would not help
    if sex.karyotype == UNKNOWN and given_sex != one_x and not is_evident and has_snps:
        return unknown(f"the sample may have two {x}; if it has one, give --sex {one_x}")
    return _fit(snps, SEX_CHROMOSOME, sample_index, x)


def from_autosomes(snps: KnownSnps, sample_index: int) -> Estimate:
    """A sample's contamination, from the autosomal SNPs of --frequencies."""
    return _fit(snps, AUTOSOMES, sample_index, "the autosomes")


def of_whole_genome(on_x: Estimate, sex: Sex) -> Estimate:
    """The estimate on a lone X, with the log likelihoods of shares of the whole genome instead.

    A contaminant with two Xs gives a share 2c / (1 + c) of the reads on a lone one.

    Only X's depth tells whether it has two. Unless that is clear, the interval allows for both.
    """
    if on_x.logs is None:
        return on_x
    rate, error = sex.rates.of(sex.rates.shared)

    def for_two(shares_of_x: Floats) -> Floats:
        """The log likelihood ratio, by X's depth, of a contaminant with two Xs to one with one."""
        if sex.rates.basis != SHOTGUN or math.isnan(rate):
            return np.full(len(shares_of_x), -_LEANING)
        gains = (rate - 1 / 2) ** 2 - (rate - 1 / (2 - shares_of_x)) ** 2
        return gains / 2 / (error**2 + _X_RATE_DOUBT**2) - _LEANING

    doubled = 2 * FINE_SHARES / (1 + FINE_SHARES)
    logs = np.maximum(
        folded(on_x.logs) - for_two(FINE_SHARES).clip(0),
        folded(on_x.logs, doubled) + for_two(doubled).clip(None, 0),
    )
    return on_x._replace(logs=logs - logs[FINE_SHARES <= 0.5].max())


def _has_some(snps: KnownSnps, kind: int, sample_index: int) -> bool:
    """Whether enough SNPs have reads to be worth a fit."""
    return bool(snps.sites[kind, sample_index].sum() >= _FEWEST_SITES[kind] / 4)


def _fit(snps: KnownSnps, kind: int, sample_index: int, place: str) -> Estimate:
    if problem := wrong_build(snps):
        return unknown(problem)
    if _highest_slope(snps, sample_index) < -_LEAST_SLOPE:
        return unknown("the frequencies seem to be of the other allele; give those of ALT")
    by_reads, least = snps.sites[kind, sample_index], _LEAST_READS[kind]
    sites, deep = int(by_reads.sum()), int(by_reads[least:].sum())
    need = f"{_FEWEST_SITES[kind]} SNPs on {place} with {least} reads or more"
    too_few = unknown(f"it needs {need}, and has {deep}", sites)
    if not _has_some(snps, kind, sample_index):
        return too_few
    logs = with_misfit(
        profile_of_blocks(snps.by_block(kind, sample_index)), _MISFIT, _RELATIVE_MISFIT
    )
    fit = likeliest(logs, sites)
    if fit.is_at_half:
        is_like_half = FINE_SHARES[: len(logs)] >= _LIKE_HALF
        fit = likeliest(np.where(is_like_half, np.maximum(logs, logs.max() - 1), logs), sites)
    assert fit.logs is not None
    if deep < _FEWEST_SITES[kind]:  # they may still speak against another method
        return too_few._replace(logs=folded(fit.logs))
    return fit._replace(logs=folded(fit.logs)).if_narrow("give more reads or more SNPs")


def wrong_build(snps: KnownSnps) -> str:
    """A warning if the frequencies are plainly of another genome build, or else ""."""
    compared, unfit = snps.checked.tolist()
    if unfit < _FEWEST_UNFIT or unfit <= _MOST_UNFIT * compared:
        return ""
    return (
        f"at {unfit:,} of {compared:,} sites in {snps.setup.options.frequencies}, neither allele "
        "is the reference's base; give frequencies for this genome build"
    )


def ignores_frequencies(snps: KnownSnps, sample_index: int) -> bool:
    """Whether the sample's alleles plainly do not follow the listed frequencies."""
    return _highest_slope(snps, sample_index) < _LEAST_SLOPE


def _highest_slope(snps: KnownSnps, sample_index: int) -> float:
    products, squares = snps.agreement[sample_index].tolist()
    return products / squares + 2 / math.sqrt(squares) if squares else math.inf
