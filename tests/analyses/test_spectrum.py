import gzip
import itertools
import math

import numpy as np
import pysam
import pytest

import streamcall
from streamcall.diversity import spectrum as binning
from streamcall.diversity.count_likelihoods import FLOOR, allele_count_logs
from streamcall.diversity.spectrum import fit_spectrum, fold
from streamcall.support.dna import FIRST_ALLELE, GENOTYPE_OF, SECOND_ALLELE
from tests.helpers.analyses import fasta_records, read_saf
from tests.helpers.making import Read, write_case
from tests.helpers.running import TRUE_DAMAGE, parse_vcf, simulate, vcf_of, warnings_in
from tests.helpers.shards import gathered_and_whole

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    settings = {"length": 60_000, "contigs": 2, "samples": 3, "depth": 4, "theta": 0.01}
    return simulate(tmp_path_factory.mktemp("three"), **settings)


@pytest.mark.parametrize("share", [1 / 3, 0.8])
def test_allele_counts_follow_the_formula(share):
    rng = np.random.default_rng(1)
    logs, ancestors = -rng.exponential(8, (20, 3, 10)), rng.integers(4, size=20, dtype=np.uint8)
    for site, ancestor, found in zip(
        logs, ancestors, allele_count_logs(logs, ancestors, share), strict=True
    ):
        expected = np.zeros(7)
        for step, alleles in itertools.product((1, 2, 3), itertools.product((0, 1), repeat=6)):
            bases = (ancestor ^ step * np.array(alleles)).reshape(3, 2)
            likelihood = np.exp(site[range(3), GENOTYPE_OF[bases[:, 0], bases[:, 1]]].sum())
            expected[sum(alleles)] += (
                likelihood * (share if step == 2 else (1 - share) / 2) / math.comb(6, sum(alleles))
            )
        np.testing.assert_allclose(found, np.log(expected / expected.max()), atol=1e-4)


def every_count(logs):
    """One site's log likelihoods by the formula, without a band. The ancestor is A."""
    total = -np.inf
    for derived in (1, 2, 3):
        sums = np.zeros(1)
        for own in logs[:, GENOTYPE_OF[[0, 0, derived], [0, derived, derived]]]:
            terms = [
                np.pad(sums + value, (count, 2 - count), constant_values=-np.inf)
                for count, value in enumerate(own + np.log([1, 2, 1]))
            ]
            sums = np.logaddexp.reduce(terms)
        total = np.logaddexp(total, sums)
    total -= [math.log(math.comb(len(total) - 1, count)) for count in range(len(total))]
    return total - total.max()


