"""Inputs on which other callers have been reported to fail, and that no stage's tests hold."""

import gc
import json
import random
import statistics
import tracemalloc

import pytest

import streamcall
from streamcall.learning import learner
from streamcall.summaries.collection import Summaries
from tests.helpers.accuracy import rewrite
from tests.helpers.making import Read, fasta_text, random_sequence, write_case
from tests.helpers.running import cli, parse_vcf, peak_of, simulate

QUIET = ["-q", "--profile", "none"]


def learnt(*arguments, **more):
    result = cli("learn", "-q", *arguments, **more)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_merged_reads_and_unmerged_pairs_are_both_used(tmp_path):
    settings = {"length": 100_000, "library": "single-stranded"}
    single = simulate(tmp_path / "single", depth=9, **settings)
    paired = simulate(tmp_path / "paired", depth=1, paired=True, fragment_length=150, **settings)
    result = cli(single.bam, paired.bam, "-f", single.fasta, "--stats", tmp_path / "s.json")
    assert result.returncode == 0, result.stderr
    stats = json.loads((tmp_path / "s.json").read_text())
    assert stats["reads"]["used"] == stats["reads"]["total"] > 18_000
    for group in stats["samples"][0]["read_groups"]:  # a pair's 3' end is its second mate's start
        rates = group["damage"]["three_prime"]
        assert rates["C>T"]["observed"][0] == pytest.approx(0.31, abs=0.1)
        assert rates["G>A"]["observed"][0] < 0.05


def test_reads_shorter_than_the_damage_reaches(tmp_path):
    short = simulate(tmp_path, length=50_000, read_length=20)
    pooled = learnt(short.bam, "-f", short.fasta)["pooled"]
    assert pooled["summary"].startswith("double-stranded")
    assert pooled["five_prime"]["C>T"][0] == pytest.approx(0.3, abs=0.03)


def test_a_kit_that_removes_the_damage_at_one_end(tmp_path):
    reference, rng, reads = random_sequence(20_000), random.Random(0), []
    for start in rng.choices(range(19_900), k=6000):
        bases = reference[start : start + rng.randint(40, 60)]
        is_damaged = bases[-1] == "G" and rng.random() < 0.3
        reads.append(Read(start + 1, bases[:-1] + "A" if is_damaged else bases))
    case = write_case(tmp_path, reference, reads)
    pooled = learnt(case.sam, "-f", case.fasta)["pooled"]
    assert pooled["five_prime"]["C>T"][0] < 0.01
    assert pooled["three_prime"]["G>A"][0] + pooled["cut_short"]["G>A"][0] > 0.25


def test_no_read_groups_and_empty_ones(simulated, tmp_path):
    def without_group(read):
        read.set_tag("RG", None)
        return True

    bare = rewrite(simulated.bam, tmp_path / "bare.bam", without_group)  # the header keeps its @RG
    found, expected = (cli("-q", path, "-f", simulated.fasta) for path in (bare, simulated.bam))
    assert (parse_vcf(found.stdout), found.stderr) == (parse_vcf(expected.stdout), b"")


def test_theta_in_a_region_counts_only_its_sites(simulated, tmp_path):
    (bed := tmp_path / "x.bed").write_text("chr2\t1000\t6000\n")
    table = cli("theta", *QUIET, simulated.bam, "--targets", bed).stdout.decode().splitlines()
    whole = dict(zip(table[0].split("\t"), table[-1].split("\t"), strict=True))
    assert 4980 < int(whole["sites"]) <= 5000


def test_a_sample_can_be_added_later_without_calling_the_others_again(tmp_path):
    reference = random_sequence(200)
    (tmp_path / "ref.fa").write_text(fasta_text({"chr1": reference}))
    sites = [
        (at, reference[at - 1], "GTAC"["ACGT".index(reference[at - 1])]) for at in (10, 90, 150)
    ]
    (tmp_path / "sites").write_text("".join("chr1 {} {} {}\n".format(*site) for site in sites))
    for name, start in (("Ust-Ishim", 0), ("Loschbour", 80)):
        read = Read(start + 1, reference[start : start + 30], name="r")
        (tmp_path / f"{name}.sam").write_text(read.line())

    def beagle(*inputs):
        cli(*QUIET, *inputs, "-f", "ref.fa", "--alleles", "sites", "--beagle", "x", cwd=tmp_path)
        return [line.split("\t") for line in (tmp_path / "x").read_text().splitlines()]

    first, second = beagle("Ust-Ishim.sam"), beagle("Loschbour.sam")
    together = beagle("Ust-Ishim.sam", "Loschbour.sam")
    assert together == [one + other[3:] for one, other in zip(first, second, strict=True)]
    assert together[0][3:] == ["Ust-Ishim"] * 3 + ["Loschbour"] * 3


@pytest.mark.slow
def test_the_memory_of_theta_does_not_grow_with_the_genome(tmp_path):
    peaks = []
    for length in (5_000_000, 30_000_000):
        reads = simulate(tmp_path / str(length), length=length, depth=1)
        result, peak = peak_of("theta", "--profile", "double-stranded", reads.bam, "--threads", 1)
        assert result.stdout.count(b"\n") == length // 10**6 + 2
        peaks.append(peak)
    assert peaks[1] < 1.15 * peaks[0]


@pytest.fixture(scope="module")
def long_contig(tmp_path_factory):
    return simulate(
        tmp_path_factory.mktemp("long_contig"), length=2_000_000, depth=2, binned_qualities=True
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
@pytest.mark.parametrize(
    ("job", "given"),
    [(streamcall.call, {}), (streamcall.call, {"gvcf": True}), (streamcall.qc, {})],
    ids=["default", "gvcf", "qc"],
)
def test_a_job_that_learns_keeps_nothing_of_past_windows(long_contig, monkeypatch, job, given):
    """Allocations are traced, since a process's peak would hide a leak of this size."""
    # What is kept of the first reads is soon full.
    monkeypatch.setattr(learner, "room_for", lambda *counts: 200_000)
    window, held, end_window = 50_000, [], Summaries.end_window

    def measured(*arguments):
        end_window(*arguments)
        tracemalloc.start()  # only now, as learning would be slow under it
        gc.collect(1)
        held.append(tracemalloc.get_traced_memory()[0])

    monkeypatch.setattr(Summaries, "end_window", measured)
    given = given | {"window": window, "threads": 1, "buffer_size": 200_000}
    try:
        for _ in job(long_contig.bam, reference=long_contig.fasta, **given):
            pass
    finally:
        tracemalloc.stop()
    # At the start and at the end, fewer pieces are in flight.
    early, late = held[4:16], held[-16:-4]
    per_site = (statistics.mean(late) - statistics.mean(early)) / ((len(held) - 20) * window)
    assert len(held) == 40 and per_site < 0.5  # bytes; the bins of theta are still filling
