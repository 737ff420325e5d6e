"""Options that do not go together. One that would have no effect is refused, never ignored."""

import dataclasses
import importlib.util
import os
from collections.abc import Iterable
from pathlib import Path
from typing import get_args, get_origin

from streamcall.config.fields import FILTERS, flag_of
from streamcall.config.genotype_files import genotype_files
from streamcall.config.methods import METHOD_OPTIONS, METHODS
from streamcall.config.options import IMPUTED_FIELDS, Options
from streamcall.config.outputs import OUTPUTS
from streamcall.errors import UsageError
from streamcall.support.files import is_device
from streamcall.support.overwriting import InputFiles, given_twice, identity_of

_PMDS = "min_pmds max_pmds"
_OF_CONSENSUS = (
    "consensus_depth consensus_quality consensus_iupac consensus_indels consensus_circle"
)
_OF_READS = (
    "sample contamination frequencies profile pmd recal window equal_base_freq equal_rates "
    "all_sites gvcf"
)
_TABLES = " ".join(name for name, output in OUTPUTS.items() if output.has_snp_rows)


def refuse_conflicts(options: Options) -> None:
    method = options.calling_method
    with_method = f"with --method {options.method}"
    has_haploids = options.ploidy == 1 or options.haploid or options.ploidy_file or options.build
    # When, which options, and the words for it.
    rules = [
        (options.remove_duplicates, "keep_duplicates", "with --remove-duplicates"),
        (options.profile is not None, "pmd recal", "with --profile"),
        (options.profile == "none", _PMDS, "with --profile none"),
        (options.recal is not None and options.pmd is None, _PMDS, "with --recal alone"),
        (
            True,
            " ".join(name for name in METHOD_OPTIONS.split() if name not in method.takes.split()),
            with_method,
        ),
        (options.prior not in method.priors.split(), "prior", with_method),
        (options.prior == "frequencies" and options.alleles is None, "prior", "without --alleles"),
        (options.prior == "flat", "theta default_theta", "with --prior flat"),
        (
            not (options.allows_contamination or options.reports_checks),
            "frequencies",
            "without --contamination or --qc-output",
        ),
        (options.theta is not None, "default_theta", "with --theta"),
        (options.alleles is not None, "no_alt_if_hom_ref no_triallelic", "with --alleles"),
        (
            options.imputes,
            "gvcf all_sites no_alt_if_hom_ref no_triallelic consensus_indels",
            "with --haplotypes",
        ),
        (not options.imputes, "genetic_map", "without --haplotypes"),
        (options.no_alt_if_hom_ref, _TABLES, "with --no-alt-if-hom-ref"),
        (
            options.gvcf,
            f"alleles all_sites format_fields no_alt_if_hom_ref {_TABLES}",
            "with --gvcf",
        ),
        (options.gvcf, "no_transitions no_triallelic double_haploid", "with --gvcf"),
        (options.gvcf, "min_gp min_gq min_depth", "with --gvcf"),
        (not (has_haploids or method.draws_one_allele), "double_haploid", "without haploid calls"),
        (
            not options.outputs.keys() & {"eigenstrat", "plink"},
            "population",
            "without --eigenstrat or --plink",
        ),
        ("consensus" not in options.outputs, _OF_CONSENSUS, "without --consensus"),
        (not options.calls_indels, "consensus_indels", "without --indels"),
        (options.ploidy != 2, "consensus_iupac", f"with --ploidy {options.ploidy}"),
        (options.ploidy != 2, "kinship roh saf sfs psmcfa", f"with --ploidy {options.ploidy}"),
        ("kinship" not in options.outputs, "kinship_baseline genotypes", "without --kinship"),
        (not options.outputs.keys() & {"saf", "sfs"}, "ancestral", "without --saf or --sfs"),
    ]
    for applies, names, words in rules:
        for name in names.split() if applies else []:
            value = options.outputs.get(name) if name in OUTPUTS else getattr(options, name)
            if not any(value is unset for unset in (None, False, ())):
                raise UsageError(f"{flag_of(name)} has no effect {words}; {_remedy(name, words)}")
    least_ploidy = 1 if options.takes_ploidy else 2
    if not least_ploidy <= options.ploidy <= options.most_ploidy:
        other = "bayes" if options.ploidy == 1 else "gatk"
        raise UsageError(
            f"--ploidy {options.ploidy} is not possible {with_method}; use --method {other}"
        )
    if options.build and least_ploidy == 2:
        raise UsageError(
            f"--ploidy {options.build.name} is not possible {with_method}; leave it out"
        )
    if options.indels and options.reference is None:
        raise UsageError("--indels needs the reference around each indel; give -f")
    if options.indels and "AP" in options.written_fields:
        raise UsageError(
            "--format-fields: there is no AP with --indels, as it is of the four bases"
        )
    if "kinship" in options.outputs and options.alleles is None:
        raise UsageError(
            "--kinship needs SNPs that are known to vary; give --alleles or --genotypes"
        )
    if options.gvcf and options.reference is None:
        raise UsageError("--gvcf needs the reference where there are no reads; give -f")
    if "report" in options.outputs:
        require_extra("--report", "matplotlib", "report")
    if not options.outputs.get("multiqc", "_mqc.json").endswith("_mqc.json"):
        raise UsageError("--multiqc: MultiQC finds only names that end in _mqc.json; give one")
    for name in ("sample", "population"):
        if isinstance(text := getattr(options, name), str) and not (
            text.strip() and text.isprintable()
        ):
            raise UsageError(f"{flag_of(name)}: give a name without tabs or line breaks")
    fields, words = f"{method.fields} {method.more_fields}", with_method
    if options.imputes:
        fields, words = f"{IMPUTED_FIELDS} GQ GL AB AI", "with --haplotypes"
    elif "DS" in options.written_fields:
        words = "without --haplotypes"
    _refuse_fields("--format-fields", options.written_fields, fields, words)
    _refuse_fields(
        "--info-fields", options.written_info(1), f"DP AC AN AF {method.notes}", with_method
    )