@pytest.mark.parametrize("depths", [[0.1], [1], [20], [0.1, 0.1, 0.5, 15]])
@pytest.mark.parametrize("shares", [[0], [0.02], [0.5], [0, 1], [1, 0, 0, 0], [0, 1] * 100])
def test_the_band_keeps_each_count_that_matters_in_any_order_of_populations(depths, shares):
    rng, samples = np.random.default_rng(2), 200
    derived = rng.binomial(2, np.repeat(shares, samples // len(shares))) / 2
    reads = rng.poisson(np.repeat(depths, samples // len(depths)))
    others = rng.binomial(reads, 0.01 + 0.98 * derived)
    chances = np.where(np.eye(4), 0.99, 0.01 / 3)
    of_read = np.log((chances[FIRST_ALLELE] + chances[SECOND_ALLELE]) / 2)
    logs = np.outer(reads - others, of_read[:, 0]) + np.outer(others, of_read[:, 2])
    (found,), expected = allele_count_logs(logs[None], np.zeros(1, np.uint8)), every_count(logs)
    np.testing.assert_allclose(np.exp(found), np.exp(expected), rtol=1e-3, atol=1e-12)
    assert depths != [20] or (found == FLOOR).mean() > 0.5


def test_folding_counts_the_rarer_allele():
    assert fold(np.array([10.0, 4, 3, 2, 1])).tolist() == [11, 6, 3, 0, 0]


def test_many_samples_do_not_overflow():
    logs = np.full((1, 700, 10), -60.0)
    logs[0, :, GENOTYPE_OF[0, 2]] = 0
    (found,) = allele_count_logs(logs, np.zeros(1, np.uint8))
    assert np.isfinite(found).all() and found.argmax() == 700


def test_the_values_and_spectra_are_those_of_realsfs(data):
    folder = data / "saf_realsfs"
    with gzip.open(folder / "likelihoods.glf.gz", "rt") as file:
        rows = [line.split() for line in file]
    reference = fasta_records(folder / "ref.fa")
    ancestors = np.array(
        ["ACGT".index(reference[row[0]][int(row[1]) - 1]) for row in rows], np.uint8
    )
    logs = allele_count_logs(
        np.array([row[2:] for row in rows], float).reshape(-1, 4, 10), ancestors
    )
    expected = np.concatenate([values for _, values in read_saf(folder / "four").values()])
    np.testing.assert_allclose(logs, expected, atol=1e-4)
    bins = binning.SpectrumBins(9)
    bins.add(logs)
    for name in ("folded", "unfolded"):
        found = fit_spectrum(*bins.rows(), folded=name == "folded")
        np.testing.assert_allclose(found, np.loadtxt(folder / f"{name}.sfs"), atol=2e-3)


def test_the_spectrum_is_where_em_ends_on_the_saf_and_bins_keep_it(three, tmp_path, monkeypatch):
    given = {"pmd": TRUE_DAMAGE, "sfs": tmp_path / "sfs", "ancestral": three.fasta}
    vcf_of(three.bam, three.fasta, saf=tmp_path / "out", **given)
    exact, contigs = np.loadtxt(tmp_path / "sfs"), read_saf(tmp_path / "out")
    assert [*contigs] == ["chr1", "chr2"] and 29_900 < len(contigs["chr2"][0]) <= 30_000
    shares = np.exp(np.concatenate([values for _, values in contigs.values()]), dtype=float) * exact
    np.testing.assert_allclose((shares / shares.sum(axis=1)[:, None]).sum(axis=0), exact, atol=1e-3)
    monkeypatch.setattr(binning, "_MOST_EXACT", 1000)
    vcf_of(three.bam, three.fasta, buffer_size=100_000, threads=3, **given)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "sfs"), exact, rtol=0.01, atol=0.5)


@pytest.mark.slow
@pytest.mark.bounds
@pytest.mark.parametrize("most", [1000, 1 << 20])
def test_shards_give_the_files_of_one_pass(three, tmp_path, monkeypatch, most):
    monkeypatch.setattr(binning, "_MOST_EXACT", most)
    given = {"reference": str(three.fasta), "pmd": TRUE_DAMAGE, "window": 10_000}
    found, expected = gathered_and_whole(
        three.bam, given | {"saf": "out", "sfs": "sfs"}, 20_000, tmp_path
    )
    spectra = [np.array(one.pop("sfs").split(), float) for one in (found, expected)]
    np.testing.assert_allclose(*spectra, atol=1e-4)
    assert found == expected and not spectra[0][4:].any()


@pytest.mark.slow
def test_one_damaged_sample_gives_its_heterozygosity(tmp_path):
    reads = simulate(tmp_path, length=2_000_000, depth=4, heterozygosity=0.002)
    vcf_of(reads.bam, reads.fasta, sfs=tmp_path / "sfs")
    true = sum(len(set(one.bases)) == 2 for one in parse_vcf(reads.truth.read_text())) / 2e6
    spectrum = np.loadtxt(tmp_path / "sfs")
    assert spectrum[1] / spectrum.sum() == pytest.approx(true, rel=0.1)


def test_the_ancestor_and_the_sites_that_are_left_out(tmp_path):
    reads = [Read(1, "AAAAAA", contig=name) for name in ("chr1", "chr2", "chrM") for _ in range(9)]
    case = write_case(tmp_path, dict.fromkeys(["chr1", "chr2", "chrM"], "AAAAAAAA"), reads)
    (tmp_path / "old.fa").write_text(">1\nAg-.NAAA\n>2\nAAAAAAAA\n>MT\nAAAAAAAA\n")
    (tmp_path / "mask").write_text("chr1\t5\t6\n")
    given = {"haploid": "chr2", "mask": tmp_path / "mask", "ancestral": tmp_path / "old.fa"}
    vcf_of(case.sam, case.fasta, profile="none", saf=tmp_path / "out", **given)
    ((positions, values),) = read_saf(tmp_path / "out").values()
    assert positions.tolist() == [0, 1] and values.argmax(axis=1).tolist() == [0, 2]
    (tmp_path / "old.fa").write_text(">chr1\nAAA\n")
    with pytest.raises(streamcall.InputError, match="ancestor in the reference's coordinates"):
        vcf_of(case.sam, case.fasta, saf=tmp_path / "out", **given)


def test_single_reads_give_no_spectrum(tmp_path):
    case = write_case(tmp_path, {"chr1": "ACGT" * 20}, [Read(1, "ACGT" * 9)])
    found = warnings_in(case.sam, case.fasta, profile="none", sfs=tmp_path / "sfs")
    assert (tmp_path / "sfs").read_text() == "NaN NaN NaN\n"
    assert any("spectrum is unknown" in one for one in found)


@pytest.mark.parametrize(("every", "word"), [(8, "unsure"), (100, "unknown")])
def test_a_thin_sample_is_not_hidden_by_deep_ones(three, tmp_path, every, word):
    lines = pysam.view("-h", str(three.bam)).splitlines(keepends=True)
    text = "".join(one for at, one in enumerate(lines) if "Z:sample2" not in one or at % every == 0)
    (tmp_path / "old.fa").write_text(three.fasta.read_text().partition(">chr2")[0])
    given = {"pmd": TRUE_DAMAGE, "sfs": tmp_path / "sfs", "ancestral": tmp_path / "old.fa"}
    found = warnings_in(text, three.fasta, region="chr1", **given)
    assert any(f"spectrum is {word}" in one and "sample2" in one for one in found)
    assert any("lacks chr2, so 50%" in one for one in found)
