"""The same reads give the same records, however they arrive."""

import gzip
import http.server
import threading

import pysam
import pytest

from streamcall import InputError, StreamcallWarning
from streamcall.reads.filters import ReadStatus
from streamcall.support import bgzf
from tests.helpers.making import Read, messy_case, random_sequence, write_case
from tests.helpers.running import (
    call,
    cli,
    error_of,
    finished_run,
    lines_of,
    record_lines,
    thorough,
)

OPTIONS = {"all_sites": True, "max_depth": 12}


@pytest.fixture(scope="module")
def expected(messy):
    lines = lines_of(messy.sam, messy.fasta, threads=1, **OPTIONS)
    assert len(lines) > 1500
    return lines


@pytest.mark.parametrize("suffix", ["sam", "bam", "cram"])
@pytest.mark.parametrize(
    ("threads", "buffer_size"),
    [thorough(1, 16), thorough(2, 512), thorough(5, 7001), (3, 20_001), (2, 1 << 20)],
)
def test_any_format_threads_and_buffer(messy, expected, suffix, threads, buffer_size):
    path = messy.sam if suffix == "sam" else messy.converted(suffix)
    assert (
        lines_of(path, messy.fasta, threads=threads, buffer_size=buffer_size, **OPTIONS) == expected
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["header", "no header", "bam", "cram"])
def test_stdin(messy, expected, kind):
    texts = {"header": messy.header + messy.body, "no header": messy.body}
    stream = texts[kind] if kind in texts else messy.converted(kind).read_bytes()
    result = cli("-f", messy.fasta, "--all-sites", "--max-depth", 12, stdin=stream)
    assert record_lines(result.stdout) == expected


@pytest.mark.parametrize(
    "change",
    [
        lambda text: gzip.compress(text[:999].encode()) + gzip.compress(text[999:].encode()),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", "\n\n"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
    ],
)
@pytest.mark.parametrize("buffer_size", [thorough(333), 1 << 20])
def test_sam_as_people_save_it(messy, expected, change, buffer_size):
    stream = change(messy.header + messy.body)
    assert lines_of(stream, messy.fasta, buffer_size=buffer_size, threads=1, **OPTIONS) == expected


def test_sam_without_a_final_newline(messy, expected):
    with pytest.warns(StreamcallWarning, match="may be truncated"):
        assert lines_of(messy.body[:-1], messy.fasta, **OPTIONS) == expected


def test_inflating_without_the_c_functions(messy, expected, monkeypatch):
    monkeypatch.setattr(bgzf, "IS_LINKED", False)
    assert lines_of(messy.converted("bam"), messy.fasta, **OPTIONS) == expected


def test_contigs_in_another_order_than_the_header(messy, expected):
    reads = sorted(messy.reads, key=lambda read: ["last", "chr1", "HLA:1-2"].index(read.contig))
    stream = messy.header + "".join(read.line() for read in reads)
    options = OPTIONS | {"profile": "none"}
    found = lines_of(stream, messy.fasta, **options)
    assert found[0].startswith("last")
    assert sorted(found) == sorted(lines_of(messy.sam, messy.fasta, **options))


@pytest.mark.parametrize("flags", [[], ["-b"]])
def test_md_tags_stand_in_for_the_reference(messy, expected, flags):
    tagged = pysam.calmd(*flags, str(messy.sam), str(messy.fasta))
    assert lines_of(tagged, None, **OPTIONS) == expected


def test_md_tags_without_a_header(simulated):
    with pytest.warns(StreamcallWarning, match="no contig lines"):
        found = lines_of(pysam.view(str(simulated.bam)), None)
    assert found == lines_of(simulated.bam, simulated.fasta)


@pytest.mark.parametrize("flags", [[], ["-b"]])
def test_equals_signs(messy, expected, flags):
    with_equals = pysam.calmd("-e", *flags, str(messy.sam), str(messy.fasta))
    assert lines_of(with_equals, messy.fasta, **OPTIONS) == expected
    with pytest.raises(InputError, match="SEQ uses ="):
        lines_of(with_equals, None)


