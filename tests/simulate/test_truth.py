"""The reference and the true genotypes, measured from the files."""

import math

import numpy as np
import pysam
import pysam.bcftools
import pytest

from streamcall.errors import UsageError
from streamcall.simulate.run import simulate
from streamcall.simulate.settings import SimulationSettings

LENGTH = 1_000_000


def make_truth(folder, **options):
    """The records' fields, and each sample's count of ALT alleles as (sites, samples)."""
    simulate(folder / "sim", SimulationSettings(length=LENGTH, depth=0, **options))
    records = read_records(folder / "sim.truth.vcf")
    return records, np.array([[call.count("1") for call in fields[9:]] for fields in records])


def read_records(path):
    return [line.split("\t") for line in path.read_text().splitlines() if line[0] != "#"]


def near(count):
    """ByBase standard deviations of a Poisson count."""
    return pytest.approx(count, abs=4 * np.sqrt(np.max(count)))


def test_theta_divergence_and_composition_are_as_asked(tmp_path):
    records, alts = make_truth(tmp_path, theta=0.1, divergence=0.01, gc=0.2, ts_tv=3)
    assert np.sum(alts == 1) == near(LENGTH * (1 - math.exp(-0.1)) * (1 - 2 * (0.1**2 + 0.4**2)))
    assert np.sum(alts == 2) == near(LENGTH * 0.01)
    assert {fields[9] for fields in records} == {"0/1", "1/1"}

    from_a = [fields[4] for fields in records if fields[3] == "A"]
    for base, share in {"G": 0.75, "C": 0.125, "T": 0.125}.items():
        assert from_a.count(base) == near(len(from_a) * share)
    transitions = sum(fields[3] + fields[4] in ("AG", "GA", "CT", "TC") for fields in records)
    assert transitions == near(len(records) * 0.75)

    sequence = pysam.FastaFile(str(tmp_path / "sim.fa")).fetch("chr1")
    for base, share in zip("ACGT", (0.4, 0.1, 0.1, 0.4), strict=True):
        assert sequence.count(base) == near(LENGTH * share)
    assert sequence.count("CG") == near(LENGTH * 0.01)


@pytest.mark.slow
@pytest.mark.bounds
@pytest.mark.parametrize("samples", [1, 6])
@pytest.mark.parametrize(
    ("heterozygosity", "divergence"), [(0.01, 0.02), (0.01, 0.002), (0.01, 0), (0, 0.01)]
)
def test_each_sample_has_the_rates_asked(tmp_path, samples, heterozygosity, divergence):
    _, alts = make_truth(
        tmp_path, samples=samples, heterozygosity=heterozygosity, divergence=divergence
    )
    assert list(np.sum(alts == 1, axis=0)) == near([LENGTH * heterozygosity] * samples)
    assert list(np.sum(alts == 2, axis=0)) == near([LENGTH * divergence] * samples)


def test_a_population_is_neutral_and_in_hardy_weinberg(tmp_path):
    _, alts = make_truth(tmp_path, samples=4, heterozygosity=0.01, divergence=0.01)
    carriers = alts.sum(axis=1)
    for count in range(1, 8):
        assert np.sum(carriers == count) == near(LENGTH * 0.01 / count)
    # Of the 7 places for a second copy, one is in the same sample.
    doubletons = alts[carriers == 2]
    assert np.sum(doubletons == 2) == near(len(doubletons) / 7)


def test_one_haploid_sample_has_only_divergence(tmp_path):
    records, _ = make_truth(tmp_path, ploidy=1, divergence=0.01)
    assert {fields[9] for fields in records} == {"1"}
    assert len(records) == near(LENGTH * 0.01)


def test_haploid_samples_differ_by_the_heterozygosity(tmp_path):
    _, alts = make_truth(tmp_path, ploidy=1, samples=3, divergence=0.01, heterozygosity=0.005)
    assert list(alts.sum(axis=0)) == near([LENGTH * 0.01] * 3)
    assert np.sum(alts[:, 0] != alts[:, 2]) == near(LENGTH * 0.005)


def test_indels_are_mostly_short_and_as_common_as_asked(tmp_path):
    records, alts = make_truth(tmp_path, theta=0, divergence=0, indel_rate=0.003, samples=2)
    changes = np.array([len(fields[4]) - len(fields[3]) for fields in records])
    assert list(np.sum(alts == 1, axis=0)) == near([LENGTH * 0.002] * 2)
    assert list(np.sum(alts == 2, axis=0)) == near([LENGTH * 0.001] * 2)
    assert np.sum(changes > 0) == near(len(changes) / 2)
    assert np.median(abs(changes)) == 1
    assert 40 < abs(changes).max() <= 50


@pytest.mark.parametrize("gc", [0.41, 0])  # two letters make many repeats
def test_truth_is_normalised(tmp_path, gc):
    records, _ = make_truth(tmp_path, indel_rate=0.02, theta=0.02, contigs=200, gc=gc)
    fasta, truth, normal = (tmp_path / name for name in ("sim.fa", "sim.truth.vcf", "normal.vcf"))
    pysam.bcftools.norm(
        "-c", "e", "-f", str(fasta), "-o", str(normal), str(truth), catch_stdout=False
    )
    assert read_records(normal) == records


def test_a_genome_may_have_no_variants(tmp_path):
    records, _ = make_truth(tmp_path, theta=0, divergence=0)
    assert records == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"heterozygosity": 0.4, "samples": 50}, "variants per base"),
        ({"length": 10**9, "samples": 1000}, "GB of memory"),
    ],
)
def test_impossible_populations_are_refused(tmp_path, options, message):
    with pytest.raises(UsageError, match=message):
        simulate(tmp_path / "sim", SimulationSettings(**options))
    assert not list(tmp_path.iterdir())
