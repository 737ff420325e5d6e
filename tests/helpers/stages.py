"""What the engine's stages hold, in the plain forms that the naive versions use."""

from typing import NamedTuple

import numpy as np

from streamcall.config.options import Options
from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK
from streamcall.likelihood.sites import Sites
from streamcall.pileup import observations as packed
from streamcall.pileup.listing import list_observations
from streamcall.pileup.pileup import Pileup
from streamcall.pipeline.run import Run
from streamcall.pipeline.selection import Selection
from streamcall.summaries.summary import Needs, Summary
from tests.naive import likelihoods as naive
from tests.naive.pileup import Seen


class Tile(NamedTuple):
    pileup: Pileup
    sites: Sites


def tiles_of(reads, reference, **options):
    """The finished run, and each tile's pileup with all its covered sites."""
    options.setdefault("keep_misaligned", True)
    if not options.keys() & {"pmd", "recal"}:
        options.setdefault("profile", "none")
    kept = []

    class Tiles(Summary):
        needs = Needs.BASES
        add, merge, result = kept.append, None, None

        def measure(self, tile):
            sites = selection.sites(tile.pileup, tile.tables, None, contaminants=tile.contaminants)
            return Tile(tile.pileup, sites)

    with Run(reads, Options(reference=reference, all_sites=True, **options), use_md=True) as run:
        selection = Selection(run.genome, run.options)
        run.summaries.include(Tiles)
        list(run.theta())
    return run, kept


def _site(run, locus):
    return run.genome.contigs.names[locus >> POSITION_BITS], int(locus & POSITION_MASK)


def _unpack(run, word):
    covariate_key = packed.covariate_key_of(word)
    return Seen(
        "ACGT"[packed.base_of(word)],
        "ACGTN"[packed.context_of(word) >> 2],
        packed.quality_of(word),
        packed.cycle_of(word),
        packed.distance_to_fragment_end_of(word),
        word >> packed.MAPQ_SHIFT & 255,
        bool(covariate_key & packed.REVERSE_STRAND),
        packed.role_of(covariate_key) == packed.SECOND,
        packed.role_of(covariate_key) != packed.SINGLE,
        run.reader.read_groups[covariate_key // packed.KEYS_PER_READ_GROUP].name,
    )


def molecules_in(pileup):
    """The locus of each of the first sample's, and its one or two observations."""
    listed = list_observations(pileup.of_sample(0), np.arange(len(pileup.loci)))
    for entry, locus in enumerate(pileup.loci.repeat(pileup.depths[0]).tolist()):
        word = int(listed.values[entry])
        yield locus, [word, int(listed.mates[entry])] if word & packed.OVERLAP else [word]


def pileup_of(reads, reference, **options):
    run, tiles = tiles_of(reads, reference, **options)
    sites = {}
    for pileup in (tile.pileup for tile in tiles):
        for locus, words in molecules_in(pileup):
            sites.setdefault(_site(run, locus), []).append([_unpack(run, word) for word in words])
    return sites


def sites_of(reads, reference, **options):
    """The columns of all covered sites and of their first sample, by name."""
    tiles = tiles_of(reads, reference, **options)[1]
    tables = [
        np.concatenate([t.sites.table for t in tiles]),
        np.concatenate([t.sites.samples[:, 0] for t in tiles]),
    ]
    return {name: table[name] for table in tables for name in table.dtype.names}


def log_likelihoods_of(reads, reference, **options):
    run, tiles = tiles_of(reads, reference, **options)
    return {
        _site(run, locus): values
        for _, sites in tiles
        for locus, values in zip(
            sites.table["locus"], sites.samples["log_likelihoods"][:, 0], strict=True
        )
    }


def assert_likelihoods(
    case, options, damage=naive.no_damage, error=naive.stated_error, shared=1e-10
):
    molecules = pileup_of(case.sam, case.fasta, min_baseq=1)
    found = log_likelihoods_of(case.sam, case.fasta, min_baseq=1, **options)
    assert found.keys() == molecules.keys()
    expected = [naive.log_likelihoods(site, damage, error, shared) for site in molecules.values()]
    np.testing.assert_allclose(list(found.values()), expected, rtol=1e-6, atol=1e-4)
