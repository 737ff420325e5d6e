"""The table of calling methods."""

from functools import partial
from typing import NamedTuple


class Method(NamedTuple):
    decide: str  # FILE:FUNCTION in callers/methods
    summary: str  # for --help
    fields: str = "GT DP AD GQ PL"  # of FORMAT, by default
    more_fields: str = "GL AB AI"  # that may be asked for
    notes: str = ""  # its own INFO fields
    takes: str = ""  # those of METHOD_OPTIONS that it honours
    priors: str = ""  # the first is its default
    fits_prior: bool = False  # so it is called a window at a time, and does not see the reads
    most_ploidy: int = 2
    draws_one_allele: bool = False
    uses_likelihoods: bool = False  # else any base but the reference may make a variant
    caps_by_mapq: bool = False
    is_joint: bool = False  # it uses all samples' reads together
    needs_reads: bool = False  # a gVCF's likelihoods will not do


METHOD_OPTIONS = (
    "theta default_theta gvcf no_triallelic haploid ploidy_file "
    "indels ratio_threshold hardy_weinberg het_prior allele_reads min_gp min_gq haplotypes"
)
_PLOIDY = "haploid ploidy_file"
_counting = partial(
    Method,
    fields="GT DP AD",
    more_fields="",
    takes=f"no_triallelic {_PLOIDY}",
    draws_one_allele=True,
    needs_reads=True,
)
_maq = partial(
    Method,
    fields="GT DP AD GQ",
    more_fields="AB AI",
    takes="het_prior min_gq",
    caps_by_mapq=True,
    needs_reads=True,
)

METHODS = {
    "bayes": Method(
        "best_genotype:by_posterior",
        "the highest posterior",
        more_fields="GL GP AP AB AI",
        takes=f"theta default_theta gvcf indels no_triallelic min_gp min_gq haplotypes {_PLOIDY}",
        priors="reference theta flat",
        fits_prior=True,
        uses_likelihoods=True,
    ),
    "mle": Method(
        "best_genotype:by_likelihood",
        "the highest likelihood",
        takes=f"gvcf indels no_triallelic min_gq {_PLOIDY}",
        uses_likelihoods=True,
    ),
    "allele-presence": Method(
        "allele_presence:decide",
        "the allele likeliest to be present",
        "GT DP AD GQ",
        "AP",
        takes=f"theta default_theta no_triallelic min_gq {_PLOIDY}",
        priors="theta reference flat",
        fits_prior=True,
        draws_one_allele=True,
    ),
    "random-base": _counting("base_sampling:random_base", "one base at random"),
    "majority-base": _counting("base_sampling:majority_base", "the commonest base"),
    "multiallelic": Method(
        "multiallelic:decide",
        "all samples together, as bcftools -m",
        takes=f"ratio_threshold gvcf indels min_gq {_PLOIDY}",
        uses_likelihoods=True,
        caps_by_mapq=True,
        is_joint=True,
    ),
    "seqem": Method(
        "seqem:decide",
        "error rates from many samples",
        "GT DP AD GQ",
        "AB AI",
        notes="ERR PRV PVV",
        takes="hardy_weinberg min_gq",
        needs_reads=True,
        is_joint=True,
    ),
    "maq": _maq("maq:with_dependent_errors", "MAQ's correlated errors"),
    "maq-independent": _maq("maq:with_independent_errors", "MAQ's independent errors"),
    "k-allele": Method(
        "k_allele:decide",
        "alleles with k reads",
        "GT DP AD",
        "AB AI",
        takes="allele_reads",
        needs_reads=True,
    ),
    "gatk": Method(
        "gatk:decide",
        "any ploidy, as GATK",
        notes="MLEAC",
        takes=f"gvcf indels min_gq {_PLOIDY}",
        priors="flat frequencies",
        most_ploidy=20,
        is_joint=True,
    ),
}
