"""--panel-people: the genealogy's statistics, and the files as their readers take them."""

import contextlib
import gzip
from typing import NamedTuple

import numpy as np
import pysam
import pytest

from streamcall.errors import UsageError
from streamcall.genome.contigs import Contigs, locus_of
from streamcall.genome.genetic_map import GeneticMap
from streamcall.genome.haplotypes.store import HaplotypePanel
from streamcall.genome.regions import select
from streamcall.simulate.run import simulate
from streamcall.simulate.settings import SimulationSettings
from streamcall.support.threads import Workers
from tests.helpers.running import bcftools, cli

LENGTH, PEOPLE, SAMPLES, HETEROZYGOSITY = 10_000_000, 30, 2, 0.001


class Phased(NamedTuple):
    names: list[str]
    contigs: np.ndarray
    positions: np.ndarray
    is_snp: np.ndarray
    alleles: np.ndarray  # (sites, haplotypes)


def read_phased(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        heading, *rows = (line.split() for line in file if not line.startswith("##"))
    return Phased(
        heading[9:],
        np.array([row[0] for row in rows]),
        np.array([int(row[1]) for row in rows]),
        np.array([len(row[3]) == len(row[4]) for row in rows]),
        np.array(["|".join(row[9:]).split("|") for row in rows], int),
    )


def make(folder, **options):
    simulate(folder / "sim", SimulationSettings(**{"depth": 0, "panel_people": PEOPLE} | options))
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("linked")
    return make(folder, length=LENGTH, samples=SAMPLES, heterozygosity=HETEROZYGOSITY)


@pytest.fixture(scope="module")
def panel(folder):
    return read_phased(folder / "sim.haplotypes.vcf.gz")


@pytest.fixture(scope="module")
def truth(folder):
    return read_phased(folder / "sim.truth.vcf")


def test_diversity_is_theta_in_the_panel_and_the_samples(panel, truth):
    copies, total = panel.alleles.sum(axis=1), 2 * PEOPLE
    assert 0 < copies.min() <= copies.max() < total
    differences = (2 * copies * (total - copies)).sum() / (total * (total - 1))
    assert differences == pytest.approx(LENGTH * HETEROZYGOSITY, rel=0.06)
    assert truth.alleles.any(axis=1).all()
    heterozygous = (truth.alleles[:, ::2] != truth.alleles[:, 1::2]).sum(axis=0)
    assert heterozygous == pytest.approx([LENGTH * HETEROZYGOSITY] * SAMPLES, rel=0.12)


@pytest.mark.parametrize(("low", "high"), [(1, 2), (2, 3), (3, 6), (6, 15), (15, 30), (30, 60)])
def test_the_spectrum_is_neutral(panel, low, high):
    found = np.bincount(panel.alleles.sum(axis=1))[low:high].sum()
    expected = (LENGTH * HETEROZYGOSITY / np.arange(low, high)).sum()
    assert found == pytest.approx(expected, rel=0.12)


def test_linkage_decays_with_distance_on_the_map(folder, panel):
    is_common = abs(panel.alleles.mean(axis=1) - 0.5) < 0.3
    alleles, positions = panel.alleles[is_common], panel.positions[is_common]
    scores = (alleles - alleles.mean(axis=1, keepdims=True)) / alleles.std(axis=1, keepdims=True)
    genetic_map = GeneticMap(folder / "sim.map", Contigs([("chr1", LENGTH)]))
    places = genetic_map.centimorgans(positions - 1)
    steps = (1, 4, 16, 64, 1024)
    squares = np.concatenate([(scores[one:] * scores[:-one]).mean(axis=1) ** 2 for one in steps])
    bases, distances = (
        np.concatenate([values[one:] - values[:-one] for one in steps])
        for values in (positions, places)
    )
    bins = np.digitize(bases, [1000, 10_000, 100_000])
    means = np.bincount(bins, squares) / np.bincount(bins)
    assert (np.diff(means) < 0).all() and means[0] > 0.4 and means[-1] < 0.04
    # The same figures of msprime's full coalescent, as the means of four runs on such maps.
    rho = 4 * 15_000 * distances / 100
    by_map = np.digitize(rho, [0.5, 2, 10, 40, 200])
    assert np.bincount(by_map, squares) / np.bincount(by_map) == pytest.approx(
        [0.699, 0.519, 0.264, 0.085, 0.036, 0.020], rel=0.15
    )
    is_hot, is_cold = ((bins == 1) & side for side in (rho > 5, rho < 0.5))
    assert squares[is_cold].mean() > 2 * squares[is_hot].mean()


def test_the_samples_are_of_the_population_but_not_in_the_panel(panel, truth):
    assert truth.names == ["sample1", "sample2"]
    assert panel.names == [f"panel{number + 1}" for number in range(PEOPLE)]
    is_heterozygous = truth.alleles[:, 0] != truth.alleles[:, 1]
    is_private = ~np.isin(truth.positions[is_heterozygous], panel.positions)
    assert is_private.mean() == pytest.approx(1 / PEOPLE, rel=0.4)


def test_the_panel_and_the_map_load(folder, panel):
    contigs, path = Contigs([("chr1", LENGTH)]), folder / "sim.haplotypes.vcf.gz"
    with contextlib.ExitStack() as files:
        everywhere, _ = select(contigs, [], None, None)
        loaded = HaplotypePanel([path], contigs, everywhere, files, Workers(1))
        loaded.load()
        found = loaded.haplotypes(0, LENGTH)
    assert np.array_equal(found.table["locus"] + 1, panel.positions)
    bits = np.unpackbits(found.bits, axis=1, count=found.count, bitorder="little")
    assert np.array_equal(bits, panel.alleles)
    ends = GeneticMap(folder / "sim.map", contigs).centimorgans(np.array([0, LENGTH - 1]))
    assert ends == pytest.approx([0, 10], abs=0.001)
    assert bcftools("index", path).stderr == ""


def test_each_read_is_one_of_the_truths_haplotypes(tmp_path):
    exact = {"damage": 0, "min_quality": 93, "max_quality": 93, "read_length": 200}
    make(tmp_path, length=20_000, depth=4, samples=2, heterozygosity=0.02, **exact)
    truth = read_phased(tmp_path / "sim.truth.vcf")
    reference = pysam.FastaFile(str(tmp_path / "sim.fa")).fetch("chr1")
    with pysam.AlignmentFile(tmp_path / "sim.bam") as reads:
        samples = {one["ID"]: truth.names.index(one["SM"]) for one in reads.header["RG"]}
        seen = set()
        for read in reads:
            start, first = read.reference_start, 2 * samples[read.get_tag("RG")]
            changed = [
                at + 1
                for at, base in enumerate(read.query_sequence, start)
                if base != reference[at]
            ]
            is_covered = (truth.positions > start) & (truth.positions <= read.reference_end)
            fits = [
                one
                for one in (first, first + 1)
                if truth.positions[is_covered & (truth.alleles[:, one] == 1)].tolist() == changed
            ]
            assert fits
            seen.add(tuple(fits))
    assert seen >= {(0,), (1,), (2,), (3,)}


def test_regions_of_a_real_reference_with_indels(folder, tmp_path):
    regions = ["chr1:1001-200000", "chr1:300001-300100", "chr1:400001-600001"]
    make(tmp_path, reference=folder / "sim.fa", region=regions, indel_rate=0.0015)
    truth, path = read_phased(tmp_path / "sim.truth.vcf"), tmp_path / "sim.haplotypes.vcf.gz"
    assert (~truth.is_snp).sum() == pytest.approx(400_000 * 0.0015, rel=0.4)
    panel = read_phased(path)
    assert (np.diff(panel.positions) > 0).all() and not panel.is_snp.all()
    normalised = bcftools("norm", "-f", folder / "sim.fa", "--check-ref", "e", path).stdout
    assert [int(one.split()[1]) for one in normalised.splitlines() if one[0] != "#"] == [
        *panel.positions
    ]
    genetic_map = GeneticMap(tmp_path / "sim.map", Contigs([("chr1", LENGTH)]))
    loci = locus_of(0) + np.array([1000, 300_000, 400_000])
    assert genetic_map.centimorgans(loci) == pytest.approx([0.001, 0.3, 0.4])


def test_a_contaminated_man_from_the_command_line(tmp_path):
    job = "--length 600k --contigs 3 --depth 0.1 --karyotype XY --contamination 0.1"
    result = cli("simulate", "sim", *job.split(), "--panel-people", 10, cwd=tmp_path)
    assert b"sim.panel.vcf, sim.haplotypes.vcf.gz, sim.map" in result.stderr
    panel = read_phased(tmp_path / "sim.haplotypes.vcf.gz")
    assert set(panel.contigs) == {"chr1", "chrX"} and panel.alleles.shape[1] == 20
    rows = [one.split() for one in (tmp_path / "sim.truth.vcf").read_text().splitlines()]
    assert {(one[0], one[9]) for one in rows if one[0][0] != "#"} == {
        *(("chr1", one) for one in ("0|1", "1|0", "1|1")),
        ("chrX", "1"),
        ("chrY", "1"),
    }


def test_only_the_seed_and_the_genome_decide_the_panel(tmp_path):
    def files(**options):
        make(tmp_path, length=50_000, **options)
        return [
            (tmp_path / f"sim.{one}").read_bytes()
            for one in ("haplotypes.vcf.gz", "map", "truth.vcf")
        ]

    assert files() == files(depth=1, paired=True)
    assert not {*files()} & {*files(seed=2)}


@pytest.mark.slow
@pytest.mark.bounds
def test_short_contigs_keep_the_variants_of_their_tallest_trees(tmp_path):
    make(tmp_path, length=1_000_000, contigs=2000, panel_people=1, heterozygosity=0.01)
    found = len(read_phased(tmp_path / "sim.haplotypes.vcf.gz").positions)
    assert found == pytest.approx(10_000, rel=0.08)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"panel_people": -1}, "--panel-people must be a whole number"),
        ({"ploidy": 1}, "--ploidy does not go with --panel-people"),
        ({"divergence": 0.01}, "--divergence does not go with --panel-people"),
        ({"reference": "a.fa", "haplotypes": "a.vcf"}, "--haplotypes does not go with"),
        ({"panel_people": 100_000, "length": 10**7}, "GB of memory.*lower --panel-people"),
    ],
)
def test_what_cannot_be_made_is_refused(tmp_path, given, message):
    with pytest.raises(UsageError, match=message):
        make(tmp_path, **given)
    assert not [*tmp_path.iterdir()]