def refuse_without_reads(options: Options) -> None:
    """Refuse what gVCFs cannot give."""
    if options.reference is None:
        raise UsageError("calls from gVCFs need the reference; give -f")
    if options.calling_method.needs_reads:
        raise UsageError(
            f"--method {options.method} needs reads, but the inputs are gVCFs; "
            "give the reads, or use --method multiallelic"
        )
    if options.ploidy > 2:
        raise UsageError("--ploidy above 2 needs reads, but the inputs are gVCFs; give the reads")
    given = [
        field.name
        for field in dataclasses.fields(options)
        if field.metadata.get("group") == FILTERS or field.name in _OF_READS.split()
        if getattr(options, field.name) != field.default
    ]
    given += [
        name
        for name in options.outputs
        if not (OUTPUTS[name].has_snp_rows or (name == "roh" and options.imputes))
    ]
    for name in given:
        if name == "bias_correction" and not options.bias_correction:
            name = f"no_{name}"
        raise UsageError(
            f"{flag_of(name)} needs reads, but the inputs are gVCFs; "
            "leave it out, or give it to the runs that read the reads"
        )


def _remedy(name: str, words: str) -> str:
    """For an option that has no effect. The other of the two may be a default, or absent."""
    if words.startswith("with --method"):
        takers = [method for method, about in METHODS.items() if name in about.takes.split()]
        return "leave it out" + (f", or use --method {takers[0]}" if takers else "")
    return "leave it out" if words.startswith("without") else "leave one out"


def require_extra(feature: str, package: str, extra: str) -> None:
    if importlib.util.find_spec(package) is None:
        raise UsageError(
            f"{feature} needs {package}; run `pip install {package}`, "
            f"or install streamcall with its extra [{extra}]"
        )


def _refuse_fields(flag: str, keys: Iterable[str], known: str, words: str) -> None:
    for key in keys:
        if key not in known.split():
            raise UsageError(
                f"{flag}: there is no {key} {words}; choose from {','.join(known.split())}"
            )


def files_named_by(options: Options) -> list[str]:
    """Each value that is read as a file or a folder, if one has that name."""
    given: list[object] = [] if options.genotypes is None else [*genotype_files(options.genotypes)]
    for field in dataclasses.fields(options):
        if _admits_paths(field.type) and field.name != "genotypes":
            value = getattr(options, field.name)
            given += value if isinstance(value, tuple) else [value]
    return [os.fspath(one) for one in given if isinstance(one, str | os.PathLike)]


def _admits_paths(annotation: object) -> bool:
    return get_origin(annotation) is os.PathLike or any(map(_admits_paths, get_args(annotation)))


def refuse_overwriting(
    options: Options, reads: Iterable[object], outputs: list[str], stdout: object = None
) -> None:
    """Refuse, before any work, an output that is an input, an input's index or another output.

    ``outputs`` are the main ones; ``stdout`` is given if the main output goes there.
    Files whose names show only later are checked as they join the run's ``Drafts``.
    """
    inputs = InputFiles([*reads, *files_named_by(options)])
    if role := inputs.role_of(stdout):
        raise UsageError(f"stdout goes to a file that is also {role}; send it to another")
    more = [path + end for name, path in options.outputs.items() for end in OUTPUTS[name].endings]
    folders = [path for name, path in options.outputs.items() if not OUTPUTS[name].endings]
    seen, redirected = {*map(os.path.realpath, folders)}, identity_of(stdout)
    for output in outputs + more:
        if os.path.isdir(output):
            raise UsageError(f"{output}: is a folder; give a file name")
        inputs.refuse(output)
        if (real := os.path.realpath(output)) in seen and real != os.devnull:
            raise given_twice(output)
        if redirected and redirected == identity_of(output) and not is_device(Path(output)):
            raise UsageError(f"{output}: is also where stdout goes; choose another name")
        seen.add(real)
