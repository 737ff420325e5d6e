"""The calling methods: one file each, and this table that names them. It imports no Numba."""

import importlib
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from streamcall.callers.decisions import Caller


class Method(NamedTuple):
    summary: str
    fields: str = "GT DP AD GQ PL"  # of FORMAT, by default
    more_fields: str = "GL AB AI"  # that may be asked for
    notes: str = ""  # its own INFO fields
    takes: str = ""  # those of METHOD_OPTIONS that it honours
    priors: str = ""  # the first is its default
    fits_prior: bool = False  # so it is called a window at a time, and does not see the reads
    most_ploidy: int = 2
    draws_one_allele: bool = False
    weighs_likelihoods: bool = False  # else any base but the reference may make a variant
    caps_by_mapq: bool = False


METHOD_OPTIONS = (
    "theta default_theta gvcf no_triallelic haploid ploidy_file "
    "indels ratio_threshold hardy_weinberg het_prior allele_reads"
)
_PLOIDY = "haploid ploidy_file"
_DRAWN = Method("", "GT DP AD", "", takes=f"no_triallelic {_PLOIDY}", draws_one_allele=True)
_MAQ = Method("", "GT DP AD GQ", "AB AI", takes="het_prior", caps_by_mapq=True)

METHODS = {
    "bayes": Method(
        "the highest posterior",
        more_fields="GL GP AP AB AI",
        takes=f"theta default_theta gvcf indels no_triallelic {_PLOIDY}",
        priors="reference theta flat",
        fits_prior=True,
        weighs_likelihoods=True,
    ),
    "mle": Method(
        "the highest likelihood",
        takes=f"gvcf indels no_triallelic {_PLOIDY}",
        weighs_likelihoods=True,
    ),
    "allele-presence": Method(
        "the allele likeliest to be present",
        "GT DP AD GQ",
        "AP",
        takes=f"theta default_theta no_triallelic {_PLOIDY}",
        priors="theta reference flat",
        fits_prior=True,
        draws_one_allele=True,
    ),
    "random-base": _DRAWN._replace(summary="one base at random"),
    "majority-base": _DRAWN._replace(summary="the commonest base"),
    "multiallelic": Method(
        "all samples together, as bcftools -m",
        takes=f"ratio_threshold gvcf indels {_PLOIDY}",
        weighs_likelihoods=True,
        caps_by_mapq=True,
    ),
    "seqem": Method(
        "error rates from many samples", "GT DP AD GQ", "AB AI", "ERR PRV PVV", "hardy_weinberg"
    ),
    "maq": _MAQ._replace(summary="MAQ's correlated errors"),
    "maq-independent": _MAQ._replace(summary="MAQ's independent errors"),
    "k-allele": Method("alleles with k reads", "GT DP AD", "AB AI", takes="allele_reads"),
    "gatk": Method(
        "any ploidy, as GATK",
        notes="MLEAC",
        takes=f"gvcf indels {_PLOIDY}",
        priors="flat frequencies",
        most_ploidy=20,
    ),
}


def load_method(name: str) -> "Caller":
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}").decide
