"""Every option of a run, defined once: the command line and the Python API are built from this."""

import contextlib
import dataclasses
import math
import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from streamcall.config.conflicts import flag_of, refuse_conflicts
from streamcall.config.methods import METHODS, Method
from streamcall.config.presets import PRESETS
from streamcall.errors import UsageError
from streamcall.output.tables import TABLES
from streamcall.support.lengths import parse_length

if TYPE_CHECKING:
    from streamcall.model.profile import Profile

FilePath = str | os.PathLike[str]

INPUT, MODEL, CALLING, FILTERS, RUNNING = "input", "model", "calling", "filters", "running"
OUTPUTS, REPORTS = "more outputs", "reports"
INFO_FIELDS = ("DP", "AC", "AN", "AF")
FORMAT_FIELDS = ("GT", "DP", "AD", "GQ", "PL", "GL", "GP", "AP", "AB", "AI")
_LARGEST = (1 << 31) - 1
_FLAG_NAMES = (
    "PAIRED PROPER_PAIR UNMAP MUNMAP REVERSE MREVERSE READ1 READ2 "
    "SECONDARY QCFAIL DUP SUPPLEMENTARY"
)


def sam_flags(text: str) -> int:
    """A number, or names as samtools spells them: ``0x400`` or ``DUP,QCFAIL``."""
    if text[:1].isdigit():
        return int(text, 0)
    return sum({1 << _FLAG_NAMES.split().index(name) for name in text.upper().split(",")})


def _option(
    default: Any,
    group: str,
    help: str,
    metavar: str = "",
    parse: Callable[[str], Any] = str,
    **more: Any,
) -> Any:
    """``more`` may hold ``short``, ``choices``, ``within`` (an inclusive range), ``repeats``,
    ``is_list``, and ``is_switch`` for one that has --no-NAME too."""
    metadata = {"group": group, "help": help, "metavar": metavar, "parse": parse, **more}
    return dataclasses.field(default=default, metadata=metadata)


def _count(default: Any, group: str, help: str, least: int = 0, most: int = _LARGEST) -> Any:
    return _option(default, group, help, "N", int, within=(least, most))


def _theta(help: str) -> Any:
    return _option(None, CALLING, help, "X", float, within=(0.0, 0.5))


def _list(default: Any, group: str, help: str, metavar: str) -> Any:
    """Given as a list, or with commas between the entries."""
    return _option(default, group, help, metavar, is_list=True)


def _score(help: str) -> Any:
    return _option(None, FILTERS, help, "X", float, within=(-1e6, 1e6))


