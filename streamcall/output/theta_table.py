"""Estimates of theta, as tab-separated text."""

import dataclasses
import math
from collections.abc import Iterable

from streamcall.config.options import Options
from streamcall.diversity.estimates import ThetaEstimate
from streamcall.diversity.windows import Window
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.outcome import Outcome
from streamcall.output.vcf.header import one_line
from streamcall.output.writer import Writer
from streamcall.reads.reader import Reader
from streamcall.summaries.theta import GenomeTheta
from streamcall.support.streams import to_bytes

_COLUMNS = [field.name for field in dataclasses.fields(ThetaEstimate)]
HEADING = ("\t".join(_COLUMNS) + "\n").encode()


class ThetaTable(Writer):
    summaries = (GenomeTheta,)

    def __init__(self, files: list[OrderedFile], reader: Reader, options: Options) -> None:
        super().__init__(files, reader, options)
        files[0].write(HEADING)

    def end_window(self, window: Window) -> None:
        self.files[0].write(format_estimates(window.estimates))

    def close(self, outcome: Outcome) -> None:
        self.files[0].write(format_estimates(outcome.summaries[GenomeTheta].estimates()))


def format_estimates(estimates: Iterable[ThetaEstimate]) -> bytes:
    rows = ([_cell(getattr(estimate, name)) for name in _COLUMNS] for estimate in estimates)
    return to_bytes("".join("\t".join(row) + "\n" for row in rows))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else f"{value + 0.0:.6g}"
    return one_line(str(value))