@pytest.mark.parametrize("suffix", ["sam", "bam"])
def test_reads_without_qualities(tmp_path, suffix):
    case = write_case(tmp_path, "ACGT", [Read(1, "ACGT"), Read(1, "ACGT", quality=None)])
    path = case.sam if suffix == "sam" else case.converted("bam")
    with pytest.warns(StreamcallWarning, match="1 reads have no base qualities"):
        assert all("DP=1" in line for line in lines_of(path, case.fasta, all_sites=True))
    given = lines_of(path, case.fasta, all_sites=True, default_baseq=30)
    twice = write_case(tmp_path / "twice", "ACGT", [Read(1, "ACGT"), Read(1, "ACGT")])
    assert given == lines_of(twice.sam, twice.fasta, all_sites=True)


@pytest.mark.parametrize(
    ("fields", "options", "status"),
    [
        ({"flag": 4}, {"exclude_flags": 0}, "UNMAPPED"),
        ({"flag": 0x100}, {}, "SECONDARY"),
        ({"flag": 0x200}, {}, "FAILED_QC"),
        ({"flag": 0x400}, {}, "DUPLICATE"),
        ({"flag": 0x400}, {"keep_duplicates": True}, "USED"),
        ({"flag": 0x800}, {}, "SUPPLEMENTARY"),
        ({"flag": 0x800}, {"exclude_flags": 0x100}, "USED"),
        ({"flag": 16}, {"exclude_flags": 16}, "OTHER_FLAGS"),
        ({}, {"require_flags": 16}, "OTHER_FLAGS"),
        ({"flag": 65}, {}, "USED"),
        ({"flag": 65}, {"proper_pairs": True}, "IMPROPER_PAIR"),
        ({}, {"proper_pairs": True}, "USED"),
        ({"mapq": 19}, {}, "LOW_MAPQ"),
        ({"mapq": 20}, {}, "USED"),
        ({"cigar": "4S"}, {}, "NO_ALIGNED_BASES"),
        ({}, {"min_length": 5}, "TOO_SHORT"),
        ({}, {"min_length": 4}, "USED"),
        ({}, {"region": "chr1:5-8"}, "OUTSIDE_REGIONS"),
    ],
)
@pytest.mark.filterwarnings("ignore:no base passed")
def test_each_filter_is_counted(tmp_path, fields, options, status):
    case = write_case(tmp_path, "ACGTACGT", [Read(1, "ACGT", **fields)])
    filter_counts = finished_run(case.sam, reference=case.fasta, **options).reader.filter_counts
    assert filter_counts[ReadStatus[status]] == filter_counts.sum() == 1
    assert len(call(case, **options)) == (4 if status == "USED" else 0)


class TestCram:
    def test_reference_without_an_index_is_left_alone(self, tmp_path, messy, expected):
        (tmp_path / "ref.fa").write_bytes(messy.fasta.read_bytes())
        assert lines_of(messy.converted("cram"), tmp_path / "ref.fa", **OPTIONS) == expected
        assert [path.name for path in tmp_path.iterdir()] == ["ref.fa"]

    def test_another_reference_is_refused(self, tmp_path, messy):
        other = messy_case(tmp_path, seed=99)
        assert "FASTA that the CRAM" in error_of(cli(messy.converted("cram"), "-f", other.fasta))

    def test_a_missing_reference_is_never_downloaded(self, tmp_path):
        requests = []

        class Recorder(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                requests.append(self.path)
                self.send_error(404)

        reference = random_sequence(100)
        case = write_case(tmp_path, reference, [Read(1, reference[:50])])
        with http.server.HTTPServer(("127.0.0.1", 0), Recorder) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            url = f"http://127.0.0.1:{server.server_port}"
            case.sam.write_text(f"@SQ\tSN:chr1\tLN:100\tUR:{url}/ref.fa\n{case.body}")
            cram = case.converted("cram")
            case.fasta.unlink()
            message = error_of(cli(cram, environment={"REF_PATH": f"URL={url}/%s"}))
            server.shutdown()
        assert requests == []
        assert "chr1" in message and "-f" in message
