"""Which options each command takes, and the one way to make checked Options."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

from streamcall.config.builds import BUILDS
from streamcall.config.conflicts import refuse_conflicts
from streamcall.config.fields import checked, option
from streamcall.config.options import (
    CALLING,
    GROUPS,
    MODEL,
    MORE_OUTPUTS,
    OF_OUTPUTS,
    REPORTING,
    Options,
)
from streamcall.config.outputs import OUTPUTS, REPORTS
from streamcall.errors import UsageError

_OUTPUT_FIELDS = dataclasses.fields(
    dataclasses.make_dataclass(
        "Outputs",
        [
            (
                name,
                Any,
                option(None, REPORTING if name in REPORTS else MORE_OUTPUTS, one.help, one.metavar),
            )
            for name, one in OUTPUTS.items()
        ],
    )
)
_FIELDS = sorted(
    (field for field in (*_OUTPUT_FIELDS, *dataclasses.fields(Options)) if field.metadata),
    key=lambda field: GROUPS.index(field.metadata["group"]),
)
_OF_MAPQ = {"reference", "profile", "pmd", "recal", "threads", "buffer_size"}
# The groups and the single options that each command does not take.
_LEFT_OUT = {
    "call": set(),
    "theta": {CALLING, MORE_OUTPUTS, OF_OUTPUTS},
    "qc": {CALLING, MORE_OUTPUTS, OF_OUTPUTS, "qc_output"},
    "learn": {CALLING, MORE_OUTPUTS, OF_OUTPUTS, REPORTING, MODEL},
    "workflow": {name for name, one in OUTPUTS.items() if not one.in_workflow},
    "mapq": {field.name for field in _FIELDS} - _OF_MAPQ,
}
# Taken although their groups are not: they say which sites to use, and how.
_PUT_BACK = {
    "learn": {"alleles", "ploidy", "haploid", "ploidy_file", "sex", "chromosomes", "contamination"},
    "qc": {"alleles"},
}


def option_fields(command: str) -> list[dataclasses.Field[Any]]:
    left_out, put_back = _LEFT_OUT[command], _PUT_BACK.get(command, set())
    return [
        one
        for one in _FIELDS
        if one.name in put_back or not {one.name, one.metadata["group"]} & left_out
    ]


def make_options(command: str, given: Mapping[str, Any]) -> Options:
    taken = {field.name for field in option_fields(command)}
    if unknown := given.keys() - taken:
        raise UsageError(f"{min(unknown)} is not an option here; see docs/reference/options.md")
    paths = {field.name: checked(field, given.get(field.name)) for field in _OUTPUT_FIELDS}
    if build := BUILDS.get(str(given.get("ploidy")).lower()):
        given = {**given, "ploidy": 2, "build": build}
    if isinstance(given.get("sex"), os.PathLike):
        given = {**given, "sex": [os.fspath(given["sex"])]}
    options = Options(
        is_qc=command == "qc",
        has_method="method" in taken,
        outputs={name: os.fspath(path) for name, path in paths.items() if path is not None},
        **{name: value for name, value in given.items() if name not in OUTPUTS},
    )
    refuse_conflicts(options)
    return options
