"""What the engine's stages hold, in the plain forms that the naive versions use."""

import numpy as np

from streamcall.model.likelihoods import Wanted
from streamcall.options import Options
from streamcall.pileup import observations as packed
from streamcall.pipeline import Run
from streamcall.reads.contigs import POSITION_BITS, POSITION_MASK
from tests.naive import likelihoods as naive
from tests.naive.pileup import Seen


def tiles_of(reads, reference, **options):
    """The finished run, and the Likelihoods of each tile with every site to be called."""
    options.setdefault("keep_misaligned", True)
    if not options.keys() & {"pmd", "recal"}:
        options.setdefault("profile", "none")
    with Run(reads, Options(reference=reference, **options), use_md=True) as run:
        return run, [*run._likelihoods(run._batches(), Wanted(True, 0.0))]


def _site(run, locus):
    return run.reader.contigs.names[locus >> POSITION_BITS], int(locus & POSITION_MASK)


def _unpack(run, word):
    lane = packed.lane_of(word)
    return Seen(
        "ACGT"[packed.base_of(word)],
        "ACGTN"[packed.context_of(word) >> 2],
        packed.quality_of(word),
        packed.near_of(word),
        packed.far_of(word),
        word >> packed.MAPQ_SHIFT & 255,
        bool(lane & packed.LANE_REVERSE),
        packed.role_of(lane) == packed.SECOND,
        packed.role_of(lane) != packed.SINGLE,
        run.reader.read_groups.names[lane // packed.LANES_PER_GROUP],
    )


def pileup_of(reads, reference, **options):
    run, tiles = tiles_of(reads, reference, **options)
    sites = {}
    for pileup in (tile.pileup for tile in tiles):
        for locus, start, end in zip(pileup.loci, pileup.starts, pileup.ends, strict=True):
            for slot in range(start, end):
                words = [int(pileup.observations[slot])]
                words += [int(pileup.mates[slot])] if words[0] & packed.OVERLAP else []
                sites.setdefault(_site(run, locus), []).append([_unpack(run, w) for w in words])
    return sites


def sites_of(reads, reference, **options):
    """All covered sites, as one Table of SITE."""
    return np.concatenate([tile.to_call for tile in tiles_of(reads, reference, **options)[1]])


def log_likelihoods_of(reads, reference, **options):
    run, tiles = tiles_of(reads, reference, **options)
    rows = (row for tile in tiles for row in tile.to_call)
    return {_site(run, row["locus"]): row["log_likelihoods"] for row in rows}


def assert_likelihoods(case, options, damage=naive.no_damage, error=naive.stated_error):
    molecules = pileup_of(case.sam, case.fasta, min_baseq=1)
    found = log_likelihoods_of(case.sam, case.fasta, min_baseq=1, **options)
    assert found.keys() == molecules.keys()
    expected = [naive.log_likelihoods(site, damage, error) for site in molecules.values()]
    np.testing.assert_allclose(list(found.values()), expected, rtol=1e-6, atol=1e-4)
