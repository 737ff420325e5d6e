import csv
import dataclasses
import io
import json
import math

import numpy as np
import pysam
import pytest

import streamcall
from streamcall.summaries import read_ends
from tests.helpers.libraries import ANCIENT, HALF_UDG
from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import TRUE_DAMAGE, cli, qc_of, simulate, vcf_of, warnings_in
from tests.naive.ends import terminal_damage

FIXED = (
    "sample reads depth breadth mean_length damage_5p damage_3p library udg sex x_rate y_rate "
    "mt_depth heterozygosity contamination contamination_low contamination_high "
    "contamination_method"
)


def cells_of(row):
    """Sums of floats may be taken in another order."""
    return {
        key: f"{one:.8g}" if isinstance(one, float) else one
        for key, one in dataclasses.asdict(row).items()
    }


@pytest.mark.slow
@pytest.mark.bounds
def test_counts_and_depths_are_those_of_samtools(male):
    (row,) = qc_of(
        male.bam,
        male.fasta,
        min_baseq=0,
        chromosomes="MT=chr2",
        alleles=male.panel,
        pmd=TRUE_DAMAGE,
    )
    lines = (line.split() for line in pysam.depth("-a", str(male.bam)).splitlines())
    depths = {(contig, at): int(depth) for contig, at, depth in lines}
    nuclear, own = (
        [one for site, one in depths.items() if (site[0] == "chr2") == kind] for kind in (0, 1)
    )
    listed = [
        depths[tuple(line.split()[:2])]
        for line in male.panel.read_text().splitlines()
        if line[0] != "#"
    ]
    with pysam.AlignmentFile(male.bam) as bam:
        lengths = [read.query_length for read in bam]
    assert (row.reads, row.mapped_reads, row.median_length) == (
        len(lengths),
        len(lengths),
        np.median(lengths),
    )
    assert (row.listed_sites, row.listed_sites_covered) == (len(listed), np.count_nonzero(listed))
    found = (
        row.depth,
        row.breadth,
        row.mt_depth,
        row.mt_nuclear_ratio,
        row.listed_depth,
        row.mean_length,
    )
    expected = [*map(np.mean, (nuclear, np.sign(nuclear), own)), np.mean(own) / np.mean(nuclear)]
    assert found == pytest.approx([*expected, np.mean(listed), np.mean(lengths)])


@pytest.mark.parametrize("paired", [False, True])
def test_damage_at_the_ends(tmp_path, paired):
    reads = simulate(tmp_path, length=30_000, indel_rate=0.01, paired=paired, length_sd=20)
    (row,) = qc_of(reads.bam, reads.fasta, profile="none")
    five, _, three = terminal_damage(reads.bam, reads.fasta)
    assert (row.damage_5p, row.damage_3p) == pytest.approx((five, three))


def test_each_samples_reads_before_the_filters(tmp_path):
    reference = random_sequence(100)
    kinds = (
        [("a", 0, 60)] * 5 + [("a", 0x400, 60)] * 2 + [("a", 0x100, 0), ("a", 0, 3), ("a", 4, 0)]
    )
    kinds += [("b", 0, 60), ("unknown", 0x400, 60), ("c", 0x400, 60)]
    reads = [
        Read(5, reference[4:44], group=group, flag=flag, mapq=mapq) for group, flag, mapq in kinds
    ]
    case = write_case(tmp_path, reference, reads)
    header = "@SQ\tSN:chr1\tLN:100\n" + "".join(f"@RG\tID:{name}\tSM:{name}\n" for name in "abc")
    case.sam.write_text(header + case.body)
    rows = qc_of(case.sam, case.fasta, profile="none")
    assert [(row.reads, row.mapped_reads, row.duplicate_rate) for row in rows] == [
        (5, 9, 0.25),
        (1, 1, 0),
        (0, 1, 1),
    ]
    assert math.isnan(rows[2].mean_length) and rows[2].depth == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, ("double-stranded", "none")),
        ({"library": "single-stranded"}, ("single-stranded", "none")),
        (HALF_UDG, ("single-stranded", "half")),
        ({"udg": "full", "damage_background": 0.02}, ("double-stranded", "full")),
        ({"damage": 0, "damage_model": "curve"}, ("unknown", "unknown")),
    ],
)
def test_the_kind_of_library(tmp_path, settings, expected):
    reads = simulate(tmp_path, length=500_000, depth=4, **ANCIENT | settings)
    (row,) = qc_of(reads.bam, reads.fasta)
    assert (row.library, row.udg) == expected


