"""Which options each command takes, and the one way to make checked Options."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

from streamcall.config.builds import build_named
from streamcall.config.conflicts import refuse_conflicts
from streamcall.config.fields import GROUPS, checked, option_set
from streamcall.config.genotype_files import genotype_files
from streamcall.config.option_sets import (
    CallingOptions,
    ListOptions,
    ModelOptions,
    ReadOptions,
    SampleOptions,
)
from streamcall.config.options import Options
from streamcall.config.outputs import OUTPUTS, CallingOutputs, QcOutput, Reports
from streamcall.errors import UsageError


# Under each heading of --help, the options of a later base come first.
@option_set
class LearnKeywords(ListOptions, SampleOptions, ReadOptions): ...


@option_set
class QcKeywords(Reports, ListOptions, SampleOptions, ModelOptions, ReadOptions): ...


@option_set
class ThetaKeywords(Reports, QcOutput, SampleOptions, ModelOptions, ReadOptions): ...


@option_set
class CallKeywords(CallingOutputs, CallingOptions, ListOptions, ThetaKeywords): ...


_KEYWORDS: dict[str, Any] = {
    "call": CallKeywords,
    "theta": ThetaKeywords,
    "qc": QcKeywords,
    "learn": LearnKeywords,
}
_OF_MAPQ = {"reference", "profile", "pmd", "recal", "threads", "buffer_size"}


def option_fields(command: str) -> list[dataclasses.Field[Any]]:
    """The options and outputs that a command takes, in the order of its --help."""
    if command == "mapq":
        return [field for field in option_fields("call") if field.name in _OF_MAPQ]
    if command == "workflow":
        return option_fields("call")
    fields = dataclasses.fields(_KEYWORDS[command])
    return sorted(fields, key=lambda field: GROUPS.index(field.metadata["group"]))


def make_options(command: str, given: Mapping[str, Any]) -> Options:
    """Check what was given for a command, by flags or by keywords, and fill in the rest."""
    taken = {field.name: field for field in option_fields(command)}
    if unknown := given.keys() - taken:
        raise UsageError(f"{min(unknown)} is not an option here; see docs/reference/options.md")
    paths = {name: checked(taken[name], given[name]) for name in OUTPUTS if name in given}
    if build := build_named(str(given.get("ploidy"))):
        given = {**given, "ploidy": 2, "build": build}
    if isinstance(given.get("sex"), os.PathLike):
        given = {**given, "sex": [os.fspath(given["sex"])]}
    options = Options(
        is_qc=command == "qc",
        has_method="method" in taken,
        outputs={name: os.fspath(path) for name, path in paths.items() if path is not None},
        **{name: value for name, value in given.items() if name not in OUTPUTS},
    )
    if options.genotypes is not None and options.alleles is None and "kinship" in options.outputs:
        options = dataclasses.replace(options, alleles=genotype_files(options.genotypes).snps)
    refuse_conflicts(options)
    return options
