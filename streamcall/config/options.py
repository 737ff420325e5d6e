"""Every option of a run, but for the outputs.

A field here is all that declares one: it makes the flag, its help, its checks, and the typed
keyword in Python. Its class decides which commands take it (see commands.py).
"""

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from streamcall.config.builds import Build, ploidy_or_build
from streamcall.config.fields import (
    CALLING,
    FILTERS,
    INPUT,
    LARGEST,
    MODEL,
    OF_OUTPUTS,
    RUNNING,
    FilePath,
    Parsed,
    Rows,
    SavedProfile,
    checked,
    count,
    listing,
    number_or_path,
    option,
    option_set,
    sam_flags,
)
from streamcall.config.methods import METHODS, Method
from streamcall.config.outputs import OUTPUTS, SiteSet
from streamcall.config.presets import PRESETS
from streamcall.support.lengths import parse_length

if TYPE_CHECKING:
    from streamcall.support.sheet import Sheet

MOST_CONTAMINATION = 0.95
INFO_FIELDS = ("DP", "AC", "AN", "AF")
FORMAT_FIELDS = ("GT", "DP", "AD", "GQ", "PL", "GL", "GP", "AP", "AB", "AI", "DS")
IMPUTED_FIELDS = "GT DS GP DP AD PL"
_WINDOW = 1_000_000
BIN_SIZE = 200  # bases in which the evidence of repeats is counted


def _theta(help: str) -> Any:
    return option(None, CALLING, help, "X", float, within=(0.0, 0.5))


def _score(help: str) -> Any:
    return option(None, FILTERS, help, "X", float, within=(-1e6, 1e6))


@option_set
class ReadOptions:
    """Which reads and bases are used, and how the run goes about it."""

    reference: FilePath | None = option(
        None, INPUT, "reference genome; without it, MD tags give the reference", "FASTA", short="-f"
    )
    region: Sequence[str] = option(
        (),
        INPUT,
        "only CONTIG or CONTIG:START-END; may be repeated",
        "REGION",
        short="-r",
        repeats=True,
    )
    targets: FilePath | None = option(
        None, INPUT, "only the sites in this BED file or list", "FILE"
    )
    mask: FilePath | None = option(None, INPUT, "not the sites in this BED file or list", "FILE")
    sample: str | None = option(
        None, INPUT, "name the sample, and pool all reads in it (default: the header's SM)", "NAME"
    )

    min_mapq: int = count(20, FILTERS, "lowest mapping quality", most=255)
    min_baseq: int = count(13, FILTERS, "lowest stated base quality", most=93)
    min_length: int = count(0, FILTERS, "shortest read")
    max_depth: int = count(1000, FILTERS, "molecules to sample at a deeper site", 1, 10_000_000)
    trim5: int = count(0, FILTERS, "bases to ignore at each molecule's 5' end")
    trim3: int = count(0, FILTERS, "bases to ignore at each molecule's 3' end")
    min_pmds: float | None = _score("lowest damage score of a read; 3 removes most contamination")
    max_pmds: float | None = _score("highest damage score of a read")
    exclude_flags: Parsed[int | str, int] = option(
        0xF04,
        FILTERS,
        "drop reads with any of these (default: UNMAP,SECONDARY,QCFAIL,DUP,SUPPLEMENTARY)",
        "FLAGS",
        sam_flags,
        within=(0, 0xFFFF),
    )
    require_flags: Parsed[int | str, int] = option(
        0, FILTERS, "drop reads without all of these", "FLAGS", sam_flags, within=(0, 0xFFFF)
    )
    remove_duplicates: bool = option(
        False, FILTERS, "find the copies of each molecule, marked or not, and count them as one"
    )
    keep_duplicates: bool = option(False, FILTERS, "use reads that are flagged as duplicates")
    proper_pairs: bool = option(False, FILTERS, "drop paired reads that are not in a proper pair")
    keep_overlaps: bool = option(False, FILTERS, "count both mates where they overlap")
    keep_misaligned: bool = option(
        False,
        FILTERS,
        "believe the ends of reads, and the SNPs, that an indel would explain better",
    )
    no_site_filters: bool = option(
        False, FILTERS, "do not mark collapsed repeats, and count them in theta"
    )
    bias_correction: bool | None = option(
        None,
        FILTERS,
        "use a base only if the mapper would have kept its read with either allele "
        "(default: for --alleles, --haplotypes and the methods that draw one allele)",
        is_switch=True,
    )
    default_baseq: int | None = count(
        None, FILTERS, "use reads that have no qualities, with this one", most=93
    )

    seed: int = count(
        1, RUNNING, "seed of random draws, ties and the depth cap", most=(1 << 63) - 1
    )
    threads: int | None = count(
        None, RUNNING, "threads to work on (default: the usable cores, at most 4)", 1, 64
    )
    # No help text, so not listed: it never changes a result, and tests use it to prove that.
    buffer_size: int = count(2_000_000, RUNNING, "", 16, 1 << 26)


