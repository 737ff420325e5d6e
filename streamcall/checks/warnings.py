"""Warn where the reads are at odds with what a run has assumed, and of what it could not tell."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from streamcall.checks.contamination.from_known_snps import ignores_frequencies, wrong_build
from streamcall.checks.contamination_warnings import (
    contaminated,
    contaminated_mitochondrion,
    unbounded_contamination,
)
from streamcall.checks.findings import Findings
from streamcall.checks.same_person import mix_up
from streamcall.checks.sex import CAPTURED, SHOTGUN, UNKNOWN
from streamcall.config.builds import BUILDS
from streamcall.errors import list_names, warn
from streamcall.genome.ploidy import haploid_remedy
from streamcall.genome.sexes import plain_sex
from streamcall.summaries.coverage import Coverage
from streamcall.summaries.known_snps import KnownSnps
from streamcall.summaries.summary import warn_of_samples
from streamcall.summaries.theta import GenomeTheta


def _contradicted_sex(found: Findings) -> str:
    if Coverage not in found.summaries or {found.given_sex, found.sex.letter} != {"M", "F"}:
        return ""
    options, sheet = found.summaries.setup.options, found.summaries.setup.options.sheet
    in_sheet = sheet and sheet.values(
        "sex", [found.name], lambda word: plain_sex(word) in "MF" or None
    )
    if not (options.sex or in_sheet):
        return (
            f"--ploidy-file has rules for {found.given_sex} only, but the reads are "
            f"{found.sex.karyotype}; give --sex, or look for a mix-up of samples"
        )
    return (
        f"{'--samples' if in_sheet else '--sex'} says {found.given_sex}, but the reads are "
        f"{found.sex.karyotype}; correct it, or look for a mix-up of samples"
    )


def _mixed_libraries(found: Findings) -> str:
    return mix_up(found.same_person)


def _partly_captured(found: Findings) -> str:
    """Only the jobs that are asked for theta or a row take a sample's libraries apart."""
    summaries = found.summaries
    if GenomeTheta not in summaries or found.index in summaries.split_samples:
        return ""
    bases = {library.name: sex.rates.basis for library, sex in found.library_sexes.items()}
    captured = sorted(name for name in bases if bases[name] == CAPTURED)
    if not (captured and SHOTGUN in bases.values()):
        return ""
    return (
        f"the reads of {list_names(captured)} lie in piles, as after capture, which raises theta; "
        "`streamcall qc` and `streamcall theta` leave them out"
    )


def _diploid_x(found: Findings) -> str:
    if Coverage not in found.summaries or not found.sex.has_one_x:
        return ""
    coverage, x = found.summaries[Coverage], found.sex.rates.system[0]
    if coverage.setup.options.calling_method.draws_one_allele or _contradicted_sex(found):
        return ""
    if (coverage.ploidy[coverage.stretches.kinds == x, found.index] == 2).mean() <= 0.5:
        return ""
    options, contigs, samples, *_ = coverage.setup
    own = np.unique(coverage.stretches.contigs[coverage.stretches.kinds == x]).tolist()
    remedy = haploid_remedy(options, [contigs.names[one] for one in own], in_all=len(samples) == 1)
    builds = (one.name for one in BUILDS if one.x_length == contigs.lengths[own[0]])
    is_free = options.ploidy_file is None and options.build is None and options.takes_ploidy
    if (build := next(builds, None)) and found.sex.letter == "M" and is_free:
        sex = "--sex M" if len(samples) == 1 else "and each sample's sex with --sex"
        remedy = f"give --ploidy {build} {sex}"
    return (
        f"the reads are {found.sex.karyotype}, but {x} is taken for diploid, which makes false "
        f"heterozygotes and lowers theta; {remedy}"
    )


def _wrong_frequencies(found: Findings) -> str:
    if not ignores_frequencies(found.summaries[KnownSnps], found.index):
        return ""
    return (
        "the reads' alleles do not follow --frequencies, so contamination may be misjudged; "
        "check that those are of ALT, and of this species"
    )


def _unknown_sex(found: Findings) -> str:
    return f"sex is unknown, as {found.sex.note}" if found.sex.karyotype == UNKNOWN else ""


def _other_unknowns(found: Findings) -> str:
    notes = [
        f"{name} is unknown, as {found.notes[name]}"
        for name in ("depth", "damage_5p")
        if name in found.notes
    ]
    return "; and ".join(notes)


def _doubtful_heterozygosity(found: Findings) -> str:
    doubt = "" if GenomeTheta in found.summaries else found.notes.get("heterozygosity", "")
    if math.isnan(found.row.heterozygosity):
        return doubt.replace("theta", "heterozygosity", 1)
    return doubt


def _doubtful_runs(found: Findings) -> str:
    return found.runs.note if found.runs else ""


def _doubtful_imputation(found: Findings) -> str:
    return found.imputation.note if found.imputation else ""


Check = Callable[[Findings], str]
WITHOUT_READS: tuple[Check, ...] = (_doubtful_imputation, _doubtful_runs)
OF_ANY_RUN: tuple[Check, ...] = (
    _mixed_libraries,
    _contradicted_sex,
    _wrong_frequencies,
    *WITHOUT_READS,
)
# Where those or theta are the result.
OF_GENOTYPES: tuple[Check, ...] = (
    _diploid_x,
    _partly_captured,
    contaminated,
    contaminated_mitochondrion,
)
OF_ROWS: tuple[Check, ...] = (
    _unknown_sex,
    unbounded_contamination,
    _other_unknowns,
    _doubtful_heterozygosity,
)
OF_ROWS_ALONE: tuple[Check, ...] = (contaminated, contaminated_mitochondrion)


def warn_of_findings(findings: Sequence[Findings], checks: Sequence[Check]) -> None:
    """Run each check on each sample, and give one warning for each check that finds something."""
    summaries = findings[0].summaries
    if KnownSnps in summaries and (problem := wrong_build(summaries[KnownSnps])):
        warn(problem)
    for check in checks:
        found = [(one.name, words) for one in findings if (words := check(one))]
        warn_of_samples(found, [one.name for one in findings])
