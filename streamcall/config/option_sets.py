"""Every option of a run, but for the outputs.

A field here is all that declares one: it makes the flag, its help, its checks, and the typed
keyword in Python. Its class decides which commands take it (see commands.py).
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from streamcall.config.builds import ploidy_or_build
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
    count,
    listing,
    number_or_path,
    option,
    option_set,
    sam_flags,
)
from streamcall.config.methods import METHODS
from streamcall.config.presets import PRESETS
from streamcall.support.lengths import parse_length

if TYPE_CHECKING:
    from streamcall.support.sheet import Sheet

MOST_CONTAMINATION = 0.95
INFO_FIELDS = ("DP", "AC", "AN", "AF")
FORMAT_FIELDS = ("GT", "DP", "AD", "GQ", "PL", "GL", "GP", "AP", "AB", "AI", "DS")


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
