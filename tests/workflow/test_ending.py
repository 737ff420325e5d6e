"""What the workflow says at its end: counts that add up, warnings, and a failed job's error."""

import json
import random

import pytest

from streamcall.errors import Counted
from streamcall.workflow.notes import Note, of_all_shards, why_failed
from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import cli, need_package
from tests.helpers.shards import gathered_and_whole, planned

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
CONTIGS = {name: random_sequence(3000, name) for name in ("chr1", "chr2")}


def case_in(folder, count=600):
    """Reads for several filters, with copies, gaps, unmapped mates, and a deep pile on a cut."""
    rng, reads = random.Random(1), []
    places = [(rng.choice([*CONTIGS]), rng.randrange(2900)) for _ in range(count)]
    places += [("chr1", rng.randrange(940, 1000)) for _ in range(count // 2)]
    for contig, start in places:
        bases, cigar = CONTIGS[contig][start : start + rng.choice([50, 60])], ""
        if rng.random() < 0.2:
            bases, cigar = bases[:20] + bases[22:], f"20M2D{len(bases) - 22}M"
        if bases[0] == "C" and rng.random() < 0.5:
            bases = "T" + bases[1:]
        quality = None if rng.random() < 0.03 else rng.choices([5, 30, 30], k=len(bases))
        flag, mapq = rng.choice([0] * 8 + [0x10, 0x200, 0x400, 0x4]), rng.choice([0, 60, 60, 60])
        reads.append(Read(start + 1, bases, cigar, quality, flag, contig=contig, mapq=mapq))
    case = write_case(folder, CONTIGS, reads)
    with case.sam.open("a") as file:
        file.write("r\t4\t*\t0\t0\t*\t*\t0\t0\tA\tI\n" * 7)
    return case


def both_stats(case, reads, folder, **given):
    shared = {"reference": str(case.fasta), "profile": "double-stranded", "window": 1000}
    found = gathered_and_whole(reads, shared | {"stats": "s", "threads": 1} | given, 1000, folder)
    return [json.loads(files["s"]) for files in found]


@pytest.mark.parametrize(
    ("indexed", "given"),
    [
        (True, {}),
        (False, {"trim5": 2}),
        (True, {"max_depth": 3, "buffer_size": 2000}),
        pytest.param(True, {"remove_duplicates": True, "min_pmds": -0.5}, marks=pytest.mark.slow),
        pytest.param(True, {"indels": True, "all_sites": True}, marks=pytest.mark.slow),
    ],
)
def test_each_read_base_and_call_is_counted_once(tmp_path, indexed, given):
    case = case_in(tmp_path)
    found, expected = both_stats(case, case.converted("bam", indexed=indexed), tmp_path, **given)
    assert {*found.pop("warnings")} == {*expected.pop("warnings")} != set()
    assert found == expected and found["reads"]["total"] == len(case.reads) + 7


def test_reads_beside_a_mask_are_counted_once(tmp_path):
    case = case_in(tmp_path)
    (mask := tmp_path / "m.bed").write_text("chr1\t900\t1010\nchr1\t1980\t2500\nchr2\t9\t1990\n")
    found, expected = both_stats(
        case, case.converted("bam", indexed=True), tmp_path, mask=str(mask)
    )
    assert found["reads"] == expected["reads"] and found["reads"]["outside_regions"]
    assert found["bases"]["used"] == expected["bases"]["used"]
    assert found["samples"][0]["qc"] == expected["samples"][0]["qc"]


@pytest.mark.parametrize("most_to_skip", [5, 100])
def test_the_whole_list_decides_whether_shards_skip_reads(tmp_path, monkeypatch, most_to_skip):
    monkeypatch.setattr("streamcall.genome.genome._SPARSE_PANEL", most_to_skip)
    case, sites = case_in(tmp_path), tmp_path / "sites"
    places = [(contig, at) for contig in CONTIGS for at in (500, 1010, 1990, 2500)]
    alleles = {"A": "A C", "C": "C A", "G": "G T", "T": "T G"}
    sites.write_text("".join(f"{one} {at} {alleles[CONTIGS[one][at - 1]]}\n" for one, at in places))
    found, expected = both_stats(
        case, case.converted("bam", indexed=True), tmp_path, alleles=str(sites)
    )
    assert found | {"warnings": []} == expected | {"warnings": []}
    assert bool(found["reads"]["outside_regions"]) == (most_to_skip > len(places))


@pytest.mark.slow
def test_the_index_of_a_cram_hides_only_its_unmapped_reads(tmp_path):
    case = case_in(tmp_path)
    found, expected = both_stats(case, case.converted("cram", indexed=True), tmp_path)
    total = expected["reads"]["total"] - expected["reads"]["unmapped"]
    assert found["reads"] == expected["reads"] | {"unmapped": 0, "total": total}


def test_the_shards_warnings_come_once_with_their_counts_added():
    first = [Counted("a.tsv: ", 900, " sites"), "s1: off by 3%", "s2: off by 4%", "7: off by 4%"]
    second = [Counted("a.tsv: ", 900, " sites"), "s1: off by 5.5%", "s3: off by 5%", "8: off by 4%"]
    assert of_all_shards([first, second]) == [*first[1:], *second[2:], "a.tsv: 1,800 sites"]


@pytest.mark.parametrize(
    ("log", "expected"),
    [
        ("", "calling shard 1 ended without a word; if it was killed"),
        ("Traceback\nKeyError: 5\n", 'calling shard 1 failed with "KeyError: 5"; see '),
        ("streamcall: error: a.bam: cut; get it\n", "a.bam: cut; get it (calling shard 1 failed;"),
    ],
)
def test_a_failed_job_is_one_with_a_log_and_no_note(tmp_path, log, expected):
    plan = planned(case_in(tmp_path, 4).sam, {"window": 1000, "profile": "none"}, 1000, tmp_path)
    (logs := tmp_path / "work/logs").mkdir()
    (logs / "call_0").write_text("a line of a job that went well\n")
    Note().save(logs.parent, "call_0")
    (logs / "call_1").write_text(log)
    assert why_failed(plan, logs.parent).startswith(expected)


@pytest.mark.slow
def test_a_failure_and_the_resumed_run_end_with_all_warnings(tmp_path):
    need_package("snakemake")
    case = case_in(tmp_path, 20)
    (tmp_path / "sites").write_text("chr1 5 A AT\nchr2 5 A AT\nchr2 9 C G\n")
    arguments = ["workflow", case.sam, "-f", case.fasta, "-o", "a.vcf", "--alleles", "sites"]
    arguments += ["--stats", "s.json", "--window", "3000", "--shard-size", "3000", "--threads", "1"]
    (tmp_path / "s.json").symlink_to("/dev/full")  # which only gathering writes to

    def ending(status):
        result = cli(*arguments, cwd=tmp_path)
        lines = result.stderr.decode().splitlines()
        assert result.returncode == status, lines
        places = [at for at, line in enumerate(lines) if line.startswith("streamcall: warning: ")]
        assert places == [*range(places[0], places[-1] + 1)]
        said = [lines[at].removeprefix("streamcall: warning: ") for at in places]
        assert len({*said}) == len(said)
        return said, lines[places[-1] + 1 :]

    before, (error,) = ending(1)
    assert error.startswith("streamcall: error: s.json: No space") and "gathering failed" in error
    for words in ("every job reads whole", "too few reads to learn", "2 sites are not SNPs"):
        assert sum(words in one for one in before) == 1

    (tmp_path / "s.json").unlink()
    after, summary = ending(0)
    stats = json.loads((tmp_path / "s.json").read_text())
    assert {*before} <= {*after} == {*stats["warnings"]}
    assert summary[0].startswith("sample ") and "profiles are in" in summary[-1]
    assert f"{stats['reads']['used']} of {stats['reads']['total']}" in "\n".join(summary)