@option_set
class SampleOptions:
    """What is known of the samples before their reads are seen."""

    samples: Parsed[FilePath | Rows | None, "FilePath | Sheet | None"] = option(
        None,
        INPUT,
        "a table with sample, and any of file, population, sex and contamination; or that of qc",
        "FILE",
        by_sample=True,
    )
    contamination: Parsed[
        float | FilePath | Mapping[str, float] | Rows | None, "float | FilePath | Sheet | None"
    ] = option(
        None,
        MODEL,
        "allow for this share of reads from someone else, such as 0.1; or a table of streamcall qc",
        "X",
        number_or_path,
        within=(0.0, MOST_CONTAMINATION),
        takes_path=True,
        by_sample=True,
    )
    ploidy: Parsed[int | str, int] = option(
        2,
        MODEL,
        "the default ploidy, above 2 for gatk only; or by sex, for GRCh37, GRCh38 or T2T-CHM13",
        "N",
        ploidy_or_build,
        within=(1, 20),
    )
    haploid: Sequence[str] = listing((), MODEL, "these contigs are haploid", "CONTIGS")
    ploidy_file: FilePath | None = option(
        None, MODEL, "ploidy by region and sex, as for bcftools", "FILE"
    )
    sex: Parsed[Sequence[str] | FilePath | Mapping[str, str] | Rows, "Sequence[str] | Sheet"] = (
        listing(
            (),
            MODEL,
            "M or F, SAMPLE=M,SAMPLE=F, or a table, .fam or .ind; for ploidy and for those files",
            "SEX",
            by_sample=True,
        )
    )
    chromosomes: Sequence[str] = listing(
        (), MODEL, "contigs that are X, Y, Z, W or MT under other names, as X=NAME,Y=NAME", "NAMES"
    )


@option_set
class ModelOptions:
    """The models of damage, errors and variation, which `streamcall learn` finds for itself."""

    profile: FilePath | SavedProfile | None = option(
        None,
        MODEL,
        "damage and error rates: auto (the default: learn them from the reads), none, "
        f"{', '.join(PRESETS)}, a file, or a folder with SAMPLE.json for each sample",
        "PROFILE",
    )
    pmd: FilePath | None = option(
        None, MODEL, "damage, as a file or string of ATLAS, mapDamage or DamageProfiler", "MODEL"
    )
    recal: FilePath | None = option(
        None, MODEL, "error rates, as a file or string of ATLAS", "MODEL"
    )
    window: Parsed[int | str | None, int | None] = option(
        None,
        MODEL,
        "bases in each window of theta and the prior "
        "(default: 1M; for the prior, about that over the number of samples)",
        "N",
        parse_length,
        within=(1, LARGEST),
    )
    equal_base_freq: bool = option(False, MODEL, "fix each base frequency at 1/4")
    equal_rates: bool = option(
        False, MODEL, "fit theta as ATLAS does, with transitions no likelier than other changes"
    )
    frequencies: FilePath | None = option(
        None,
        MODEL,
        "allele frequencies of the contaminant's population: VCF with AF, a table, or ANGSD's",
        "FILE",
    )


@option_set
class ListOptions:
    """The list of sites, which checking and learning use as well as calling."""

    alleles: FilePath | None = option(
        None,
        CALLING,
        "call just these sites and alleles: VCF, BCF, .snp, .bim or ATLAS's table",
        "FILE",
    )


