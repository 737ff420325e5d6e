"""A sample's sites in a window, as the rows that its prior is fitted to."""

from collections.abc import Sequence

import numpy as np

from streamcall.diversity.histogram import BIN_ROW
from streamcall.diversity.priors import MIN_SITES
from streamcall.genome.regions import Intervals
from streamcall.gvcf.file import Chunk
from streamcall.gvcf.lines import UNSEEN
from streamcall.likelihood.sites import Sites
from streamcall.pileup.context import site_classes
from streamcall.support.arrays import Floats, Table, join_tables
from streamcall.support.dna import GENOTYPE_OF, A

_DEPTHS, _DEEP = 16, 3  # a site with more reads counts as the last


def stored_rows(
    chunks: Sequence[Chunk], window: Intervals, sites: Sites, sample_index: int
) -> Table:
    """A Table of BIN_ROW, or an empty one if too few sites have three reads.

    ``sites`` are all those of the ``window`` at which some sample has a SNP.
    """
    by_depth = sum((_block_sites(one, window) for one in chunks), np.zeros(_DEPTHS))
    if by_depth[_DEEP:].sum() < MIN_SITES:
        return np.empty(0, BIN_ROW)
    # Which base a block's site has hardly matters, so all count as A.
    plain = np.zeros(_DEPTHS - 1, BIN_ROW)
    plain["sites"], plain["site_class"] = by_depth[1:], A
    plain["sums"][:, GENOTYPE_OF[A]] = 0.5 ** np.arange(1, _DEPTHS)[:, None]
    plain["sums"][:, GENOTYPE_OF[A, A]] = 1

    table, samples = sites.table, sites.samples[:, sample_index]
    counts = samples["counts"]
    has_other = counts.sum(axis=1) > counts[np.arange(len(table)), table["reference"] % 4]
    own = np.flatnonzero(has_other & (samples["ploidy"] == 2) & ~table["is_repeat"])
    rows = np.zeros(len(own), BIN_ROW)
    rows["sites"], rows["sums"] = 1, np.exp(samples["log_likelihoods"][own], dtype=float)
    rows["site_class"] = site_classes(table["reference"][own], table["context"][own])
    return join_tables(rows, plain)


def _block_sites(chunk: Chunk, window: Intervals) -> Floats:
    """The diploid sites of blocks that lie in the window, by their depth."""
    records = chunk.lines.records
    is_block = chunk.lines.alleles["kind"][records["first_allele"] + 1] == UNSEEN
    is_block &= records["has_evidence"] & (records["ploidy"] == 2)
    lengths = window.sites_before(records["end"]) - window.sites_before(chunk.starts)
    depths = records["depth"].clip(1, _DEPTHS - 1)
    return np.asarray(np.bincount(depths, lengths * is_block, _DEPTHS), float)
