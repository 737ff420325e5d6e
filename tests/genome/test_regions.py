import gzip
import random

import pytest

from streamcall import InputError, StreamcallWarning, UsageError
from streamcall.genome.contigs import MAX_POSITION, Contigs
from streamcall.genome.regions import select
from tests.helpers.making import Read, write_case
from tests.helpers.running import call, finished_run, lines_of

OPTIONS = {"all_sites": True, "method": "mle", "profile": "none"}
CONTIGS = Contigs([("chr1", 10**7), ("2", 500), ("HLA:1-2", 700), ("a,b", 9)])


def selected(regions=(), targets=None):
    return list(select(CONTIGS, regions, targets, None)[0].named(CONTIGS))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("chr1", [("chr1", 0, MAX_POSITION)]),
        ("chr1:100", [("chr1", 99, MAX_POSITION)]),
        ("chr1:100-", [("chr1", 99, MAX_POSITION)]),
        ("chr1:1,000-2,000,000", [("chr1", 999, 2_000_000)]),
        ("chr1:5-9,2:1-3", [("chr1", 4, 9), ("2", 0, 3)]),
        ("chr1:1,000-2,000,2", [("chr1", 999, 2000), ("2", 0, MAX_POSITION)]),
        ("chr1:5-9,chr1:7-20", [("chr1", 4, 20)]),
        ("HLA:1-2", [("HLA:1-2", 0, MAX_POSITION)]),
        ("HLA:1-2:3-4", [("HLA:1-2", 2, 4)]),
        ("a,b:2-3", [("a,b", 1, 3)]),
        ("1:5-9,Chr2", [("chr1", 4, 9), ("2", 0, MAX_POSITION)]),
    ],
)
def test_region_syntax(text, expected):
    assert selected([text]) == expected


@pytest.mark.parametrize("text", ["chr3", "chr1:9-5", "chr1:x", "2:501-600", "", "chr1,"])
def test_bad_regions(text):
    with pytest.raises(UsageError, match="--region"):
        selected([text])


@pytest.mark.parametrize("kind", ["sam", "bam", "cram"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:.*rows start past the end")
def test_regions_targets_and_mask_combine(messy, tmp_path, kind, seed):
    rng = random.Random(seed)
    covered = {}
    for name in ("targets", "mask"):
        starts = [(rng.choice(list(messy.contigs)), rng.randrange(700)) for _ in range(25)]
        rows = [(contig, start, start + rng.randint(1, 70)) for contig, start in starts]
        (tmp_path / name).write_text("".join("{}\t{}\t{}\n".format(*row) for row in rows))
        covered[name] = {(contig, str(at + 1)) for contig, *span in rows for at in range(*span)}
    wanted = {
        (contig, position)
        for contig, position in covered["targets"] - covered["mask"]
        if contig == "HLA:1-2" or (contig == "chr1" and 100 <= int(position) <= 600)
    }
    everything = lines_of(messy.sam, messy.fasta, **OPTIONS)
    found = lines_of(
        messy.sam if kind == "sam" else messy.converted(kind, indexed=True),
        messy.fasta,
        region=["HLA:1-2", "chr1:100-600"],
        targets=tmp_path / "targets",
        mask=tmp_path / "mask",
        **OPTIONS,
    )
    assert found == [line for line in everything if tuple(line.split("\t")[:2]) in wanted] != []


def test_the_index_spares_reading_the_rest(simulated):
    run = finished_run(simulated.bam, reference=simulated.fasta, region="chr2:5000-6000")
    assert 100 < run.reader.filter_counts.sum() < 300


@pytest.mark.parametrize(
    "content",
    [
        b"chr1 5 9\n2 0 3",
        b"2,0,3\r\nchr1,5,9\r\n",
        b"chr1, 5, 9\n2, 0, 3\n",
        b"chr1;5;9;a name\r2;0;3;\r",
        b'"chr1"\t"5"\t"9"\n\n"2"\t"0"\t"3"\n',
        b"track name=x\n#note\nchrom\tstart\tend\nchr1\t5\t7\nchr1\t6\t9\n2\t0\t3\n",
        "chr1\t5\t9\n2\t0\t3\n".encode("utf-16"),
        gzip.compress("chr1\t5\t9\n2\t0\t3\n".encode("utf-8-sig"), mtime=0),
    ],
)
def test_bed_as_people_save_it(tmp_path, content):
    (tmp_path / "bed").write_bytes(content)
    assert selected(targets=tmp_path / "bed") == [("chr1", 5, 9), ("2", 0, 3)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("chr1\t5\t9\nchr1\t9\t5\n", "line 2"),
        ("chr1\t-5\t9\nchr1\t5\t9\n", "line 1"),
        ("chr1\t5\n", "line 1"),
        ("chr1\t1,000\t2,000\n", "line 1"),
        ("just some words\n", "line 1"),
        ("3\t5\t9\n", r"none of its contigs \(3\)"),
    ],
)
def test_bad_bed(tmp_path, text, message):
    (tmp_path / "x.bed").write_text(text)
    with pytest.raises(InputError, match=message):
        selected(targets=tmp_path / "x.bed")


def test_bed_rows_that_do_nothing_are_mentioned(tmp_path):
    (tmp_path / "bed").write_text("chr1\t5\t9\nchrY\t1\t2\nchr1\t20\t20\n")
    with pytest.warns(StreamcallWarning) as caught:
        assert selected(targets=tmp_path / "bed") == [("chr1", 5, 9)]
    assert "chrY" in str(caught[0].message) and "1 rows end" in str(caught[1].message)


@pytest.mark.parametrize(
    ("text", "message"), [("# nothing\n", "has no rows"), ("2\t500\t600\n", "1 rows start past")]
)
def test_a_mask_that_masks_nothing_is_mentioned(tmp_path, text, message):
    (tmp_path / "bed").write_text(text)
    with pytest.warns(StreamcallWarning, match=message):
        chosen, _ = select(CONTIGS, ["2:1-500"], None, tmp_path / "bed")
    assert list(chosen.named(CONTIGS)) == [("2", 0, 500)]


def test_targets_at_variants_are_no_sign_of_a_wrong_reference(tmp_path):
    reference = "AACC" * 500
    reads = [Read(at + 1, "ATCC" * 10) for at in range(0, 2000, 40)]
    (tmp_path / "bed").write_text("".join(f"chr1\t{at}\t{at + 1}\n" for at in range(1, 2000, 4)))
    assert len(call(write_case(tmp_path, reference, reads), targets=tmp_path / "bed")) == 500
