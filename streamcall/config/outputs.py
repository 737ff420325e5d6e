"""The table of outputs. Each line makes a flag, a keyword in Python, and a writer in the run."""

import dataclasses
import functools
from enum import IntEnum
from typing import Any, NamedTuple

from streamcall.config.fields import MORE_OUTPUTS, REPORTING, FilePath, option, option_set


class SiteSet(IntEnum):
    """The sites that an output has records for. Each set holds those before it.

    With --alleles, every set is the listed sites.
    """

    NONE = 0
    VARIANTS = 1
    COVERED = 2
    EVERY_POSITION = 3  # a stretch without reads is one record, with a length


class Output(NamedTuple):
    """What the rest of the run must know of an output before its writer is imported."""

    writer: str  # FILE:CLASS in output/
    help: str
    metavar: str = "FILE"
    endings: tuple[str, ...] = ("",)  # each is added to the option's value to name a file
    has_snp_rows: bool = False  # so it needs two alleles at a site, and a ploidy of at most 2
    beside: tuple[str, ...] = ()  # other writers that come with it, and open their own files
    needs_all_sites: bool = False  # even with --alleles, if only to find the repeats
    compresses: bool = False  # its files itself
    by_site: bool = False  # it has values for each site, so tiles must be smaller
    has_checks: bool = False  # it reports sex and contamination
    one_sample: bool = False
    compares_samples: bool = False  # so it needs several


def _output(*about: Any, group: str = MORE_OUTPUTS, **more: Any) -> Any:
    """The field that declares an output. It takes the fields of ``Output``."""
    output = Output(*about, **more)
    return option(None, group, output.help, output.metavar, output=output)


_report = functools.partial(_output, group=REPORTING)


def _snp_table(writer: str, help: str, *endings: str) -> Any:
    beside = ("tables.janno:Janno", "tables.poseidon:Package", "tables.shallow_calls:ShallowCalls")
    return _output(
        writer, help, "PREFIX", endings, has_snp_rows=True, beside=beside, has_checks=True
    )


@option_set
class CallingOutputs:
    """What calling can write beside the VCF."""

    eigenstrat: FilePath | None = _snp_table(
        "tables.eigenstrat:Eigenstrat",
        "also write .geno, .snp, .ind and .janno",
        ".geno",
        ".snp",
        ".ind",
    )
    plink: FilePath | None = _snp_table(
        "tables.plink:Plink", "also write .bed, .bim, .fam and .janno", ".bed", ".bim", ".fam"
    )
    beagle: FilePath | None = _output(
        "tables.beagle:Beagle",
        "also write likelihoods for PCAngsd or NGSadmix",
        has_snp_rows=True,
    )
    theta_output: FilePath | None = _output(
        "theta_table:ThetaTable",
        "also write the table of `streamcall theta`",
        needs_all_sites=True,
    )
    consensus: FilePath | None = _output(
        "sequences.consensus:Consensus",
        "also write each sample's FASTA",
        needs_all_sites=True,
        by_site=True,
    )
    kinship: FilePath | None = _output(
        "kinship_table:KinshipTable",
        "also write how each pair is related, at the sites of --alleles",
        by_site=True,
        compares_samples=True,
        needs_all_sites=True,
    )
    roh: FilePath | None = _output(
        "roh_table:RohTable",
        "also write runs of homozygosity",
        needs_all_sites=True,
        by_site=True,
    )
    saf: FilePath | None = _output(
        "saf:Saf",
        "also write likelihoods of allele counts, for realSFS or winsfs",
        "PREFIX",
        (".saf.gz", ".saf.pos.gz", ".saf.idx"),
        needs_all_sites=True,
        compresses=True,
        by_site=True,
    )
    sfs: FilePath | None = _output(
        "sfs:Sfs", "also write the site frequency spectrum", needs_all_sites=True, by_site=True
    )
    psmcfa: FilePath | None = _output(
        "sequences.psmcfa:Psmcfa",
        "also write PSMC's input",
        needs_all_sites=True,
        by_site=True,
        one_sample=True,
    )


@option_set
class QcOutput:
    """A report that `streamcall qc` has for its main output."""

    qc_output: FilePath | None = _report(
        "qc_table:QcTable", "also write the table of `streamcall qc`", has_checks=True
    )


@option_set
class Reports:
    """Outputs that need no calls, so `streamcall theta` and `streamcall qc` write them too."""

    report: FilePath | None = _report(
        "reports.page:Page",
        "a page with the findings, and plots of them",
        "HTML",
        has_checks=True,
    )
    stats: FilePath | None = _report(
        "reports.statistics:Statistics",
        "the same numbers, for programs",
        "JSON",
        has_checks=True,
    )
    multiqc: FilePath | None = _report(
        "reports.multiqc:MultiQc",
        "a row for MultiQC",
        "NAME_mqc.json",
        has_checks=True,
    )
    library_qc: FilePath | None = _report(
        "library_table:LibraryTable",
        "a row as in `streamcall qc` for each library, and whether it matches the others",
        needs_all_sites=True,
        has_checks=True,
    )
    multiqc_tables: FilePath | None = _report(
        "reports.multiqc_tables:MultiQcTables",
        "files that MultiQC shows as damage curves, lengths and sex",
        "FOLDER",
        endings=(),
        needs_all_sites=True,
    )


OUTPUTS: dict[str, Output] = {
    field.name: field.metadata["output"]
    for outputs in (CallingOutputs, QcOutput, Reports)
    for field in dataclasses.fields(outputs)
}
