"""The genotype prior of each window, as log P(genotype | class of site)."""

import math
from collections.abc import Callable

import numpy as np

from streamcall.diversity.histogram import BIN_ROW
from streamcall.diversity.reference_prior import (
    PSEUDO_SITES,
    Freedom,
    fit_variation,
    reference_prior,
)
from streamcall.diversity.theta import FREE, ThetaModel, fit_theta, heterozygosity_of
from streamcall.diversity.windows import Window
from streamcall.errors import warn
from streamcall.jit import kernel
from streamcall.likelihood.sites import Sites
from streamcall.model.variation import Variation
from streamcall.support.arrays import Floats, Table, join_tables
from streamcall.support.dna import BASE_OF_CLASS, CLASSES, FIRST_ALLELE, GENOTYPES, SECOND_ALLELE, N

# A window with fewer takes the fallback as it is. Unless the error rates are exact, only sites with
# three reads count.
MIN_SITES = 1000
_INDELS_PER_SNP = 1 / 8
_EQUAL = np.full(4, 0.25)

# Listed sites with two, one and no REF alleles, as on a genotyping array. They count as 20 sites.
_PSEUDO_COUNTS = np.array([12.0, 5.0, 3.0])
_OTHER_ALLELES = (
    2
    - np.equal.outer(BASE_OF_CLASS, FIRST_ALLELE).astype(int)
    - np.equal.outer(BASE_OF_CLASS, SECOND_ALLELE)
)
_MAX_ROUNDS = 5000
_TOLERANCE = 1e-4


def theta_prior(theta: float, frequencies: Floats) -> Floats:
    """Felsenstein's 1981 genotype probabilities, shape (GENOTYPES,)."""
    kept, drawn = math.exp(-theta), -math.expm1(-theta)
    first, second = frequencies[FIRST_ALLELE], frequencies[SECOND_ALLELE]
    is_homozygous = np.equal(FIRST_ALLELE, SECOND_ALLELE)
    return np.where(is_homozygous, first * (kept + first * drawn), 2 * first * second * drawn)


class Priors:
    """One sample's genotype priors, in logs: fitted to each window, or else a fallback."""

    def __init__(
        self, kind: str, model: ThetaModel, variation: Variation, default_theta: float | None
    ) -> None:
        self._kind, self._model = kind, model
        theta = default_theta if model.theta == FREE else model.theta
        self._fits_listed = kind == "reference" and theta is None
        self._variation = variation
        if theta is None:
            theta = -math.log1p(-self._variation.heterozygosity / 0.75)
        else:
            self._variation = self._variation._replace(
                heterozygosity=heterozygosity_of(theta, _EQUAL)
            )
        self._theta = theta
        # Sites of known genotype, in the fallback's proportions, keep a fitted theta above 0.
        self._pseudo_rows = np.zeros(GENOTYPES, BIN_ROW)
        self._pseudo_rows["site_class"] = N
        self._pseudo_rows["sums"] = np.eye(GENOTYPES)
        self._pseudo_rows["sites"] = PSEUDO_SITES * theta_prior(theta, _EQUAL)
        self._fallback = _logs(
            {
                "reference": reference_prior(self._variation),
                "theta": theta_prior(theta, _EQUAL),
                "flat": np.full(GENOTYPES, 1 / GENOTYPES),
            }[kind]
        )

    def for_indels(self, *, is_listed: bool) -> Floats:
        """The log prior of indel genotypes, shape (CLASSES, GENOTYPES).

        Indels are too few to fit in each window, so they take a share of the SNPs' fallback.
        """
        heterozygosity, divergence, *_ = (rate * _INDELS_PER_SNP for rate in self._variation)
        if self._kind == "flat":
            return self._fallback
        if self._kind == "theta":
            return _logs(theta_prior(self._theta * _INDELS_PER_SNP, _EQUAL))
        if is_listed and self._fits_listed:
            return _logs(listed_prior([], 0))
        return _logs(reference_prior(Variation(heterozygosity, divergence, 1 / 3)))

    def for_stored(self, sites: Sites, sample_index: int, rows: Callable[[], Table]) -> Floats:
        """As ``for_window``, for a gVCF. Its blocks do not show the bases' frequencies."""
        if len(sites.listed.table):
            is_fitted = self._fits_listed
            return _logs(listed_prior([sites], sample_index)) if is_fitted else self._fallback
        if self._kind != "reference" or len(sites.table) == 0 or len(own := rows()) == 0:
            return self._fallback
        freedom = Freedom(self._model.theta == FREE)
        return _logs(reference_prior(fit_variation(own, self._variation, freedom)))

    def for_window(self, window: Window, sample_index: int) -> Floats:
        """One sample's log prior in this window, shape (CLASSES, GENOTYPES)."""
        histogram = window.histograms[sample_index]
        if self._fits_listed and len(window.held[0].listed.table):
            return _logs(listed_prior(window.held, sample_index))
        sites = histogram.deep if self._model.uncertainty else histogram.sites
        is_captured = histogram.looks_captured and not window.assumptions[sample_index].has_targets
        if self._kind == "flat" or sites < MIN_SITES or is_captured:
            return self._fallback
        if self._kind == "theta":
            fit = fit_theta(join_tables(histogram.rows(), self._pseudo_rows), self._model)
            return _logs(theta_prior(fit.theta, fit.frequencies))
        start = self._variation
        if is_fixed := self._model.theta != FREE:
            start = start._replace(
                heterozygosity=fit_theta(histogram.rows(), self._model).heterozygosity
            )
        return _logs(reference_prior(fit_variation(histogram.rows(), start, Freedom(not is_fixed))))


