"""Contamination from SNPs of known frequency.

They lie on a lone X, whose reads should agree, or on the autosomes.
"""

import math

from streamcall.checks.contamination.estimate import Estimate, by_blocks, unknown
from streamcall.checks.sex import SHOTGUN, UNKNOWN, Sex
from streamcall.summaries.known_snps import AUTOSOMES, SEX_CHROMOSOME, KnownSnps

_FEWEST_SITES = {SEX_CHROMOSOME: 100, AUTOSOMES: 200}
_LEAST_READS = {SEX_CHROMOSOME: 2, AUTOSOMES: 4}  # fewer cannot tell a heterozygote from a stranger
_MOST_UNFIT, _FEWEST_UNFIT = 0.2, 5
_LEAST_SLOPE = 0.3  # of the sample's alleles on the frequencies; it is near 1 in one species
_MISFIT = 0.002  # of reads: no model of errors is closer than this at known SNPs
_X_RATE_DOUBT, _CLEAR = 0.02, 10.0  # how far mapping moves a male's rate; and a likelihood ratio


def from_x(snps: KnownSnps, sample_index: int, sex: Sex, given_sex: str) -> Estimate:
    """The share of contamination among the reads on X, if the sample has only one."""
    x, rate = sex.rates.system[0], sex.rates.of(sex.rates.shared)
    if snps.setup.options.frequencies is None:
        return unknown("it needs --frequencies")
    if sex.karyotype != UNKNOWN and not sex.has_one_x:
        return unknown(f"the sample has more than one {x}")
    one_x = "M" if x == "X" else "F"
    # Heavy contamination makes the karyotype unknown, but leaves X far from two copies.
    is_evident = sex.rates.basis == SHOTGUN and 0.35 < rate[0] < 0.75 - 3 * rate[1]
    if sex.karyotype == UNKNOWN and given_sex != one_x and not is_evident:
        return unknown(f"the sample may have two {x}; if it has one, give --sex {one_x}")
    return _fit(snps, SEX_CHROMOSOME, sample_index, x)


def from_autosomes(snps: KnownSnps, sample_index: int) -> Estimate:
    """A sample's contamination, from the autosomal SNPs of --frequencies."""
    return _fit(snps, AUTOSOMES, sample_index, "the autosomes")


def of_whole_genome(on_x: Estimate, sex: Sex) -> Estimate:
    """Turn the contamination on a lone X into that of the genome.

    A contaminant with two Xs gives a share 2c / (1 + c) of the reads on a lone one.

    Only X's depth tells whether it has two. Unless that is clear, the interval allows for both.
    """
    value, low, high = (share / (2 - share) for share in on_x[:3])
    halved = Estimate(value, low, high, on_x.support)
    rate, error = sex.rates.of(sex.rates.shared)
    evidence = 0.0
    if sex.rates.basis == SHOTGUN and not math.isnan(rate):
        misfits = [(rate - (1 + share) / 2) ** 2 for share in (0, halved.value)]
        evidence = (misfits[0] - misfits[1]) / 2 / (error**2 + _X_RATE_DOUBT**2)
    if abs(evidence) < math.log(_CLEAR):
        return on_x._replace(low=halved.low)
    return halved if evidence > 0 else on_x


def _fit(snps: KnownSnps, kind: int, sample_index: int, place: str) -> Estimate:
    if problem := wrong_build(snps):
        return unknown(problem)
    if _highest_slope(snps, sample_index) < -_LEAST_SLOPE:
        return unknown("the frequencies seem to be of the other allele; give those of ALT")
    by_reads, least = snps.sites[kind, sample_index], _LEAST_READS[kind]
    sites, deep = int(by_reads.sum()), int(by_reads[least:].sum())
    if deep < _FEWEST_SITES[kind]:
        need = f"{_FEWEST_SITES[kind]} SNPs on {place} with {least} reads or more"
        return unknown(f"it needs {need}, and has {deep}", sites)
    fit = by_blocks(snps.logs[kind][sample_index], sites)
    return fit.widened(_MISFIT, _MISFIT).if_narrow("give more reads or more SNPs")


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
