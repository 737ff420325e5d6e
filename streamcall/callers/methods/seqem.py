"""`seqem`: at each site, EM across the samples for an error rate and the genotype frequencies.

It counts the reference base and the commonest other one, and uses no base qualities.
"""

import math

import numpy as np

from streamcall.callers.decisions import (
    PHRED_PER_NAT,
    Context,
    Decisions,
    Seeds,
    genotype_quality,
    site_draw,
    undecided,
)
from streamcall.callers.posteriors import NONE, best_of, log_add, log_sum
from streamcall.callers.usable_bases import reads_of, usable_counts
from streamcall.jit import inline, kernel
from streamcall.likelihood.sites import Sites
from streamcall.support.arrays import Floats, Integers
from streamcall.support.dna import N

Estimates = tuple[float, float, float]  # the error rate, and the frequencies of RV and of VV

_START = (0.01, 1 / 3, 1 / 3)
_LEAST, _MOST_ERROR = 1e-9, 0.4
_MAX_ROUNDS = 500
_TOLERANCE = 1e-7


def decide(sites: Sites, context: Context) -> Decisions:
    """Fit each site's error rate and genotype frequencies, and call each sample by them."""
    counts = usable_counts(sites, reads_of(sites, context))
    decisions = undecided(sites, context.options)
    _decide(sites, counts, context.seeds, context.options.hardy_weinberg, np.empty(4), decisions)
    return decisions


@kernel
def _decide(
    sites: Sites,
    counts: Integers,
    seeds: Seeds,
    hardy_weinberg: bool,
    scratch: Floats,
    out: Decisions,
) -> None:
    for index in range(len(sites.table)):
        site, draw = sites.table[index], site_draw(seeds, sites.table[index].locus)
        total = 0
        for base in range(4):
            scratch[base] = 0 if site.allowed >> base & 1 else -1
            for sample_index in range(counts.shape[1]):
                scratch[base] += counts[index, sample_index, base]
                total += counts[index, sample_index, base]
        if total == 0:
            continue
        reference = best_of(scratch, NONE, draw) if site.reference == N else site.reference
        variant = out.runners_up[index] = best_of(scratch, reference, draw)
        pairs, scores = (counts[index, :, reference], counts[index, :, variant]), scratch[:3]
        estimates = _estimate(pairs[0], pairs[1], hardy_weinberg, scores)
        for note in range(3):
            out.notes[index, note] = estimates[note]

        log_invariant, is_variant = 0.0, False
        for sample_index in range(counts.shape[1]):
            if pairs[0][sample_index] + pairs[1][sample_index] > 0:
                _score(pairs[0][sample_index], pairs[1][sample_index], _logs(estimates), scores)
                best = best_of(scores, NONE, draw)
                others = log_sum(scores, best)
                whole = log_add(others, scores[best])
                out.bases[index, sample_index, 0] = variant if best == 2 else reference
                out.bases[index, sample_index, 1] = variant if best > 0 else reference
                out.genotype_qualities[index, sample_index] = genotype_quality(whole - others)
                log_invariant += scores[0] - whole
                is_variant |= best > 0
        wrong = log_invariant if is_variant else math.log(max(-math.expm1(log_invariant), _LEAST))
        out.qualities[index] = -PHRED_PER_NAT * min(wrong, 0.0)


@inline
def _logs(estimates: Estimates) -> tuple[float, float, float, float, float]:
    error, mixed, variant = estimates
    return (
        math.log(max(error, _LEAST)),
        math.log(1 - error),
        math.log(max(1 - mixed - variant, _LEAST)),
        math.log(max(mixed, _LEAST)),
        math.log(max(variant, _LEAST)),
    )


@inline
def _score(references: int, variants: int, logs: tuple[float, ...], scores: Floats) -> None:
    """log P(counts, genotype), less the binomial coefficient, for RR, RV and VV."""
    wrong, right = logs[0], logs[1]
    scores[0] = logs[2] + variants * wrong + references * right
    scores[1] = logs[3] - (references + variants) * math.log(2)
    scores[2] = logs[4] + references * wrong + variants * right


@inline
def _estimate(
    references: Integers, variants: Integers, hardy_weinberg: bool, scores: Floats
) -> Estimates:
    estimates = _START
    for _ in range(_MAX_ROUNDS):
        logs = _logs(estimates)
        samples = mixed = variant = errors = chances = 0.0
        for sample_index in range(len(references)):
            if references[sample_index] + variants[sample_index] == 0:
                continue
            _score(references[sample_index], variants[sample_index], logs, scores)
            top = max(scores[0], scores[1], scores[2])
            rr, rv, vv = (
                math.exp(scores[0] - top),
                math.exp(scores[1] - top),
                math.exp(scores[2] - top),
            )
            scale = 1 / (rr + rv + vv)
            samples, mixed, variant = samples + 1, mixed + rv * scale, variant + vv * scale
            errors += (rr * variants[sample_index] + vv * references[sample_index]) * scale
            chances += (rr + vv) * scale * (references[sample_index] + variants[sample_index])
        if samples == 0:
            break
        mixed, variant = mixed / samples, variant / samples
        if hardy_weinberg:
            frequency = variant + mixed / 2
            mixed, variant = 2 * frequency * (1 - frequency), frequency**2
        error = min(errors / max(chances, _LEAST), _MOST_ERROR)
        moved = abs(error - estimates[0]) + abs(mixed - estimates[1]) + abs(variant - estimates[2])
        estimates = error, mixed, variant
        if moved < _TOLERANCE:
            break
    return estimates