@option_set
class CallingOptions:
    """How genotypes are called and written."""

    method: str = option(
        "bayes",
        CALLING,
        "\n".join(
            ["(default: bayes)", *(f"{name}: {one.summary}" for name, one in METHODS.items())]
        ),
        "NAME",
        choices=tuple(METHODS),
    )
    prior: str | None = option(
        None,
        CALLING,
        "reference (the default of bayes), theta (blind to it), flat, or for gatk frequencies",
        "NAME",
        choices=("reference", "theta", "flat", "frequencies"),
    )
    theta: float | None = _theta("fix theta in the prior")
    default_theta: float | None = _theta("the theta that windows with little data lean on")
    ratio_threshold: float | None = option(
        None,
        CALLING,
        "multiallelic: the chi-squared that one more allele needs (default: 16)",
        "X",
        float,
        within=(0.0, 1e6),
    )
    hardy_weinberg: bool = option(
        False, CALLING, "seqem: keep genotype frequencies in Hardy-Weinberg proportions"
    )
    het_prior: float | None = option(
        None,
        CALLING,
        "maq: the prior of a heterozygote (default: 0.001)",
        "X",
        float,
        within=(1e-9, 0.5),
    )
    allele_reads: int | None = count(
        None, CALLING, "k-allele: the reads an allele needs (default: 3)", 1
    )
    indels: bool | None = option(
        None, CALLING, "also call insertions and deletions (default: for gatk only)", is_switch=True
    )
    all_sites: bool = option(False, CALLING, "write every covered site, not only variants")
    gvcf: bool = option(False, CALLING, "write GATK's gVCF, with blocks that cover every position")
    info_fields: Sequence[str] | None = listing(
        None, CALLING, f"any of {','.join(INFO_FIELDS)}, or none", "KEYS"
    )
    format_fields: Sequence[str] | None = listing(
        None, CALLING, f"in place of the method's own, any of {','.join(FORMAT_FIELDS)}", "KEYS"
    )
    no_alt_if_hom_ref: bool = option(False, CALLING, "show no ALT where none is called")
    no_triallelic: bool = option(False, CALLING, "call at most one ALT")
    no_transitions: bool = option(False, CALLING, "leave out transitions; listed ones are missing")
    double_haploid: bool = option(False, CALLING, "write haploid genotypes as 0/0 and 1/1")
    haplotypes: Parsed[FilePath | Sequence[FilePath], Sequence[str]] = option(
        (),
        CALLING,
        "impute and phase from this panel: VCF, BCF, packed, or a folder; may be repeated",
        "FILE",
        repeats=True,
        takes_path=True,
    )
    genetic_map: FilePath | None = option(
        None, CALLING, "for --haplotypes: a map, or a folder of them (default: 1 cM a Mb)", "FILE"
    )
    min_gp: float | None = option(
        None,
        CALLING,
        "a genotype with a lower posterior, such as 0.99, is missing",
        "X",
        float,
        within=(0.0, 1.0),
    )
    min_gq: int | None = count(None, CALLING, "a genotype with a lower GQ is missing", most=255)
    min_depth: int | None = count(None, CALLING, "a genotype with a lower DP is missing")

    population: Parsed[str | Mapping[str, str] | None, "str | Sheet | None"] = option(
        None,
        OF_OUTPUTS,
        "in .ind and .fam: for all, or SAMPLE=NAME,SAMPLE=NAME (default: the sample's name)",
        "NAME",
        by_sample=True,
    )
    consensus_depth: int | None = count(None, OF_OUTPUTS, "N under this depth (default: 2)", 1)
    consensus_quality: int | None = count(
        None, OF_OUTPUTS, "N under this phred-scaled posterior (default: 30)", most=255
    )
    consensus_iupac: bool = option(False, OF_OUTPUTS, "write heterozygotes as IUPAC codes")
    consensus_indels: bool = option(False, OF_OUTPUTS, "apply the homozygous calls of --indels")
    consensus_circle: Sequence[str] = listing(
        (), OF_OUTPUTS, "fold a lengthened circle back, as in chrM=16569", "NAME=N"
    )
    genotypes: FilePath | None = option(
        None,
        OF_OUTPUTS,
        "an EIGENSTRAT or PLINK set, whose people join --kinship; it needs no reads",
        "PREFIX",
    )
    kinship_baseline: float | None = option(
        None,
        OF_OUTPUTS,
        "the mismatch rate of unrelated people (default: the median pair's)",
        "X",
        float,
        within=(1e-6, 1.0),
    )
    ancestral: FilePath | None = option(
        None, OF_OUTPUTS, "the ancestor's bases, to unfold --saf and --sfs", "FASTA"
    )


