import csv
import io
import math

import numpy as np
import pysam
import pytest

from streamcall.checks.complexity import growth
from streamcall.reads.tally import LARGEST_SET
from tests.helpers.making import fasta_text, random_sequence
from tests.helpers.running import qc_of
from tests.helpers.shards import gathered_and_whole

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")

LENGTH, UNMAPPED = 30_000, 500
OPTIONS = {"profile": "none", "threads": 1}
AMPLIFICATIONS = {
    "even": lambda rng, size: np.ones(size),
    "gamma": lambda rng, size: rng.gamma(0.5, 2, size),
    "lognormal": lambda rng, size: rng.lognormal(-1.125, 1.5, size),
    "jackpots": lambda rng, size: np.where(rng.random(size) < 0.02, 25, 0.5),
}


@pytest.mark.parametrize("kind", AMPLIFICATIONS)
@pytest.mark.parametrize("reads", [0.05, 0.5, 5])
def test_growth_is_that_of_more_sequencing(kind, reads):
    rng = np.random.default_rng(1)
    means = reads * AMPLIFICATIONS[kind](rng, 100_000)
    seen = np.bincount(rng.poisson(means).clip(max=LARGEST_SET), minlength=LARGEST_SET + 1)[1:]
    twice, tenfold = seen.sum() * growth(seen, np.array([2, 10]))
    assert twice == pytest.approx(-np.expm1(-2 * means).sum(), rel=0.03)
    assert tenfold == pytest.approx(-np.expm1(-10 * means).sum(), rel=0.25)


def write_library(folder, *, is_marked=True, is_paired=False, unmapped=UNMAPPED):
    """A FASTA, an indexed BAM, and each molecule's mean and actual number of copies."""
    rng, bases = np.random.default_rng(2), random_sequence(LENGTH)
    places = rng.choice((LENGTH - 200) * 50, 3000, replace=False)
    means = rng.gamma(1, 1, len(places))
    copies, reads = rng.poisson(means), []
    for number, (place, count) in enumerate(zip(places.tolist(), copies.tolist(), strict=True)):
        start, size = place // 50, 40 + place % 50
        mates = [(16 * (number % 2), start, size, "*\t0\t0")]
        if is_paired:
            other = start + size - 30
            mates = [(99, start, 30, f"=\t{other + 1}\t{size}")]
            mates += [(147, other, 30, f"=\t{start + 1}\t{-size}")]
        for copy in range(count):
            for flag, at, length, mate in mates:
                flag += 1024 * (is_marked and copy > 0)
                where = f"{flag}\tchr1\t{at + 1}\t60\t{length}M\t{mate}"
                reads.append(
                    f"m{number}.{copy}\t{where}\t{bases[at : at + length]}\t{'I' * length}"
                )
    for number in range(unmapped):
        where = f"chr1\t{1 + 50 * number}" if number % 5 == 0 else "*\t0"
        reads.append(f"u{number}\t4\t{where}\t0\t*\t*\t0\t0\tACGT\tIIII")
    fasta, sam, bam = (folder / name for name in ("ref.fa", "reads.sam", "reads.bam"))
    fasta.write_text(fasta_text({"chr1": bases}))
    sam.write_text("\n".join([f"@SQ\tSN:chr1\tLN:{LENGTH}", *reads, ""]))
    pysam.sort("-o", str(bam), str(sam))
    pysam.index(str(bam))
    return fasta, bam, means, copies


@pytest.mark.bounds
@pytest.mark.parametrize("is_paired", [False, True])
@pytest.mark.parametrize("is_marked", [False, True])
def test_molecules_are_counted_from_marks_or_from_the_pass(tmp_path, is_marked, is_paired):
    fasta, bam, means, copies = write_library(tmp_path, is_marked=is_marked, is_paired=is_paired)
    (row,) = qc_of(bam, fasta, remove_duplicates=not is_marked, buffer_size=50_000, **OPTIONS)
    seen = np.bincount(copies, minlength=LARGEST_SET + 1)[1:]
    assert row.molecules == seen.sum()
    assert row.molecules_10x == round(seen.sum() * growth(seen, np.array([10]))[0])
    assert row.molecules_2x == pytest.approx(-np.expm1(-2 * means).sum(), rel=0.1)
    mapped = copies.sum() * (1 + is_paired)
    assert row.endogenous == pytest.approx(mapped / (mapped + UNMAPPED))


def test_what_the_file_cannot_tell_is_unknown(tmp_path):
    fasta, bam, *_ = write_library(tmp_path, is_marked=False, unmapped=1)
    (row,) = qc_of(bam, fasta, **OPTIONS)
    assert math.isnan(row.endogenous) and "no unmapped reads" in row.notes
    assert math.isnan(row.molecules_2x) and "no duplicate is marked" in row.notes

    fasta, bam, *_ = write_library(tmp_path)
    (row,) = qc_of(bam, fasta, region="chr1", **OPTIONS)
    assert math.isnan(row.endogenous) and row.molecules_2x > row.molecules
    without = io.BytesIO(pysam.view("-h", "-F", "1024", str(bam)).encode())
    (row,) = qc_of(without, fasta, remove_duplicates=True, **OPTIONS)
    assert math.isnan(row.molecules_2x) and row.molecules == row.reads


@pytest.mark.slow
@pytest.mark.bounds
@pytest.mark.parametrize("kind", ["bam", "cram", "sam"])
def test_shards_count_each_read_once(tmp_path, kind):
    fasta, bam, _, copies = write_library(tmp_path)
    reads = bam.with_name(f"converted.{kind}")
    pysam.view("-h", "-T", str(fasta), "-o", str(reads), str(bam), catch_stdout=False)
    if kind != "sam":
        pysam.index(str(reads))
    given = {"reference": str(fasta), "qc_output": "qc", "library_qc": "libraries", "window": 5000}
    given |= OPTIONS | {"remove_duplicates": kind == "bam"}
    found, expected = gathered_and_whole(reads, given, 10_000, tmp_path)
    assert found == expected
    (row,) = csv.DictReader(io.StringIO(found["libraries"].decode()), delimiter="\t")
    assert float(row["endogenous"]) == pytest.approx(copies.sum() / (copies.sum() + UNMAPPED), 1e-5)
    assert int(row["molecules"]) == np.count_nonzero(copies)
