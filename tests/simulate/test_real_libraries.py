"""Given sequence and haplotypes, FASTQ, overhangs, UDG and stray reads."""

import gzip
from collections import Counter

import numpy as np
import pysam
import pytest

from streamcall import InputError
from tests.helpers.libraries import ANCIENT, deaminations, mismatches, sequences_of
from tests.helpers.making import random_sequence, write_case
from tests.helpers.running import parse_vcf, simulate

BASES = "ACGTTGCAAC" * 3 + random_sequence(970)
HEADING = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tA\tB\n"
EXACT = {"damage": 0, "min_quality": 93, "max_quality": 93}
NO_VARIANTS = {"theta": 0, "divergence": 0, "min_quality": 93, "max_quality": 93}


def from_haplotypes(folder, lines, **settings):
    fasta, vcf = write_case(folder, BASES, []).fasta, folder / "phased.vcf"
    vcf.write_text(HEADING + "".join(line.replace(" ", "\t") + "\n" for line in lines))
    return simulate(folder, reference=fasta, haplotypes=vcf, **EXACT | settings)


def reads_of(simulation):
    with pysam.AlignmentFile(simulation.bam) as reads:
        return list(reads)


def test_reads_keep_the_phase_of_the_chosen_sample(tmp_path):
    lines = ["chr1 21 . A G,T . . . GT 0|0 1|2", "chr1 25 . T C . . . GT:DP 1|1:3 0|1:4"]
    made = from_haplotypes(tmp_path, lines, sample=["B"], depth=100)
    spanning = [read for read in reads_of(made) if read.reference_start <= 20]
    pairs = {read.query_sequence[20 - read.reference_start :][:5:4] for read in spanning}
    assert pairs == {"GT", "TC"}
    assert {one.position for one in parse_vcf(made.truth.read_text())} == {21, 25}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("chr1 21 . A G . . . GT 0|2 0|0", "line 3"),
        ("chr1 x . A G . . . GT 0|1 0|0", "position"),
        ("chr1 21 . A G . . . DP 3 3", "GT"),
        ("chr1 21 . A G", "too few columns"),
        ("chr1 21 . C G . . . GT 0|1 0|0", "reference"),
    ],
)
def test_bad_haplotypes_are_refused_and_leave_no_file(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        from_haplotypes(tmp_path, [line])
    assert not list(tmp_path.glob("*sim*"))


def test_fastq_holds_the_reads_as_sequenced(tmp_path):
    aligned = reads_of(simulate(tmp_path / "bam", length=3000, **ANCIENT))
    simulate(tmp_path, length=3000, fastq=True, **ANCIENT)
    lines = gzip.decompress((tmp_path / "sim.fq.gz").read_bytes()).decode().splitlines()
    assert sorted(lines[1::4]) == sorted(read.get_forward_sequence() for read in aligned)
    assert {ord(letter) - 33 for letter in "".join(lines[3::4])} == {11, 25, 37}
    assert min(map(len, lines[1::4])) == 30


def test_overhangs_make_damage_come_in_runs(tmp_path):
    """If a molecule's third base is damaged, its first is in the overhang too."""
    made = simulate(tmp_path, length=200_000, damage_model="overhangs", **NO_VARIANTS)
    starts = Counter(
        read.query_sequence[:3:2]
        for read in reads_of(made)
        if read.is_forward and read.get_reference_sequence()[:3:2].upper() == "CC"
    )
    assert (starts["TT"] + starts["TC"]) / starts.total() == pytest.approx(0.31, abs=0.05)
    assert starts["TT"] / (starts["TT"] + starts["CT"]) == pytest.approx(0.56, abs=0.1)


@pytest.mark.parametrize(("udg", "last"), [("half", 0.12), ("full", 0.006)])
def test_udg_spares_methylated_cpgs(tmp_path, udg, last):
    made = simulate(tmp_path, length=400_000, udg=udg, methylation=1, **NO_VARIANTS)
    bases, changes = sequences_of(made)["chr1"], {True: [], False: []}
    for read in reads_of(made):
        if read.is_forward and bases[read.reference_start] == "C":
            changes[bases[read.reference_start + 1] == "G"].append(0 in deaminations(read))
    assert np.mean(changes[True]) == pytest.approx(0.31, abs=0.04)
    assert np.mean(changes[False]) == pytest.approx(last, rel=0.35)


def test_stray_reads_are_named_and_differ_as_asked(tmp_path):
    strays = {"hidden_copies": 0.2, "foreign_depth": 1}
    reads = reads_of(simulate(tmp_path, length=100_000, damage=0, **NO_VARIANTS, **strays))
    copies = [line.split()[1:] for line in (tmp_path / "sim.copies.bed").read_text().splitlines()]
    assert sum(int(end) - int(start) for start, end in copies) == 20_000
    for letter, depth, rate in (("c", 2, 0.02), ("f", 1, 0.12)):
        own = [read for read in reads if read.query_name[0] == letter]
        bases = sum(read.query_length for read in own)
        assert bases / 100_000 == pytest.approx(depth, rel=0.05)
        assert sum(len(mismatches(read)) for read in own) / bases == pytest.approx(rate, rel=0.15)
