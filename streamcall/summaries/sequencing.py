"""What was sequenced of each library, before any filter: see reads/tally.py."""

from typing import Self

import numpy as np

from streamcall.reads.samples import ReadGroup
from streamcall.reads.tally import GROUP_COUNTS
from streamcall.summaries.summary import Needs, Setup, Summary
from streamcall.support.arrays import Row, Table


class Sequencing(Summary[None]):
    """Each read group's records, mapped or not, and the copies of its molecules."""

    needs = Needs.READ_COUNTS

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.by_group: dict[ReadGroup, Row] = {}  # of GROUP_COUNTS

    def take(self, by_group: dict[ReadGroup, Row]) -> None:
        """Take the counts of a pass that has ended, and fill the setup's ``read_counts``."""
        self.by_group = by_group
        for group, counts in by_group.items():
            self.setup.read_counts[group.sample] += counts["by_status"]

    def merge(self, other: Self) -> None:
        for group, counts in other.by_group.items():
            own = self.by_group.get(group)
            self.by_group[group] = counts if own is None else _sum_of([own, counts])

    def by_library(self, sample_index: int) -> dict[str, Table]:
        """The GROUP_COUNTS of each of a sample's libraries, with a row for each input."""
        found: dict[str, dict[int, list[Row]]] = {}
        for group, counts in self.by_group.items():
            if group.sample == sample_index:
                found.setdefault(group.library, {}).setdefault(group.source, []).append(counts)
        return {name: np.array([*map(_sum_of, found[name].values())]) for name in sorted(found)}


def _sum_of(rows: list[Row]) -> Row:
    """Rows of GROUP_COUNTS, whose columns are all of one type, added up."""
    counts = np.array(rows, GROUP_COUNTS).view(np.int64).reshape(len(rows), -1)
    return counts.sum(axis=0).view(GROUP_COUNTS)[0]