@pytest.mark.slow
@pytest.mark.bounds
def test_a_pipe_tiny_buffers_and_sampled_reads_change_nothing(male, monkeypatch):
    monkeypatch.setattr(read_ends, "_ENOUGH_READS", 10_000)
    given = {
        "frequencies": male.panel,
        "chromosomes": "MT=chr2",
        "sample": "one",
        "region": "chr1,chr2:1-6000,chrX",
    }
    (row,) = qc_of(male.bam, male.fasta, threads=1, **given)
    assert 1000 < row.contamination_damage_reads < 3000 and row.contamination_mt_sites > 3000
    piped = io.BytesIO(pysam.view(str(male.bam)).encode())
    (tiny,) = qc_of(piped, male.fasta, buffer_size=30_000, threads=3, **given)
    assert cells_of(tiny) == cells_of(row)


def test_without_a_reference_md_tags_do_and_without_lengths_depth_is_unknown(male):
    (row,), (usual,) = (qc_of(male.bam, reference) for reference in (None, male.fasta))
    assert (row.sex, row.depth, row.damage_5p) == (usual.sex, usual.depth, usual.damage_5p)
    with pytest.warns(streamcall.StreamcallWarning) as caught:
        (row,) = streamcall.qc(io.BytesIO(pysam.view(str(male.bam)).encode()))
    assert math.isnan(row.depth) and row.sex == "unknown" and row.damage_5p == usual.damage_5p
    assert any("depth is unknown" in str(one.message) for one in caught)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
def test_any_job_writes_the_commands_table(male, tmp_path):
    given = {"frequencies": male.panel, "alleles": male.panel}
    result = cli(
        "qc", male.bam, "-f", male.fasta, "--frequencies", male.panel, "--alleles", male.panel
    )
    assert result.returncode == 0 and b"male (XY)" in result.stderr
    (row,) = csv.DictReader(io.StringIO(result.stdout.decode()), delimiter="\t")
    assert [*row][:18] == FIXED.split() and row["mt_depth"] == "NaN"
    outputs = {"qc_output": tmp_path / "qc.tsv", "stats": tmp_path / "stats.json"}
    vcf_of(male.bam, male.fasta, method="random-base", **given, **outputs)
    assert outputs["qc_output"].read_bytes() == result.stdout
    stats = json.loads(outputs["stats"].read_text())["samples"][0]
    assert stats["qc"].keys() == row.keys() and stats["qc"]["depth"] == float(row["depth"])
    assert sum(stats["reads_by_length"]) == int(row["reads"])
    assert [round(one["depth"]) for one in stats["contigs"]] == [4, 4, 2, 2]


@pytest.mark.slow
def test_heterozygosity_leaves_out_x_even_without_a_header(male):
    text = io.BytesIO(pysam.view(str(male.bam)).encode())
    (bare,), (whole,) = (qc_of(one, None, pmd=TRUE_DAMAGE) for one in (text, male.bam))
    assert bare.heterozygosity == pytest.approx(whole.heterozygosity, rel=0.01)


@pytest.mark.parametrize("copies", [1, 2])
def test_unmarked_duplicates_are_warned_of(simulated, copies):
    lines = pysam.view(str(simulated.bam)).splitlines(keepends=True)[:5000]
    text = "".join(f"{copy}{line}" for line in lines for copy in range(copies))
    found = warnings_in(text, simulated.fasta, pmd=TRUE_DAMAGE)
    assert sum("% of the reads are duplicates" in one for one in found) == copies - 1
