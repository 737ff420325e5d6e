"""How far each sample's imputed genotypes can be trusted."""

import math
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from streamcall.summaries.summary import Needs, Setup, Summary
from streamcall.support.arrays import Floats, Integers, columns

if TYPE_CHECKING:
    from streamcall.imputation.sample import ImputedSites

COMMON = 0.05  # the least frequency of the minor allele
_MISFITS = np.array([0, 0.005, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1])
_SURE = 8  # the log likelihood by which a misfit must beat a harmless one
_HARMLESS_MISFIT, _MOST_DISCORDANCE, _MOST_MISSING = 0.02, 0.18, 0.05
_FEW_COVERED, _THIN = 100, 200  # common SNPs with reads: in all, and for each cM

_SUMS = columns(
    sites=np.int64,
    imputed=np.int64,
    covered=np.int64,
    covered_common=np.int64,
    centimorgans=np.float64,
    errors=np.float64,  # expected, as are the next
    right_variants=np.float64,
    logs=(np.float64, len(_MISFITS)),
)


class ImputationFacts(NamedTuple):
    """What --stats says of one sample, at the panel's SNPs that vary."""

    sites: int
    imputed_sites: int
    covered_sites: int
    covered_common_per_cm: float
    expected_discordance: float  # errors, over errors and right calls with an ALT
    misfit: float  # the share of sites whose reads follow the frequencies, not the haplotypes
    note: str  # why not to trust them

    def __str__(self) -> str:
        if math.isnan(self.expected_discordance):
            return f"{self.imputed_sites:,} of {self.sites:,} SNPs; expected discordance unknown"
        return (
            f"{self.imputed_sites:,} SNPs, {self.covered_sites:,} with reads; "
            f"expected discordance {self.expected_discordance:.1%}"
        )


class ImputationFit(Summary[None]):
    """Sums over each sample's imputed SNPs."""

    needs = Needs.IMPUTED

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._sums = np.zeros(len(setup.samples), _SUMS)

    def add_imputed(self, sample_index: int, sites: "ImputedSites") -> None:
        sums, minor = self._sums[sample_index], np.minimum(sites.frequencies, 1 - sites.frequencies)
        is_counted = sites.is_snp & (sites.ploidy > 0) & (minor > 0)
        sums["sites"] += np.count_nonzero(is_counted)
        if sites.imputed is None:
            return
        is_counted &= ~np.isnan(sites.imputed.chances[:, 0])
        if not is_counted.any():
            return
        none, one, two = sites.imputed.chances[is_counted].T.astype(float)
        is_covered = is_counted & (sites.likelihoods[:, 0] != sites.likelihoods[:, 2])
        common = np.flatnonzero(is_covered & (minor >= COMMON))
        sums["imputed"] += len(none)
        sums["covered"] += np.count_nonzero(is_covered)
        sums["covered_common"] += len(common)
        sums["centimorgans"] += np.ptp(sites.centimorgans[is_counted])
        variant = np.maximum(one, two)
        sums["errors"] += np.maximum(1 - np.maximum(none, variant), 0).sum()
        sums["right_variants"] += variant[variant > none].sum()
        sums["logs"] += _misfit_logs(sites, sites.imputed.predicted, common)

    def merge(self, other: Self) -> None:
        for name in _SUMS.names or ():
            self._sums[name] += other._sums[name]

    def facts(self, sample_index: int) -> ImputationFacts:
        sums = self._sums[sample_index]
        counts = int(sums["sites"]), int(sums["imputed"]), int(sums["covered"])
        density = float(sums["covered_common"] / (sums["centimorgans"] or math.nan))
        if (common := sums["covered_common"]) < _FEW_COVERED:
            note = f"{common} of the panel's common SNPs have reads, too few to impute from"
            return ImputationFacts(*counts, density, math.nan, math.nan, note)
        discordance = float(sums["errors"] / (sums["errors"] + sums["right_variants"] or math.nan))
        misfit = float(_MISFITS[sums["logs"].argmax()])
        facts = ImputationFacts(*counts, density, discordance, misfit, "")
        misfits = sums["logs"].max() - sums["logs"][_MISFITS <= _HARMLESS_MISFIT].max() > _SURE
        return facts._replace(note="; and ".join(filter(None, _doubts(facts, misfits=misfits))))


def _misfit_logs(sites: "ImputedSites", predicted: Floats, rows: Integers) -> Floats:
    """The log likelihood of each share of sites at which the other sites foretell nothing."""
    alt, likelihoods = sites.frequencies[rows].astype(float), sites.likelihoods[rows]
    paired = alt * (1 - alt) * (sites.ploidy[rows] == 2)
    by_frequency = np.column_stack([1 - alt - paired, 2 * paired, alt - paired])
    plain, copied = ((one * likelihoods).sum(axis=1) for one in (by_frequency, predicted[rows]))
    return np.log(copied[:, None] + _MISFITS * (plain - copied)[:, None] + 1e-30).sum(axis=0)


def _doubts(facts: ImputationFacts, *, misfits: bool) -> list[str]:
    doubts, density = [], f"{facts.covered_common_per_cm:,.0f} common SNPs for each cM"
    if misfits:
        doubts.append(
            f"the panel fits badly: at about {facts.misfit:.0%} of the common SNPs the reads "
            "ignore the haplotypes around them, so errors will exceed the expected; "
            "check contamination with `streamcall qc`, and that the panel suits the sample"
        )
    if facts.expected_discordance > _MOST_DISCORDANCE:
        share = f"the expected discordance is {facts.expected_discordance:.0%}"
        doubts.append(
            f"too few sites are covered: reads lie on only {density}, and {share}; "
            "use --min-gp 0.99, or --method random-base"
            if facts.covered_common_per_cm < _THIN
            else f"the panel fits badly: reads lie on {density}, yet {share}; "
            "use a larger panel, or one that is closer to the sample"
        )
    if (missing := facts.sites - facts.imputed_sites) > _MOST_MISSING * facts.sites:
        doubts.append(
            f"{missing:,} of the panel's {facts.sites:,} SNPs are missing, as no read is near them"
        )
    return doubts
