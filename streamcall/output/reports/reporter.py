"""The reporting stage as a whole: gather as the run goes, and write at its end."""

import contextlib
import json
from collections.abc import Callable

import numpy as np

from streamcall.config.options import Options
from streamcall.diversity.estimates import Estimator, ThetaEstimate
from streamcall.diversity.windows import Window
from streamcall.output import theta_table
from streamcall.output.destination import side_file
from streamcall.output.outcome import Outcome
from streamcall.output.reports.multiqc import custom_content
from streamcall.output.reports.statistics import Document, statistics
from streamcall.pileup.pileup import Pileup

_MOST_ESTIMATES = 10_000  # past these, every other window is let go


def _json(document: Document) -> bytes:
    return (json.dumps(document, indent=1) + "\n").encode()


def _page(document: Document) -> bytes:
    from streamcall.output.reports.page import format_page  # matplotlib is slow to import

    return format_page(document)


_FORMATS: dict[str, Callable[[Document], bytes]] = {
    "stats": _json,
    "multiqc": lambda document: _json(custom_content(document)),
    "report": _page,
}


class Reporter:
    def __init__(
        self,
        options: Options,
        estimator: Estimator,
        warnings: list[str],
        files: contextlib.ExitStack,
    ) -> None:
        """Its files get their final names when ``files`` closes without an error."""
        self._estimator, self._warnings = estimator, warnings
        self._reports = [
            (files.enter_context(side_file(path)), format)
            for name, format in _FORMATS.items()
            if (path := getattr(options, name)) is not None
        ]
        self._write_theta = None
        if options.theta_output is not None:
            self._write_theta = files.enter_context(side_file(options.theta_output))
            self._write_theta(theta_table.HEADING)
        self._depths = np.zeros((len(estimator.samples), 1), np.int64)
        self._windows: list[list[ThetaEstimate]] = []
        self._window_count, self._window_step = 0, 1

    def add_pileup(self, pileup: Pileup) -> None:
        if self._reports and len(pileup.loci):
            depths = pileup.depths
            more = max(int(depths.max()) + 1 - self._depths.shape[1], 0)
            self._depths = np.pad(self._depths, ((0, 0), (0, more)))
            for total, own in zip(self._depths, depths, strict=True):
                total += np.bincount(own, minlength=len(total))

    def add_window(self, window: Window, estimates: list[ThetaEstimate] | None = None) -> None:
        """Its ``estimates`` are made here, if they are wanted and not given."""
        is_kept = bool(self._reports) and self._window_count % self._window_step == 0
        self._window_count += 1
        if not (is_kept or self._write_theta):
            return
        estimates = estimates or self._estimator.of_window(window)
        if self._write_theta:
            self._write_theta(theta_table.format_estimates(estimates))
        if is_kept:
            self._windows.append(estimates)
            if len(self._windows) > max(_MOST_ESTIMATES // len(self._depths), 2):
                self._windows, self._window_step = self._windows[::2], 2 * self._window_step

    def finish(self, outcome: Callable[[], Outcome], command: str) -> None:
        if not (self._reports or self._write_theta):
            return
        result = outcome()
        if self._write_theta:
            self._write_theta(theta_table.format_estimates(result.genomes))
        windows = [estimate for estimates in self._windows for estimate in estimates]
        document = statistics(result, windows, self._window_step, self._depths)
        document |= {"command": command, "warnings": self._warnings}
        for write, format in self._reports:
            write(format(document))
