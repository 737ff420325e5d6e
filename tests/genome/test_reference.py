import gzip
import random
from pathlib import Path

import numpy as np
import pysam
import pytest

from streamcall import InputError
from streamcall.genome import fasta_pages
from streamcall.genome.contigs import Contigs, locus_of
from streamcall.genome.fasta_index import read_fai, scan_fasta
from streamcall.genome.fasta_pages import CompressedPages
from streamcall.genome.reference import Reference
from tests.helpers.making import Read, fasta_text, random_sequence, write_case
from tests.helpers.running import lines_of

CONTIGS = {
    "long": random_sequence(150_000),
    "mixed": "acgtNNRYKMswbdhvACGT" * 9,
    "one": "G",
    "last": random_sequence(120, seed=1),
}
TEXT = fasta_text(CONTIGS)


def check(path):
    reference = Reference(path)
    assert reference.lengths == {name: len(bases) for name, bases in CONTIGS.items()}
    # The reads may number the contigs in another order, and know some that the FASTA lacks.
    contigs = Contigs([("absent", 5), *reversed(reference.lengths.items())])
    reference.attach(contigs, "reads")
    rng = random.Random(0)
    sites = [
        (locus_of(number, position), base.upper())
        for number, name in enumerate(contigs.names)
        for position, base in enumerate(CONTIGS.get(name, ""))
        if position < 200 or rng.random() < 0.3
    ]
    found = reference.bases_at(np.array([locus for locus, _ in sites]))
    assert found.tolist() == ["ACGT".index(base) if base in "ACGT" else 4 for _, base in sites]
    reference.close()


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT[:-1].encode(),
        fasta_text(CONTIGS, width=10**6).encode(),
        fasta_text(CONTIGS, width=1).encode(),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("\n", " \n").encode(),
        TEXT.replace("\n>", "\n\n>").encode(),
        TEXT.replace("\n", "\n\n").encode(),
        TEXT.replace("A\nC", "AC\n").encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        gzip.compress(TEXT.encode()),
    ],
    ids=lambda content: "",
)
def test_any_layout_without_an_index(tmp_path, content):
    (tmp_path / "ref").write_bytes(content)
    check(tmp_path / "ref")
    assert [path.name for path in tmp_path.iterdir()] == ["ref"]


@pytest.mark.parametrize("removed", [[], [".fai"], [".gzi"], [".fai", ".gzi"]])
def test_bgzipped(tmp_path, removed):
    (tmp_path / "plain").write_text(TEXT)
    pysam.tabix_compress(str(tmp_path / "plain"), str(tmp_path / "ref"))
    pysam.faidx(str(tmp_path / "ref"))
    for suffix in removed:
        (tmp_path / f"ref{suffix}").unlink()
    check(tmp_path / "ref")


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("step", [7, 61, 1 << 20])
def test_scanning_agrees_with_samtools_faidx(tmp_path, ending, step):
    text = fasta_text({"a": random_sequence(500), "b": random_sequence(120)}).replace("\n", ending)
    (tmp_path / "ref").write_bytes(text.encode())
    pysam.faidx(str(tmp_path / "ref"))
    chunks = (text[at : at + step].encode() for at in range(0, len(text), step))
    assert scan_fasta(chunks, "ref") == read_fai(tmp_path / "ref.fai")


@pytest.mark.parametrize(
    "old", [fasta_text(CONTIGS, 70), fasta_text({"long": CONTIGS["long"]})], ids=["", ""]
)
def test_an_index_of_an_older_file_is_not_believed(tmp_path, old):
    (tmp_path / "ref").write_text(old)
    pysam.faidx(str(tmp_path / "ref"))
    (tmp_path / "ref").write_text(TEXT)
    check(tmp_path / "ref")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not FASTA"),
        ("ACGT\n", "not FASTA"),
        (">a\nAC\n>a\nGT\n", "two contigs are named a"),
        (">\nAC\n", "has no name"),
    ],
)
def test_bad_fasta(tmp_path, text, message):
    (tmp_path / "ref").write_text(text)
    with pytest.raises(InputError, match=message):
        Reference(tmp_path / "ref")


@pytest.mark.parametrize("form", ["gzip", "descriptor", "deleted"])
def test_htslib_gets_a_file_that_any_process_can_open(tmp_path, form):
    """On macOS, all who open /dev/fd/3 share one offset."""
    text = b">one\nACGT\n"
    (path := tmp_path / "given").write_bytes(gzip.compress(text) if form == "gzip" else text)
    with path.open("rb") as file:
        if form == "deleted":
            path.unlink()
        reference = Reference(path if form == "gzip" else Path(f"/dev/fd/{file.fileno()}"))
    target = reference.link_for_htslib(tmp_path).readlink()
    assert target.parts[:3] != ("/", "dev", "fd") and target.read_bytes().split() == text.split()
    reference.close()
    assert target == path.resolve() or not target.exists()


@pytest.mark.parametrize("step", [150_000, 700])
@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
def test_a_block_is_inflated_once_and_only_under_reads(tmp_path, monkeypatch, step):
    """Learning, the checks of reads and the pileup all look under each read."""
    bases = random_sequence(1_500_000)
    starts = range(100_000, 1_100_000, step)
    case = write_case(tmp_path, bases, [Read(at + 1, bases[at : at + 50]) for at in starts])
    pysam.tabix_compress(str(case.fasta), str(packed := tmp_path / "ref.gz"))
    pysam.faidx(str(packed))
    inflated, inflate = [], CompressedPages._inflate

    def noting(pages, first, last):
        inflated.extend(range(first, last + 1))
        return inflate(pages, first, last)

    monkeypatch.setattr(CompressedPages, "_inflate", noting)
    assert lines_of(case.sam, packed, profile=None, threads=1) == []
    under_reads = {(6 + at * 61 // 60) // 0xFF00 for at in starts}
    assert sorted(block for block in inflated if 0 < block < 22) == sorted(under_reads)


@pytest.mark.parametrize("most_kept", [0, 100_000, 1 << 30])
def test_pages_in_any_order_are_the_files_bytes(tmp_path, monkeypatch, most_kept):
    monkeypatch.setattr(fasta_pages, "_MOST_KEPT", most_kept)
    (tmp_path / "plain").write_text(TEXT)
    pysam.tabix_compress(str(tmp_path / "plain"), str(path := tmp_path / "ref"))
    rng = random.Random(0)
    with path.open("rb") as file:
        pages = CompressedPages(file, path)
        for _ in range(200):
            start = rng.randrange(len(TEXT))
            origin, data = pages.read(start, start + rng.choice([1, 300, 70_000]))
            assert origin <= start < origin + len(data)
            assert data == TEXT[origin : origin + len(data)].encode()
            assert pages._kept_bytes <= most_kept
