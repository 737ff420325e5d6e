"""Notice a list of sites that is for another genome build.

In the right build, one of a SNP's two alleles is nearly always the reference's base. In the wrong
one, that holds for only half of the SNPs, by chance.
"""

from typing import NamedTuple

import numpy as np

from streamcall.errors import InputError, warn
from streamcall.likelihood.sites import Sites


class _Counts(NamedTuple):
    compared: int = 0
    unfit: int = 0
    not_snps: int = 0


class BuildCheck:
    _ENOUGH, _FEWEST_UNFIT, _MOST_UNFIT = 2000, 5, 0.2

    def __init__(self, source: str, *, calls_indels: bool) -> None:
        self._source, self._calls_indels = source, calls_indels
        self._counts = _Counts()

    def add(self, sites: Sites) -> None:
        if len(sites.listed.table):
            is_snp = sites.listed.table["is_snp"]
            compared = is_snp & sites.table["has_reference_base"]
            is_called_indel = sites.listed.table["is_indel"] & self._calls_indels
            more = (compared, compared & (sites.table["allowed"] == 0), ~(is_snp | is_called_indel))
            self._counts = _Counts(*(np.sum(more, axis=1) + self._counts).tolist())
            if self._counts.compared >= self._ENOUGH:
                self._judge()

    def finish(self) -> None:
        self._judge()
        if count := self._counts.unfit:
            warn(f"{self._source}: {count:,} sites lack the reference's base, so are left uncalled")
        if count := self._counts.not_snps:
            warn(f"{self._source}: {count:,} sites are not SNPs, so are left uncalled")

    def _judge(self) -> None:
        compared, unfit, _ = self._counts
        if unfit >= self._FEWEST_UNFIT and unfit > self._MOST_UNFIT * compared:
            raise InputError(
                f"{self._source}: at {unfit:,} of {compared:,} sites, neither allele is the "
                "reference's base; use a list for this genome build, on the forward strand"
            )
