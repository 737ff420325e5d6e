import json
import random

import pysam
import pytest

from tests.helpers import libraries
from tests.helpers.libraries import altered, genome_theta, records_of, truth_of
from tests.helpers.running import bcftools, cli, f1_score, lines_of, simulate, snp_genotypes

SIZE = {"length": 300_000, "heterozygosity": 0.001}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("clean"), **SIZE)


@pytest.fixture(scope="module")
def collapsed(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("collapsed"), hidden_copies=0.02, **SIZE)


def copies_of(simulation):
    lines = simulation.bam.with_name("sim.copies.bed").read_text().splitlines()
    return [range(*map(int, line.split()[1:])) for line in lines]


def marked(records):
    return [record.position for record in records if record.filter != "."]


@pytest.mark.slow
@pytest.mark.bounds
def test_hidden_copies_are_marked_and_nothing_else(clean, collapsed):
    records, copies = records_of(collapsed), copies_of(collapsed)
    assert {record.filter for record in records} == {".", "CollapsedRepeat"}
    for position in marked(records):
        assert any(copy.start - 400 < position < copy.stop + 400 for copy in copies)
    plain = records_of(clean)
    assert marked(plain) == []
    scores = [
        f1_score(snp_genotypes(r for r in one if r.filter == "."), truth_of(clean))
        for one in (plain, records, records_of(collapsed, no_site_filters=True))
    ]
    assert scores[2] + 0.05 < scores[1] > scores[0] - 0.02


@pytest.mark.slow
@pytest.mark.bounds
def test_they_are_left_out_of_theta_and_of_learning(clean, collapsed):
    for estimate in (
        lambda one, **options: genome_theta(one, **options).heterozygosity,
        lambda one, **options: libraries.profile_of(one, **options)._contents.variation[0],
    ):
        true = estimate(clean)
        assert estimate(collapsed) == pytest.approx(true, rel=0.06)
        assert estimate(collapsed, no_site_filters=True) > 1.2 * true


@pytest.mark.slow
@pytest.mark.bounds
def test_shards_and_small_buffers_give_the_same_marks(collapsed):
    options = {"profile": libraries.profile_of(collapsed), "window": 100_000}
    job = collapsed.bam, collapsed.fasta
    whole = lines_of(*job, **options)
    shards = [lines_of(*job, region=one, **options) for one in ("chr1:1-100000", "chr1:100001")]
    assert shards[0] + shards[1] == whole == lines_of(*job, buffer_size=5000, **options)
    assert any("CollapsedRepeat" in line for line in whole)


def test_the_summary_counts_them_and_bcftools_filters_them(collapsed, tmp_path):
    vcf, stats = tmp_path / "calls.bcf", tmp_path / "stats.json"
    result = cli(collapsed.bam, "-f", collapsed.fasta, "-o", vcf, "--stats", stats)
    sites = json.loads(stats.read_text())["repeat_sites"]
    assert sites == pytest.approx(sum(map(len, copies_of(collapsed))), rel=0.2)
    found = bcftools("view", "-H", "-f", "CollapsedRepeat", vcf).stdout.count("\n")
    assert f"{sites:,} sites" in (text := result.stderr.decode())
    assert f"{found} variants are marked" in text


def test_a_divergent_haplotype_is_not_marked(clean):
    """Half of the reads of 10 kb differ at one site in 50."""

    def diverge(read):
        if (
            100_000 < read.reference_start < 110_000
            and random.Random(read.query_name).random() < 0.5
        ):
            bases, qualities = list(read.query_sequence), read.query_qualities
            for at in range(-read.reference_start % 50, len(bases), 50):
                bases[at] = bases[at].translate(str.maketrans("ACGT", "CATG"))
            read.query_sequence, read.query_qualities = "".join(bases), qualities
            read.set_tag("MD", None)
        return True

    inside = [r for r in records_of(altered(clean, diverge)) if 100_000 < r.position < 110_000]
    assert len(inside) > 150 and len(marked(inside)) < 0.05 * len(inside)


def test_captured_snps_are_not_marked(clean):
    """Reads over a variant are all kept, and one in twenty of the others."""
    snps = {position - 1 for _, position in truth_of(clean)}

    def capture(read):
        is_caught = not snps.isdisjoint(range(read.reference_start, read.reference_end))
        return is_caught or random.Random(read.query_name).random() < 0.05

    records = records_of(altered(clean, capture))
    assert len(records) > 300 and len(marked(records)) < 0.02 * len(records)


@pytest.mark.slow
@pytest.mark.bounds
def test_a_deep_and_variable_contig_is_judged_by_its_own_depth(tmp_path):
    deep = simulate(tmp_path, length=200_000, contigs=2, depth=20, theta=0.01)
    thinned = altered(
        deep, lambda read: read.reference_id or random.Random(read.query_name).random() < 0.4
    )
    assert pysam.view("-c", str(thinned.bam)) != pysam.view("-c", str(deep.bam))
    assert marked(records_of(thinned)) == []