@dataclass(frozen=True, kw_only=True)
class Options:
    reference: FilePath | None = _option(
        None, INPUT, "reference genome; without it, MD tags give the reference", "FASTA", short="-f"
    )
    region: Sequence[str] = _option(
        (),
        INPUT,
        "only CONTIG or CONTIG:START-END; may be repeated",
        "REGION",
        short="-r",
        repeats=True,
    )
    targets: FilePath | None = _option(None, INPUT, "only the sites in this file", "BED")
    mask: FilePath | None = _option(None, INPUT, "not the sites in this file", "BED")
    sample: str | None = _option(
        None, INPUT, "name the sample, and pool all reads in it (default: the header's SM)", "NAME"
    )

    profile: "FilePath | Profile | None" = _option(
        None,
        MODEL,
        "damage and error rates: auto (the default: learn them from the reads), none, "
        f"{', '.join(PRESETS)}, a file, or a folder with SAMPLE.json for each sample",
        "PROFILE",
    )
    pmd: FilePath | None = _option(
        None, MODEL, "damage, as a file or string of ATLAS, mapDamage or DamageProfiler", "MODEL"
    )
    recal: FilePath | None = _option(
        None, MODEL, "error rates, as a file or string of ATLAS", "MODEL"
    )
    window: int | None = _option(
        None,
        MODEL,
        "bases in each window of theta and the prior "
        "(default: 1M; in calling, divided by the number of samples)",
        "N",
        parse_length,
        within=(1, _LARGEST),
    )
    equal_base_freq: bool = _option(False, MODEL, "fix each base frequency at 1/4")
    equal_rates: bool = _option(
        False, MODEL, "fit theta as ATLAS does, with transitions no likelier than other changes"
    )

    ploidy: int = _count(
        2, MODEL, "of every site that no other option sets; above 2 for gatk only", 1, 20
    )
    haploid: Sequence[str] = _list((), MODEL, "these contigs are haploid", "CONTIGS")
    ploidy_file: FilePath | None = _option(
        None, MODEL, "ploidy by region and sex, as for bcftools", "FILE"
    )
    sex: Sequence[str] = _list(
        (),
        MODEL,
        "M or F, or SAMPLE=M,SAMPLE=F; for --ploidy-file and the .ind and .fam files",
        "SEX",
    )

    method: str = _option(
        "bayes",
        CALLING,
        "; ".join(f"{name}: {method.summary}" for name, method in METHODS.items()),
        "NAME",
        choices=tuple(METHODS),
    )
    prior: str | None = _option(
        None,
        CALLING,
        "reference (the default of bayes), theta (blind to it), flat, or for gatk frequencies",
        "NAME",
        choices=("reference", "theta", "flat", "frequencies"),
    )
    theta: float | None = _theta("fix theta in the prior")
    default_theta: float | None = _theta("the theta that windows with little data lean on")
    ratio_threshold: float | None = _option(
        None,
        CALLING,
        "multiallelic: the chi-squared that one more allele needs (default: 16)",
        "X",
        float,
        within=(0.0, 1e6),
    )
    hardy_weinberg: bool = _option(False, CALLING, "seqem: hold the genotype frequencies to it")
    het_prior: float | None = _option(
        None,
        CALLING,
        "maq: the prior of a heterozygote (default: 0.001)",
        "X",
        float,
        within=(1e-9, 0.5),
    )
    allele_reads: int | None = _count(
        None, CALLING, "k-allele: the reads an allele needs (default: 3)", 1
    )
    indels: bool | None = _option(
        None, CALLING, "also call insertions and deletions (default: for gatk only)", is_switch=True
    )
    all_sites: bool = _option(False, CALLING, "write every covered site, not only variants")
    gvcf: bool = _option(False, CALLING, "write GATK's gVCF, with blocks that cover every position")
    alleles: FilePath | None = _option(
        None,
        CALLING,
        "call just these sites and alleles: VCF, BCF, .snp, .bim or ATLAS's table",
        "FILE",
    )
    info_fields: Sequence[str] | None = _list(
        None, CALLING, f"any of {','.join(INFO_FIELDS)}, or none", "KEYS"
    )
    format_fields: Sequence[str] | None = _list(
        None, CALLING, f"in place of the method's own, any of {','.join(FORMAT_FIELDS)}", "KEYS"
    )
    no_alt_if_hom_ref: bool = _option(False, CALLING, "show no ALT where none is called")
    no_triallelic: bool = _option(False, CALLING, "call at most one ALT")
    no_transitions: bool = _option(False, CALLING, "leave out transitions; listed ones are missing")
    double_haploid: bool = _option(False, CALLING, "write haploid genotypes as 0/0 and 1/1")

    eigenstrat: FilePath | None = _option(
        None, OUTPUTS, "also write .geno, .snp and .ind", "PREFIX"
    )
    plink: FilePath | None = _option(None, OUTPUTS, "also write .bed, .bim and .fam", "PREFIX")
    beagle: FilePath | None = _option(
        None, OUTPUTS, "also write likelihoods for PCAngsd or NGSadmix", "FILE"
    )
    theta_output: FilePath | None = _option(
        None, OUTPUTS, "also write the table of `streamcall theta`", "FILE"
    )
    population: str | None = _option(
        None, OUTPUTS, "in .ind and .fam (default: the sample's name)", "NAME"
    )

    report: FilePath | None = _option(
        None, REPORTS, "a page with plots of damage, qualities, depth and theta", "HTML"
    )
    stats: FilePath | None = _option(None, REPORTS, "the same numbers, for programs", "JSON")
    multiqc: FilePath | None = _option(None, REPORTS, "a row for MultiQC", "NAME_mqc.json")

    min_mapq: int = _count(20, FILTERS, "lowest mapping quality", most=255)
    min_baseq: int = _count(13, FILTERS, "lowest stated base quality", most=93)
    min_length: int = _count(0, FILTERS, "shortest read")
    max_depth: int = _count(1000, FILTERS, "molecules to sample at a deeper site", 1, 10_000_000)
    trim5: int = _count(0, FILTERS, "bases to ignore at each molecule's 5' end")
    trim3: int = _count(0, FILTERS, "bases to ignore at each molecule's 3' end")
    min_pmds: float | None = _score("lowest damage score of a read; 3 removes most contamination")
    max_pmds: float | None = _score("highest damage score of a read")
    exclude_flags: int = _option(
        0xF04,
        FILTERS,
        "drop reads with any of these (default: UNMAP,SECONDARY,QCFAIL,DUP,SUPPLEMENTARY)",
        "FLAGS",
        sam_flags,
        within=(0, 0xFFFF),
    )
    require_flags: int = _option(
        0, FILTERS, "drop reads without all of these", "FLAGS", sam_flags, within=(0, 0xFFFF)
    )
    keep_duplicates: bool = _option(False, FILTERS, "use reads that are flagged as duplicates")
    proper_pairs: bool = _option(False, FILTERS, "drop paired reads that are not in a proper pair")
    keep_overlaps: bool = _option(False, FILTERS, "count both mates where they overlap")
    keep_misaligned: bool = _option(
        False, FILTERS, "believe the ends of reads that fit a nearby indel better"
    )
    default_baseq: int | None = _count(
        None, FILTERS, "use reads that have no qualities, with this one", most=93
    )

    seed: int = _count(
        1, RUNNING, "seed of random draws, ties and the depth cap", most=(1 << 63) - 1
    )
    threads: int | None = _count(None, RUNNING, "(default: the usable cores, at most 4)", 1, 64)
    # No help text, so not listed: it never changes a result, and tests use it to prove that.
    buffer_size: int = _count(2_000_000, RUNNING, "", 16, 1 << 26)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                object.__setattr__(self, field.name, _checked(field, value))
        refuse_conflicts(self)

    @property
    def calling_method(self) -> Method:
        return METHODS[self.method]

    @property
    def chosen_prior(self) -> str | None:
        return self.prior or next(iter(self.calling_method.priors.split()), None)

    @property
    def calls_indels(self) -> bool:
        by_default = self.method == "gatk" and self.reference is not None
        return by_default if self.indels is None else self.indels

    @property
    def snp_tables(self) -> dict[str, str]:
        """The path or prefix of each that is wanted."""
        return {name: str(path) for name in TABLES if (path := getattr(self, name)) is not None}

    @property
    def writes_only_variants(self) -> bool:
        return not (self.all_sites or self.gvcf or self.alleles is not None)

    @property
    def writes_reports(self) -> bool:
        return any(path is not None for path in (self.report, self.stats, self.multiqc))

    @property
    def learns(self) -> bool:
        return self.profile in (None, "auto") and self.pmd is None and self.recal is None

    def window_for(self, samples: int) -> int:
        """When calling, a window's sites are held for all samples."""
        return self.window or max(1_000_000 // samples, 1)

    @property
    def needs_theta(self) -> bool:
        """KnownAlleles sites are chosen for varying, so theta is not estimated from them alone."""
        fits_prior = self.chosen_prior == "theta" and (
            self.theta is None or not self.equal_base_freq
        )
        return self.alleles is None or self.theta_output is not None or fits_prior

    @property
    def written_fields(self) -> list[str]:
        """Of FORMAT. VCF wants GT first."""
        keys = self.format_fields or self.calling_method.fields.split()
        return sorted(dict.fromkeys(key.upper() for key in keys), key=lambda key: key != "GT")

    def written_info(self, samples: int) -> list[str]:
        if self.info_fields is None:
            return [*INFO_FIELDS[: 1 if samples == 1 else 4], *self.calling_method.notes.split()]
        return [key.upper() for key in self.info_fields if key.lower() != "none"]

    @property
    def more_outputs(self) -> list[str]:
        paths = [path + end for name, path in self.snp_tables.items() for end in TABLES[name]]
        files = (self.theta_output, self.report, self.stats, self.multiqc)
        return paths + [str(path) for path in files if path is not None]

    @property
    def filters_by_damage(self) -> bool:
        return self.min_pmds is not None or self.max_pmds is not None

    @property
    def thread_count(self) -> int:
        usable = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
        return self.threads or min(usable or 1, 4)


def _checked(field: dataclasses.Field[Any], value: Any) -> Any:
    """The value in the one type that kernels are compiled for."""
    flag, choices = flag_of(field.name), field.metadata.get("choices")
    if choices and value not in choices:
        raise UsageError(f"{flag}: {value!r} is unknown; choose from {', '.join(choices)}")
    if isinstance(field.default, bool) or field.metadata.get("is_switch"):
        if value not in (True, False):
            raise UsageError(f"{flag}: {value!r} is neither True nor False; give one of those")
        return bool(value)
    if field.metadata.get("is_list") or field.metadata.get("repeats"):
        entries = [value] if isinstance(value, str) or not isinstance(value, Iterable) else [*value]
        if not all(isinstance(entry, str) for entry in entries):
            raise UsageError(f"{flag}: {value!r} is not text; give a string or a list of strings")
        if field.metadata.get("repeats"):
            return tuple(entries)
        entries = value.split(",") if isinstance(value, str) else entries
        return tuple(dict.fromkeys(filter(None, (entry.strip() for entry in entries))))
    if "within" not in field.metadata:
        # A Profile is known by its method, since importing it would take Numba.
        is_profile = field.name == "profile" and hasattr(value, "to_json")
        is_path = isinstance(value, os.PathLike) and field.metadata["metavar"] != "NAME"
        if not (isinstance(value, str) or is_path or is_profile):
            raise UsageError(f"{flag}: {value!r} is not text; give a string")
        return value
    if isinstance(value, str):  # as on the command line
        with contextlib.suppress(ValueError):
            value = field.metadata["parse"](value)
    least, most = field.metadata["within"]
    kind = numbers.Real if isinstance(least, float) else numbers.Integral
    if not isinstance(value, kind) or math.isnan(value) or not least <= value <= most:
        what = "a number" if kind is numbers.Real else "a whole number"
        raise UsageError(f"{flag}: {value!r} is out of range; give {what} from {least} to {most}")
    return type(least)(value)


def make_options(command: str, given: dict[str, Any]) -> Options:
    if unknown := given.keys() - {field.name for field in option_fields(command)}:
        raise UsageError(f"{min(unknown)} is not an option here; see docs/options.md")
    return Options(**given)


# The groups and the single options that each command does not take.
_LEFT_OUT = {
    "call": (),
    "theta": (CALLING, OUTPUTS),
    "learn": (CALLING, OUTPUTS, REPORTS, MODEL),
    "workflow": (REPORTS, *TABLES, "population"),
}


def option_fields(command: str) -> list[dataclasses.Field[Any]]:
    return [
        field
        for field in dataclasses.fields(Options)
        if not {field.name, field.metadata["group"]} & set(_LEFT_OUT[command])
    ]
