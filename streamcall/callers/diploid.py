"""What `bayes` and `mle` share: choose among the ten genotypes, and describe the choice."""

import math

import numpy as np

from streamcall.callers.calls import CALL, MAX_GENOTYPE_QUALITY, MISSING, CallSettings
from streamcall.jit import inline, kernel
from streamcall.reads.contigs import POSITION_MASK
from streamcall.support.arrays import Floats, Row, Table
from streamcall.support.dna import FIRST_ALLELE, GENOTYPE_OF, GENOTYPES, SECOND_ALLELE, N
from streamcall.support.hashing import mix

_PHRED_PER_NAT = 10 / math.log(10)
_NONE = -1


def call_best(sites: Table, log_prior: Floats, settings: CallSettings, *, by_ratio: bool) -> Table:
    """GQ is the ratio of the best two genotypes if ``by_ratio``, else the chance of any other."""
    calls = np.empty(len(sites), CALL)
    return calls[: _call(sites, log_prior, settings, by_ratio, np.empty(GENOTYPES), calls)]


@kernel
def _call(
    sites: Table,
    log_prior: Floats,
    settings: CallSettings,
    by_ratio: bool,
    scores: Floats,
    calls: Table,
) -> int:
    """``scores`` is scratch space for the unnormalised log posteriors, shape (GENOTYPES,)."""
    count = 0
    for site in sites:
        for genotype in range(GENOTYPES):
            scores[genotype] = site.log_likelihoods[genotype] + log_prior[site.reference, genotype]
        position = site.locus & POSITION_MASK
        draw = mix(settings.seed, position)
        evidence = site.counts[0] + site.counts[1] + site.counts[2] + site.counts[3]
        own = _NONE if site.reference == N else GENOTYPE_OF[site.reference, site.reference]
        # No prior makes a variant of a site where every base is the reference.
        all_reference = own != _NONE and site.counts[site.reference] == evidence
        best = own if all_reference else _best(scores, _NONE, draw)
        if best == own and not settings.all_sites:
            continue

        call = calls[count]
        count += 1
        call.position, call.depth = position, site.depth
        if evidence == 0:
            _leave_uncalled(site, call)
            continue
        second = _best(scores, best, draw)
        others = _log_sum(scores, best)
        total = max(others, scores[best]) + math.log1p(math.exp(-abs(others - scores[best])))
        doubt = scores[best] - scores[second] if by_ratio else total - others
        call.genotype_quality = min(_phred(max(doubt, 0.0)), MAX_GENOTYPE_QUALITY)
        wrong = others if best == own else scores[own]
        call.quality = MISSING if own == _NONE else _PHRED_PER_NAT * (total - wrong)
        _choose_alleles(site, best, second if best == own else best, call)
        _describe_alleles(site, call)
    return count


@inline
def _leave_uncalled(site: Row, call: Row) -> None:
    call.alleles[0], call.allele_count, call.allele_depths[0] = site.reference, 1, 0
    call.genotype[:] = MISSING
    call.quality = call.genotype_quality = call.phred_likelihoods[0] = MISSING


@inline
def _best(scores: Floats, excluded: int, draw: int) -> int:
    """Ties go by a hash, so that no base is favoured."""
    best = 1 if excluded == 0 else 0
    for genotype in range(best + 1, GENOTYPES):
        if genotype != excluded and scores[genotype] >= scores[best]:
            wins = scores[genotype] > scores[best] or mix(draw, genotype) > mix(draw, best)
            best = genotype if wins else best
    return best


@inline
def _log_sum(scores: Floats, excluded: int) -> float:
    top = -math.inf
    for genotype in range(GENOTYPES):
        top = top if genotype == excluded else max(top, scores[genotype])
    total = 0.0
    for genotype in range(GENOTYPES):
        total += 0.0 if genotype == excluded else math.exp(scores[genotype] - top)
    return top + math.log(total)


@inline
def _phred(nats: float) -> int:
    return int(_PHRED_PER_NAT * nats + 0.5)


@inline
def _choose_alleles(site: Row, best: int, shown: int, call: Row) -> None:
    """ALT comes from the genotype ``shown``: the call, or for a reference call the runner-up."""
    call.alleles[0], call.allele_count = site.reference, 1
    for base in (FIRST_ALLELE[shown], SECOND_ALLELE[shown]):
        if base != site.reference and base != call.alleles[call.allele_count - 1]:
            call.alleles[call.allele_count] = base
            call.allele_count += 1
    if shown != best:
        call.genotype[0] = call.genotype[1] = 0
    elif call.allele_count == 3:
        call.genotype[0], call.genotype[1] = 1, 2
    else:
        call.genotype[0], call.genotype[1] = FIRST_ALLELE[best] == SECOND_ALLELE[best], 1


@inline
def _describe_alleles(site: Row, call: Row) -> None:
    alleles = call.alleles
    known = 1 if site.reference == N else 0  # the first allele that is a base
    top = -math.inf
    for second in range(known, call.allele_count):
        for first in range(known, second + 1):
            top = max(top, site.log_likelihoods[GENOTYPE_OF[alleles[first], alleles[second]]])
    index = 0
    for second in range(call.allele_count):
        call.allele_depths[second] = site.counts[alleles[second]] if second >= known else 0
        for first in range(second + 1):
            call.phred_likelihoods[index] = MISSING
            if first >= known:
                genotype = GENOTYPE_OF[alleles[first], alleles[second]]
                call.phred_likelihoods[index] = _phred(top - site.log_likelihoods[genotype])
            index += 1
