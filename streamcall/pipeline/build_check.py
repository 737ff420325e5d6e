"""Notice a list of sites that is for another genome build.

In the right build, one of a SNP's two alleles is nearly always the reference's base. In the wrong
one, that holds for only half of the SNPs, by chance. One contig alone may be wrong too: two
sequences of the human mitochondrion are in use.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from streamcall.errors import Counted, InputError, warn
from streamcall.genome.contigs import POSITION_BITS
from streamcall.support.arrays import Flags, Integers, Table


class _Counts(NamedTuple):
    compared: int = 0
    unfit: int = 0
    not_snps: int = 0


class BuildCheck:
    """Counts the listed sites that lack the reference's base, and stops a run with too many."""

    _FEWEST_UNFIT, _MOST_UNFIT = 5, 0.2
    # A run is stopped early only for a plainer share, and at fixed counts, as tiles vary.
    _STEP, _PLAINLY_UNFIT = 2000, 0.35
    _LEAST_RATE, _SURE = 0.01, math.log(1e6)

    def __init__(self, source: str, contigs: list[str], *, calls_indels: bool) -> None:
        self._source, self._contigs, self._calls_indels = source, contigs, calls_indels
        self._counts = _Counts()
        self._by_contig: dict[int, Integers] = defaultdict(lambda: np.zeros(2, int))

    def add(self, table: Table, listed: Table) -> None:
        """Take in some sites, and their rows of KNOWN_ALLELES if they have any."""
        if len(listed):
            compared = listed["is_snp"] & table["has_reference_base"]
            is_called = listed["is_snp"] | listed["is_indel"] & self._calls_indels
            more = (compared, compared & (table["allowed"] == 0), ~is_called)
            self._judge_steps(more[1][compared])
            self._counts = _Counts(*(np.sum(more, axis=1) + self._counts).tolist())
            self._by_contig[int(table["locus"][0]) >> POSITION_BITS] += np.sum(more[:2], axis=1)

    def finish(self) -> None:
        self._judge(self._counts.compared, self._counts.unfit, self._MOST_UNFIT)
        for contig, counts in self._by_contig.items():
            self._judge_contig(self._contigs[contig], *counts.tolist())
        source = f"{self._source}: "
        if count := self._counts.unfit:
            warn(Counted(source, count, " sites lack the reference's base, so are left uncalled"))
        if count := self._counts.not_snps:
            kinds = "SNPs or short indels" if self._calls_indels else "SNPs"
            warn(Counted(source, count, f" sites are not {kinds}, so are left uncalled"))

    def _judge_steps(self, is_unfit: Flags) -> None:
        """Judge at each step among the next sites that are compared."""
        compared, unfit, _ = self._counts
        for end in range(self._STEP - compared % self._STEP, len(is_unfit) + 1, self._STEP):
            self._judge(compared + end, unfit + int(is_unfit[:end].sum()), self._PLAINLY_UNFIT)

    def _judge(self, compared: int, unfit: int, most: float) -> None:
        if unfit >= self._FEWEST_UNFIT and unfit > most * compared:
            raise InputError(
                f"{self._source}: at {unfit:,} of {compared:,} sites, neither allele is the "
                "reference's base; use a list for this genome build, on the forward strand"
            )

    def _judge_contig(self, name: str, compared: int, unfit: int) -> None:
        """Refuse a contig on which half of the sites are unfit, and not as few as elsewhere."""
        rate = (self._counts.unfit - unfit + 1) / (self._counts.compared - compared + 100)
        rate = min(max(rate, self._LEAST_RATE), 0.5)
        evidence = -unfit * math.log(2 * rate) - (compared - unfit) * math.log(2 * (1 - rate))
        if unfit > self._MOST_UNFIT * compared and evidence > self._SURE:
            raise InputError(
                f"{self._source}: on {name}, neither allele is the reference's at {unfit:,} of "
                f"{compared:,} sites, so they seem to be of another sequence or strand; "
                "remove them from the list"
            )
