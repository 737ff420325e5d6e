"""Many samples: their tiles stay wide, and each gets the likelihoods that it would get alone."""

import numpy as np
import pytest

from streamcall.config.buffers import tile_size
from streamcall.config.options import Options
from streamcall.likelihood.engine import LikelihoodEngine
from streamcall.pipeline.run import Run
from streamcall.summaries.summary import Needs, Summary
from streamcall.summaries.variant_sites import variant_sites
from tests.helpers.making import fasta_text, random_sequence
from tests.helpers.running import TRUE_DAMAGE, simulate

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")


def views_of(reads, reference, **options):
    """What a summary is shown of each tile of a job that calls."""
    kept = []

    class Views(Summary):
        needs = Needs.BASES
        add, merge = kept.append, None

        def measure(self, tile):
            return tile

    with Run(reads, Options(reference=reference, **options), use_md=True) as run:
        run.summaries.include(Views)
        list(run.vcf(""))
    return kept


def cohort(folder, samples, length, reads, read_length):
    bases, qualities = random_sequence(length), "I" * read_length
    lines = [f"@SQ\tSN:1\tLN:{length}", *(f"@RG\tID:s{at}\tSM:s{at}" for at in range(samples))]
    for at in range(reads):
        start = at * (length - read_length) // reads
        place = f"r{at}\t0\t1\t{start + 1}\t60\t{read_length}M\t*\t0\t0"
        own = bases[start : start + read_length]
        lines.append(f"{place}\t{own}\t{qualities}\tRG:Z:s{at % samples}")
    (folder / "ref.fa").write_text(fasta_text({"1": bases}))
    (folder / "reads.sam").write_text("\n".join(lines) + "\n")
    return folder / "reads.sam", folder / "ref.fa"


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize("output", ["sfs", "consensus", "qc_output"])
def test_many_samples_do_not_shrink_the_tiles(tmp_path, output, threads):
    given = {"outputs": {output: str(tmp_path / "out")}, "profile": "none", "threads": threads}
    views = views_of(*cohort(tmp_path, 200, 600, 4000, 60), **given)
    assert np.mean([len(one.pileup.loci) for one in views]) > 140


def test_reads_longer_than_a_tile_do_not_shrink_it(tmp_path):
    views = views_of(*cohort(tmp_path, 20, 900, 200, 300), profile="none", buffer_size=20_000)
    assert np.mean([len(one.pileup.loci) for one in views]) > 50


def test_each_sample_has_its_share_of_a_tile():
    options = Options(outputs={"sfs": "out"}, threads=1)
    assert all(tile_size(options, samples).sites > 500 for samples in (2, 30, 200, 5000))


@pytest.mark.parametrize("paired", [False, True])
def test_samples_together_get_what_each_gets_alone(tmp_path, paired):
    reads = simulate(tmp_path, length=3001, samples=5, depth=3, theta=0.02, paired=paired)
    for view in views_of(reads.bam, reads.fasta, pmd=TRUE_DAMAGE):
        engine, sites = LikelihoodEngine(view.genome.ploidy, True, 0.5), len(view.pileup.loci)
        together, candidates = engine.compute(view.pileup, view.tables, None)
        places = set()
        for index, found in enumerate(together):
            pileup = view.pileup.of_sample(index)
            (alone,), own = engine.compute(pileup, view.tables, None)
            places.update(own.places)
            assert found.table.tobytes() == alone.table.tobytes()
            assert np.array_equal(found.plain.numbers[:sites], alone.plain.numbers)
            is_single = (alone.depths == 1) & ~np.isin(range(sites), alone.table["site"])
            shares = (one.plain.shares[:, :sites][:, is_single] for one in (found, alone))
            assert np.array_equal(*shares)
            variants = view.variants[view.variants["sample"] == index]
            assert np.array_equal(variants["good"], variant_sites(pileup)["good"])
        assert candidates.places.tolist() == sorted(places)
