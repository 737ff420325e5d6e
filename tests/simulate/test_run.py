"""The files as a set."""

import os
from pathlib import Path

import pysam
import pytest

from streamcall.simulate import run
from streamcall.simulate.run import simulate
from streamcall.simulate.settings import SimulationSettings


def contents(prefix, **options):
    paths = simulate(prefix, SimulationSettings(length=20_000, **options))
    return [path.read_bytes() for path in paths]


def test_files_are_named_sorted_and_indexed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    paths = simulate(Path("http:a b.1"), SimulationSettings(length=10_001, contigs=3))
    suffixes = ["fa", "fa.fai", "bam", "bam.bai", "truth.vcf"]
    assert paths == [Path(f"http:a b.1.{suffix}") for suffix in suffixes]
    assert sorted(Path().iterdir()) == sorted(paths)

    fasta, fasta_index, bam, bam_index, vcf = (str(tmp_path / path) for path in paths)
    pysam.faidx(fasta, "--fai-idx", "expected.fai")
    assert Path(fasta_index).read_text() == Path("expected.fai").read_text()
    assert Path(bam_index).read_bytes().startswith(b"BAI")
    lengths = {"chr1": 3334, "chr2": 3334, "chr3": 3333}
    assert {c.name: c.length for c in pysam.VariantFile(vcf).header.contigs.values()} == lengths
    with pysam.AlignmentFile(bam) as reads:
        assert dict(zip(reads.references, reads.lengths, strict=True)) == lengths
        places = [(read.reference_id, read.reference_start) for read in reads]
        assert places == sorted(places)
        assert reads.count("chr2") == sum(contig == 1 for contig, _ in places) > 0


def test_long_contigs_get_a_csi_index_in_place_of_an_earlier_bai(tmp_path, monkeypatch):
    contents(tmp_path / "sim")
    monkeypatch.setattr(run, "_LONGEST_BAI_CONTIG", 10_000)
    contents(tmp_path / "sim", seed=2)
    assert [path.name for path in tmp_path.glob("sim.bam.*")] == ["sim.bam.csi"]
    assert pysam.AlignmentFile(str(tmp_path / "sim.bam")).count("chr1") > 0


def test_the_seed_decides_every_byte(tmp_path):
    first = contents(tmp_path / "first")
    assert contents(tmp_path / "again") == first
    other = contents(tmp_path / "other", seed=2)
    assert all(other[index] != first[index] for index in (0, 2, 4))


def test_sequencing_options_leave_the_genome_alone(tmp_path):
    first = contents(tmp_path / "first")
    other = contents(tmp_path / "other", depth=2, damage=0, paired=True)
    assert (other[0], other[4]) == (first[0], first[4])
    assert other[2] != first[2]


def test_an_interrupted_run_leaves_earlier_files_as_they_were(tmp_path, monkeypatch):
    contents(tmp_path / "sim")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(run.Sequencer, "sam_lines", interrupt)
    with pytest.raises(KeyboardInterrupt):
        contents(tmp_path / "sim", seed=2)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_missing_folder_is_reported_by_the_final_name(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"missing/sim\.fa"):
        contents(tmp_path / "missing" / "sim")


@pytest.mark.skipif("NUMBA_BOUNDSCHECK" not in os.environ, reason="only bounds checks can tell")
@pytest.mark.parametrize(
    "options",
    [
        {"length": 1_100_000, "depth": 1, "samples": 2, "length_sd": 100, "paired": True},
        {"length": 600, "contigs": 300, "read_length": 2, "length_sd": 2, "depth": 50, "gc": 1},
        {"length": 12_000, "contigs": 200, "length_sd": 55, "samples": 5, "min_quality": 0},
        {"length": 100_000, "read_length": 100_000, "min_quality": 0, "max_quality": 0},
    ],
    ids=["long molecules", "tiny contigs", "many contigs", "one read a contig"],
)
def test_kernels_stay_inside_their_arrays(tmp_path, options):
    made = run.simulate(tmp_path / "sim", SimulationSettings(indel_rate=0.02, theta=0.1, **options))
    assert all(path.stat().st_size for path in made)
