"""The numbers of a run, as the document that --stats writes and the other reports show."""

import dataclasses
import json
import math
from enum import IntEnum
from typing import Any

import numpy as np

from streamcall._version import __version__
from streamcall.checks.findings import FOR_ROW
from streamcall.output.outcome import Outcome
from streamcall.output.writer import Writer
from streamcall.pileup.pileup import BaseStatus
from streamcall.reads.filters import ReadStatus
from streamcall.summaries.summary import Document
from streamcall.summaries.table import reported_summaries
from streamcall.summaries.theta import ThetaByWindow
from streamcall.support.arrays import Integers

FORMAT, SCHEMA_VERSION = "streamcall-stats", 1
_CALLS = ("variants", "heterozygous", "missing", "indels")
# These go last, for whoever reads the file by eye.
_LONG_LISTS = ("libraries", "contigs", "reads_by_length", "read_groups", "windows")


class Statistics(Writer):
    """Writes --stats. A subclass shows the same document another way, in ``format_document``."""

    summaries = (*reported_summaries(), *FOR_ROW)

    def close(self, outcome: Outcome) -> None:
        self.files[0].write(self.format_document(statistics(outcome)))

    def format_document(self, document: Document) -> bytes:
        return (json.dumps(document, indent=1) + "\n").encode()


def statistics(outcome: Outcome) -> Document:
    """The document of --stats, in JSON's types."""
    document = {
        "format": FORMAT,
        "schema_version": SCHEMA_VERSION,
        "streamcall_version": __version__,
        "reads": _filter_counts(ReadStatus, outcome.read_counts),
        "bases": _filter_counts(BaseStatus, outcome.pileups.filter_counts),
        "covered_sites": outcome.pileups.covered,
        "repeat_sites": outcome.repeats and outcome.repeats.sites,
        "window_step": outcome.summaries[ThetaByWindow].step,
        "samples": [_sample(outcome, index) for index in range(len(outcome.samples))],
        "command": outcome.command,
        "warnings": outcome.warnings,
    }
    return for_json(document)


def _sample(outcome: Outcome, sample_index: int) -> Document:
    models, calls = outcome.models[sample_index], outcome.calls
    sample: Document = {"name": outcome.samples[sample_index], "profile": models.description}
    sample["qc"] = dataclasses.asdict(outcome.findings[sample_index].row)
    sample["libraries"] = [*map(dataclasses.asdict, outcome.findings[sample_index].libraries)]
    if runs := outcome.findings[sample_index].runs:
        sample["roh"] = {"share": runs.share, "heterozygosity_outside": runs.heterozygosity}
        sample["roh"]["runs"] = [one._asdict() for one in runs.stretches]
    if facts := outcome.findings[sample_index].imputation:
        sample["imputation"] = facts._asdict()
    for kind in reported_summaries():
        result = outcome.summaries[kind].result(sample_index)
        assert not result.keys() & sample.keys(), f"{kind.__name__} repeats another summary's key"
        sample |= result
    sample["calls"] = None
    if calls:
        counts = {key: getattr(calls, key)[sample_index] for key in _CALLS}
        sample["calls"] = {"sites": calls.sites} | counts
    sample["read_groups"] = [
        {"name": group["name"], "profile": models.describe_own(group["name"])} | group
        for group in sample["read_groups"]
    ]
    return dict(sorted(sample.items(), key=lambda item: item[0] in _LONG_LISTS))


def _filter_counts(statuses: type[IntEnum], counts: Integers) -> Document:
    return {"total": counts.sum()} | {status.name.lower(): counts[status] for status in statuses}


def for_json(value: Any) -> Any:
    """A value in JSON's types: six digits as in the theta table, and None for NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: for_json(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(one) for one in value]
    if isinstance(value, float):
        return float(f"{value + 0.0:.6g}") if math.isfinite(value) else None
    return value
