"""The keywords of the Python API, for editors and type checkers. options.py says what each does."""

from collections.abc import Sequence
from typing import TypedDict

from streamcall.config.fields import FilePath, SavedProfile
from streamcall.config.outputs import OutputKeywords, QcOutputKeywords, ReportKeywords

Names = str | Sequence[str]  # a list, or one string with commas


class _ReadKeywords(TypedDict, total=False):
    reference: FilePath | None
    region: Names
    targets: FilePath | None
    mask: FilePath | None
    sample: str | None
    ploidy: int | str
    haploid: Names
    ploidy_file: FilePath | None
    sex: Names | FilePath
    chromosomes: Names
    contamination: float | FilePath | None
    min_mapq: int
    min_baseq: int
    min_length: int
    max_depth: int
    trim5: int
    trim3: int
    min_pmds: float | None
    max_pmds: float | None
    exclude_flags: int | str
    require_flags: int | str
    keep_duplicates: bool
    proper_pairs: bool
    keep_overlaps: bool
    keep_misaligned: bool
    no_site_filters: bool
    bias_correction: bool | None
    default_baseq: int | None
    seed: int
    threads: int | None


class LearnKeywords(_ReadKeywords, total=False):
    alleles: FilePath | None


class _ModelKeywords(_ReadKeywords, ReportKeywords, total=False):
    profile: FilePath | SavedProfile | None
    pmd: FilePath | None
    recal: FilePath | None
    frequencies: FilePath | None
    window: int | str | None
    equal_base_freq: bool
    equal_rates: bool


class QcKeywords(_ModelKeywords, total=False):
    alleles: FilePath | None


class ThetaKeywords(_ModelKeywords, QcOutputKeywords, total=False):
    pass


class CallKeywords(ThetaKeywords, OutputKeywords, total=False):
    method: str
    prior: str | None
    theta: float | None
    default_theta: float | None
    ratio_threshold: float | None
    hardy_weinberg: bool
    het_prior: float | None
    allele_reads: int | None
    indels: bool | None
    all_sites: bool
    gvcf: bool
    alleles: FilePath | None
    info_fields: Names | None
    format_fields: Names | None
    no_alt_if_hom_ref: bool
    no_triallelic: bool
    no_transitions: bool
    double_haploid: bool
    population: str | None
    consensus_depth: int | None
    consensus_quality: int | None
    consensus_iupac: bool
    consensus_indels: bool
    consensus_circle: Names
    kinship_baseline: float | None
    ancestral: FilePath | None