def _logs(prior: Floats) -> Floats:
    return np.log(np.maximum(np.broadcast_to(prior, (CLASSES, GENOTYPES)), 1e-300), order="C")


def listed_prior(held: list[Sites], sample_index: int) -> Floats:
    """One sample's prior at listed sites, shape (CLASSES, GENOTYPES).

    They are known to vary, so the genome's prior does not fit them. EM finds the shares of the
    three genotypes among them.
    """
    likelihoods = np.zeros((sum(len(sites.table) for sites in held), 3))
    count = 0
    for sites in held:
        count += _collect_listed(sites.table, sites.samples, sample_index, likelihoods[count:])
    *shares, has_converged = _fit_listed(likelihoods[:count])
    if not has_converged:
        warn(
            "the prior of the listed sites did not converge, so calls may be off; try --method mle"
        )
    return np.array(shares)[_OTHER_ALLELES]


@kernel
def _collect_listed(table: Table, samples: Table, sample_index: int, likelihoods: Floats) -> int:
    count = 0
    for index in range(len(table)):
        site, sample = table[index], samples[index, sample_index]
        if sample.depth == 0 or sample.ploidy == 0 or site.allowed == 0:
            continue
        for genotype in range(GENOTYPES):
            if site.allowed >> FIRST_ALLELE[genotype] & site.allowed >> SECOND_ALLELE[genotype] & 1:
                kind = _OTHER_ALLELES[site.reference, genotype]
                likelihoods[count, kind] += math.exp(max(sample.log_likelihoods[genotype], -700.0))
        if sample.ploidy == 1:  # one allele of a diploid would have been either
            likelihoods[count, 1] = (likelihoods[count, 0] + likelihoods[count, 2]) / 2
        count += 1
    return count


@kernel
def _fit_listed(likelihoods: Floats) -> tuple[float, float, float, bool]:
    same = mixed = other = 1 / 3
    for _ in range(_MAX_ROUNDS):
        sames, mixeds, others = _PSEUDO_COUNTS[0], _PSEUDO_COUNTS[1], _PSEUDO_COUNTS[2]
        for row in likelihoods:
            scale = 1 / (same * row[0] + mixed * row[1] + other * row[2])
            sames += same * row[0] * scale
            mixeds += mixed * row[1] * scale
            others += other * row[2] * scale
        total = sames + mixeds + others
        moved = abs(mixeds / total - mixed)
        same, mixed, other = sames / total, mixeds / total, others / total
        if moved < _TOLERANCE * mixed:
            return same, mixed, other, True
    return same, mixed, other, False
