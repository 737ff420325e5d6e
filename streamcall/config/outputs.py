"""The table of outputs. Each line makes a flag, a keyword in Python, and a writer in the run."""

from enum import IntEnum
from typing import Annotated, NamedTuple, TypedDict, get_type_hints

from streamcall.config.fields import FilePath


class SiteSet(IntEnum):
    """The sites that an output has records for. Each set holds those before it.

    With --alleles, every set is the listed sites.
    """

    NONE = 0
    VARIANTS = 1
    COVERED = 2
    EVERY_POSITION = 3  # a stretch without reads is one record, with a length


class Output(NamedTuple):
    writer: str  # FILE:CLASS in output/
    help: str
    metavar: str = "FILE"
    endings: tuple[str, ...] = ("",)  # each is added to the option's value to name a file
    has_snp_rows: bool = False  # so it needs two alleles at a site, and a ploidy of at most 2
    in_workflow: bool = True  # its parts and summaries add up over shards
    beside: str = ""  # another writer that comes with it, and opens its own files
    needs_all_sites: bool = False  # even with --alleles, if only to find the repeats
    compresses: bool = False  # its files itself
    by_site: bool = False  # it has values for each site, so tiles must be smaller
    has_checks: bool = False  # it reports sex and contamination
    one_sample: bool = False
    compares_samples: bool = False  # so it needs several


def _snp_table(writer: str, help: str, *endings: str) -> Output:
    return Output(
        writer,
        help,
        "PREFIX",
        endings,
        has_snp_rows=True,
        beside="tables.janno:Janno",
        has_checks=True,
    )


class OutputKeywords(TypedDict, total=False):
    """What calling can write beside the VCF."""

    eigenstrat: Annotated[
        FilePath | None,
        _snp_table(
            "tables.eigenstrat:Eigenstrat",
            "also write .geno, .snp, .ind and .janno",
            ".geno",
            ".snp",
            ".ind",
        ),
    ]
    plink: Annotated[
        FilePath | None,
        _snp_table(
            "tables.plink:Plink", "also write .bed, .bim, .fam and .janno", ".bed", ".bim", ".fam"
        ),
    ]
    beagle: Annotated[
        FilePath | None,
        Output(
            "tables.beagle:Beagle",
            "also write likelihoods for PCAngsd or NGSadmix",
            has_snp_rows=True,
        ),
    ]
    theta_output: Annotated[
        FilePath | None,
        Output(
            "theta_table:ThetaTable",
            "also write the table of `streamcall theta`",
            needs_all_sites=True,
        ),
    ]
    consensus: Annotated[
        FilePath | None,
        Output(
            "sequences.consensus:Consensus",
            "also write each sample's FASTA",
            needs_all_sites=True,
            by_site=True,
        ),
    ]
    kinship: Annotated[
        FilePath | None,
        Output(
            "kinship_table:KinshipTable",
            "also write how each pair is related, at the sites of --alleles",
            by_site=True,
            compares_samples=True,
            needs_all_sites=True,
        ),
    ]
    roh: Annotated[
        FilePath | None,
        Output(
            "roh_table:RohTable",
            "also write runs of homozygosity",
            needs_all_sites=True,
            by_site=True,
        ),
    ]
    saf: Annotated[
        FilePath | None,
        Output(
            "saf:Saf",
            "also write likelihoods of allele counts, for realSFS or winsfs",
            "PREFIX",
            (".saf.gz", ".saf.pos.gz", ".saf.idx"),
            needs_all_sites=True,
            compresses=True,
            by_site=True,
        ),
    ]
    sfs: Annotated[
        FilePath | None,
        Output(
            "sfs:Sfs", "also write the site frequency spectrum", needs_all_sites=True, by_site=True
        ),
    ]
    psmcfa: Annotated[
        FilePath | None,
        Output(
            "sequences.psmcfa:Psmcfa",
            "also write PSMC's input",
            needs_all_sites=True,
            by_site=True,
            one_sample=True,
        ),
    ]


class QcOutputKeywords(TypedDict, total=False):
    """A report that `streamcall qc` has for its main output."""

    qc_output: Annotated[
        FilePath | None,
        Output("qc_table:QcTable", "also write the table of `streamcall qc`", has_checks=True),
    ]


class ReportKeywords(TypedDict, total=False):
    """These need no calls, so `streamcall theta` and `streamcall qc` write them too."""

    report: Annotated[
        FilePath | None,
        Output(
            "reports.page:Page",
            "a page with the findings, and plots of them",
            "HTML",
            has_checks=True,
            in_workflow=False,
        ),
    ]
    stats: Annotated[
        FilePath | None,
        Output(
            "reports.statistics:Statistics",
            "the same numbers, for programs",
            "JSON",
            has_checks=True,
            in_workflow=False,
        ),
    ]
    multiqc: Annotated[
        FilePath | None,
        Output(
            "reports.multiqc:MultiQc",
            "a row for MultiQC",
            "NAME_mqc.json",
            in_workflow=False,
            has_checks=True,
        ),
    ]
    multiqc_tables: Annotated[
        FilePath | None,
        Output(
            "reports.multiqc_tables:MultiQcTables",
            "files that MultiQC shows as damage curves, lengths and sex",
            "FOLDER",
            endings=(),
            needs_all_sites=True,
        ),
    ]


def _table_of(keywords: type) -> dict[str, Output]:
    hints = get_type_hints(keywords, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items()}


REPORTS = _table_of(QcOutputKeywords) | _table_of(ReportKeywords)
OUTPUTS = _table_of(OutputKeywords) | REPORTS