@option_set
class Options(ListOptions, CallingOptions, SampleOptions, ModelOptions, ReadOptions):
    """The checked value of every option, and what follows from them."""

    # These are not options themselves.
    build: Build | None = None  # if --ploidy names one
    is_qc: bool = False  # the command is qc
    has_method: bool = True  # the command takes --method
    outputs: Mapping[str, str] = dataclasses.field(default_factory=dict)  # paths, as in OUTPUTS
    more_site_sets: frozenset[SiteSet] = frozenset()  # that their writers need
    tables: dict[str, "Sheet"] = dataclasses.field(default_factory=dict)  # a pipe is read only once

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if field.metadata:
                object.__setattr__(self, field.name, checked(field, getattr(self, field.name)))

    def table(self, name: str) -> "Sheet | None":
        """The rows of --samples or of --contamination, which are read when first asked for."""
        if (given := getattr(self, name)) is None or isinstance(given, float):
            return None
        if isinstance(given, str | os.PathLike) and name not in self.tables:
            from streamcall.support.sheet import read_sheet

            self.tables[name] = read_sheet(given, "" if name == "samples" else name)
        return self.tables.get(name, given)

    @property
    def sheet(self) -> "Sheet | None":
        return self.table("samples")

    @property
    def allows_contamination(self) -> bool:
        return self.contamination is not None or bool(
            self.sheet and self.sheet.has("contamination")
        )

    @property
    def calling_method(self) -> Method:
        return METHODS[self.method]

    @property
    def most_ploidy(self) -> int:
        """A command that calls nothing takes any ploidy that some method does."""
        methods = [self.calling_method] if self.has_method else METHODS.values()
        return max(method.most_ploidy for method in methods)

    @property
    def takes_ploidy(self) -> bool:
        """Whether some contigs may be haploid."""
        return "haploid" in self.calling_method.takes

    @property
    def chosen_prior(self) -> str | None:
        return self.prior or next(iter(self.calling_method.priors.split()), None)

    @property
    def calls_indels(self) -> bool:
        by_default = self.method == "gatk" and self.reference is not None
        return by_default if self.indels is None else self.indels

    @property
    def imputes(self) -> bool:
        return bool(self.haplotypes)

    @property
    def has_thresholds(self) -> bool:
        """Whether a genotype may be made missing after it is called."""
        return bool(self.min_gp or self.min_gq or self.min_depth)

    @property
    def needs_posteriors(self) -> bool:
        return bool(self.imputes or self.min_gp or {"GP", "AP"} & set(self.written_fields))

    @property
    def corrects_bias(self) -> bool:
        has_sites = self.alleles is not None or self.imputes
        by_default = has_sites or self.calling_method.draws_one_allele
        return by_default if self.bias_correction is None else self.bias_correction

    @property
    def doubts_mapper(self) -> bool:
        """Whether SNPs are weighed against a mapper's artefacts. Listed ones are known to vary."""
        return self.method == "bayes" and self.alleles is None and not self.keep_misaligned

    @property
    def vcf_sites(self) -> SiteSet:
        if self.gvcf:
            return SiteSet.EVERY_POSITION
        return SiteSet.COVERED if self.all_sites else SiteSet.VARIANTS

    @property
    def site_sets(self) -> frozenset[SiteSet]:
        return self.more_site_sets | {self.vcf_sites}

    @property
    def called_sites(self) -> SiteSet:
        """The sites that are called, which are enough for every output."""
        return max(self.site_sets)

    @property
    def calls_only_variants(self) -> bool:
        return self.called_sites == SiteSet.VARIANTS and self.alleles is None

    @property
    def learns(self) -> bool:
        return self.profile in (None, "auto") and self.pmd is None and self.recal is None

    @property
    def theta_window(self) -> int:
        return self.window or _WINDOW

    def prior_window(self, samples: int) -> int:
        """The bases that share a prior. They are held for all samples, so more get fewer.

        These windows start anew in each window of theta, and are of whole bins of repeats.
        """
        return self.window or math.ceil(_WINDOW / samples / BIN_SIZE) * BIN_SIZE

    @property
    def writes_qc(self) -> bool:
        return self.is_qc or "qc_output" in self.outputs

    @property
    def reports_checks(self) -> bool:
        """Whether some output reports sex and contamination."""
        return self.writes_qc or any(OUTPUTS[name].has_checks for name in self.outputs)

    @property
    def needs_theta(self) -> bool:
        """Whether all sites are read for theta. Listed ones vary too much to give it."""
        fits_prior = self.chosen_prior == "theta" and (
            self.theta is None or not self.equal_base_freq
        )
        is_asked_for = self.writes_qc or any(OUTPUTS[name].needs_all_sites for name in self.outputs)
        return self.alleles is None or self.imputes or is_asked_for or fits_prior

    @property
    def written_fields(self) -> list[str]:
        """The keys of FORMAT, with GT first as VCF wants."""
        usual = IMPUTED_FIELDS if self.imputes else self.calling_method.fields
        keys = self.format_fields or usual.split()
        return sorted(dict.fromkeys(key.upper() for key in keys), key=lambda key: key != "GT")

    def written_info(self, samples: int) -> list[str]:
        """The keys of INFO."""
        if self.info_fields is None:
            return [*INFO_FIELDS[: 1 if samples == 1 else 4], *self.calling_method.notes.split()]
        return [key.upper() for key in self.info_fields if key.lower() != "none"]

    @property
    def keeps_duplicates(self) -> bool:
        uses_marked = self.keep_duplicates or not self.exclude_flags & sam_flags("DUP")
        return uses_marked and not self.remove_duplicates

    @property
    def filters_by_damage(self) -> bool:
        return self.min_pmds is not None or self.max_pmds is not None

    @property
    def needs_reference_bases(self) -> bool:
        """Whether the reference's bases are needed even if nothing is called or learnt."""
        has_rows = self.writes_qc or "library_qc" in self.outputs
        return self.filters_by_damage or self.allows_contamination or has_rows

    @property
    def thread_count(self) -> int:
        usable = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
        return self.threads or min(usable or 1, 4)
