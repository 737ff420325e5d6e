import gzip
import re

import pysam
import pytest

from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import cli, error_of

GENOME = random_sequence(200)
UNIQUE = ("X0:i:1", "X1:i:0", "MD:Z:40")
NEW_MAPQ = [60, 3, 7, 7, 7, 7, 7]


def read_at(position, tags=UNIQUE, **fields):
    return Read(position, GENOME[position - 1 : position + 39], mapq=7, tags=tags, **fields)


@pytest.fixture
def case(tmp_path):
    reads = [
        read_at(100, (*UNIQUE, "ZZ:Z:X0:i:9 kept"), group="one"),
        read_at(10, ("X0:i:2", "MD:Z:40")),
        read_at(50, ("XA:Z:chr1,+1,40M,0;",)),
        read_at(40, ()),
        read_at(30, flag=99, mate_position=60, template_length=70),
        read_at(20, quality=None),
        Read(0, "ACGT", "*", flag=4, contig="*", mapq=7),
    ]
    return write_case(tmp_path, GENOME, reads, sort=False)


def mapq(*arguments, **more):
    return cli("mapq", "--profile", "none", *arguments, **more)


def expected(case):
    lines = [read.line().split("\t") for read in case.reads]
    return "".join(
        "\t".join([*fields[:4], str(new), *fields[5:]])
        for fields, new in zip(lines, NEW_MAPQ, strict=True)
    )


@pytest.mark.slow
@pytest.mark.bounds
def test_only_mapq_changes_and_the_rest_is_counted(case):
    result = mapq(stdin=case.body)
    assert result.stdout.decode() == expected(case)
    summary = re.sub(" +", " ", result.stderr.decode())
    for row in (
        "reads recomputed 2 of 7 (1 raised, 1 lowered)",
        "reads passed unchanged 5",
        "without bwa's X0 tag 2",
        "in a proper pair 1",
        "unmapped 1",
        "without SEQ, QUAL or CIGAR 1",
    ):
        assert row in summary
    assert mapq("-q", stdin=case.body).stderr == b""


def test_the_header_gains_a_line_each_time(case):
    header = case.header + "@PG\tID:bwa\tPN:bwa\n@CO\tcaf\u00e9\n"
    once = mapq("--buffer-size", 16, stdin=header + case.body).stdout
    twice = mapq(stdin=once).stdout.decode()
    first, second, body = twice.removeprefix(header).split("\n", 2)
    assert first.startswith("@PG\tID:streamcall\tPN:streamcall\tPP:bwa\t")
    assert second.startswith("@PG\tID:streamcall.1\tPN:streamcall\tPP:streamcall\t")
    assert second.endswith("\tCL:streamcall mapq --profile none") and body == expected(case)


def test_a_header_alone_passes(case):
    result = cli("mapq", stdin=case.header)
    assert result.returncode == 0
    assert re.fullmatch(re.escape(case.header) + "@PG\t.*\n", result.stdout.decode())


@pytest.mark.parametrize("suffix", ["bam", "cram"])
def test_binary_input(case, suffix):
    result = mapq("-f", case.fasta, stdin=case.converted(suffix).read_bytes())
    lines = [line.split("\t") for line in result.stdout.decode().splitlines() if line[0] != "@"]
    # CRAM keeps no MAPQ for an unmapped read.
    assert [int(fields[4]) for fields in lines[:-1]] == NEW_MAPQ[:-1] and len(lines) == 7


@pytest.mark.slow
def test_output_by_suffix(case):
    bam, packed = case.folder / "out.bam", case.folder / "out.sam.gz"
    for text in (case.header + case.body, case.body):
        assert mapq("-f", case.fasta, "-o", bam, stdin=text).returncode == 0
        assert gzip.decompress(bam.read_bytes()).startswith(b"BAM\1")
        assert pysam.view(str(bam)) == expected(case)
    mapq("-o", packed, stdin=case.body)
    assert gzip.decompress(packed.read_bytes()).decode() == expected(case)
    assert "BAM needs the contigs" in error_of(mapq("-o", bam, stdin=case.body), 2)


def test_too_few_reads_to_learn_from_and_no_tags_are_said(case):
    assert b"warning: too few reads to learn damage" in cli("mapq", "-q", case.sam).stderr
    assert b"warning: no mapping quality was changed" in mapq(stdin=case.reads[3].line()).stderr


BAD_HITS = ["chr1", "chr1,5,40M,0;", "chr1,+5,40,0;", "chr1,+5,40M;", "chr1,+5,,0;", ";"]


@pytest.mark.parametrize(
    ("read", "with_reference", "message"),
    [
        *((read_at(1, (*UNIQUE, f"XA:Z:{hits}")), False, "XA is not a list") for hits in BAD_HITS),
        (read_at(1, ("X0:i:1", "X1:i:-1")), False, "X0 or X1 is not a count"),
        (read_at(1, ("X0:i:1",)), False, "has no MD tag"),
        (read_at(1, cigar="39M"), False, "the CIGAR and SEQ differ"),
        (Read(1, "=" * 40, tags=UNIQUE), False, "SEQ uses ="),
        (Read(201, "A" * 40, tags=UNIQUE), True, "chr1:201 is not in"),
        (read_at(1, (), contig="chr9"), True, "contig chr9 is not among"),
    ],
)
def test_bad_input_names_its_line_and_leaves_no_file(case, read, with_reference, message):
    case.sam.write_text(case.header + case.body + "bad" + read.line())
    before = set(case.folder.iterdir())
    options = ["-f", case.fasta] * with_reference
    error = error_of(mapq(case.sam, *options, "-o", case.folder / "out.bam"))
    assert f"{case.sam}, line 10 (read bad): {message}" in error
    assert set(case.folder.iterdir()) == before


@pytest.mark.parametrize("suffix", ["bam", "cram"])
def test_truncated_input_is_refused(case, suffix):
    cut = case.converted(suffix).read_bytes()[:-28]
    assert "truncated" in error_of(mapq("-f", case.fasta, "-o", case.folder / "out.sam", stdin=cut))
    assert not (case.folder / "out.sam").exists()


@pytest.mark.parametrize(
    ("arguments", "status"),
    [(["--help"], 0), (["a", "b"], 2), (["-o", "x.cram"], 2), (["--min-mapq", "3"], 2)],
)
def test_help_and_usage_errors_import_no_engine(arguments, status):
    result = cli("mapq", *arguments, environment={"PYTHONPROFILEIMPORTTIME": "1"})
    assert result.returncode == status and b"streamcall.cli.commands" in result.stderr
    assert b"numba" not in result.stderr and b"numpy" not in result.stderr


def test_the_input_is_not_overwritten(case):
    assert "is also an input" in error_of(mapq(case.sam, "-o", case.sam), 2)
