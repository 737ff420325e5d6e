"""--min-gp, --min-gq and --min-depth: a genotype under one of these is missing, in every output."""

import numpy as np

from streamcall.callers.calls import Calls, Piece
from streamcall.callers.decisions import MISSING
from streamcall.config.options import Options
from streamcall.support.arrays import Floats


def piece_within_thresholds(piece: Piece, options: Options) -> Piece:
    snps, indels = piece
    return Piece(
        within_thresholds(snps, options),
        None if indels is None else within_thresholds(indels, options),
    )


def within_thresholds(calls: Calls, options: Options) -> Calls:
    """The calls, with each genotype under a threshold missing. All else stays, to show why."""
    assert not calls.plain.size, "plain sites have no genotypes to change"
    is_kept = calls.samples["depth"] >= (options.min_depth or 0)
    if options.min_gq:
        is_kept &= calls.samples["quality"] >= options.min_gq
    if options.min_gp and len(calls.records):
        is_kept &= _called_posteriors(calls) >= options.min_gp
    missing = np.minimum(calls.genotypes, MISSING)  # NO_ALLELE is lower, so the ploidy stays
    return calls._replace(genotypes=np.where(is_kept[..., None], calls.genotypes, missing))


def _called_posteriors(calls: Calls) -> Floats:
    """Each genotype's posterior as a probability, shape (records, samples); 0 if it is missing.

    Its alleles may be in either order. One that stands alone, as beside a deletion, has the
    posterior of its homozygote.
    """
    one = calls.genotypes[..., 0].clip(0).astype(np.int64)
    other = np.where(calls.genotypes[..., 1] < 0, one, calls.genotypes[..., 1])
    low, high = np.minimum(one, other), np.maximum(one, other)
    index = np.where(calls.samples["ploidy"] == 1, one, high * (high + 1) // 2 + low)
    phreds = np.take_along_axis(calls.posteriors, index[..., None], axis=2)[..., 0]
    # Where nothing was called, the posteriors were never set.
    return 10 ** (np.where(calls.genotypes[..., 0] < 0, np.inf, phreds).astype(float) / -10)
