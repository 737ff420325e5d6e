"""Reading parts of a BAM by its index, against pysam's fetch."""

import contextlib
import gzip
import itertools
import random
import shutil
import struct
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pysam
import pytest

from streamcall import InputError
from streamcall.genome.contigs import LAST_LOCUS, locus_of
from streamcall.genome.regions import Intervals
from streamcall.reads.formats import fetch
from streamcall.reads.formats.source import Source
from streamcall.support import bgzf
from streamcall.support.threads import Workers
from tests.helpers.making import genotyped_case
from tests.helpers.running import cli, error_of, parse_vcf, thorough, vcf_of

CONTIGS = {"a": 900_000, "empty": 500, "b": 300, "c": 200, "d": 200_000}
INDEXES = {"bai": [], "csi": ["-c"], "csi 7": ["-m", "7"], "csi 18": ["-m", "18"]}


def line(name, position, cigar="4M", contig="a", bases="ACGT", flag=0):
    return f"{name}\t{flag}\t{contig}\t{position + 1}\t9\t{cigar}\t*\t0\t0\t{bases}\t*"


def random_reads(rng, count):
    """Reads in clumps and apart, some long, some unmapped, and last some that have no place."""
    for contig, share in (("a", 0.7), ("b", 0.02), ("c", 0.02), ("d", 0.26)):
        length = CONTIGS[contig]
        clumps = [rng.randrange(length) & ~0x3FFF for _ in range(4)]
        positions = [
            max(rng.choice(clumps) + rng.randint(-50, 50), 0) % length
            if rng.random() < 0.3
            else rng.randrange(length)
            for _ in range(int(count * share))
        ]
        for number, position in enumerate(sorted(positions)):
            gap = rng.randint(1, 100_000) if rng.random() < 0.005 else rng.randint(1, 30)
            cigar = rng.choice(["40M", "40M", f"20M{gap}N20M", "5S20M3D15M", "40S", "40I"])
            flag = rng.choice([0, 0, 16, 1024, 4])
            bases = "".join(rng.choices("ACGT", k=40))
            yield line(f"{contig}{number}", position, cigar, contig, bases, flag)
    yield from (f"u{number}\t4\t*\t0\t0\t*\t*\t0\t0\tA\tI" for number in range(rng.choice([0, 9])))


def write_bam(path, lines, *, block=None, index="bai", change=bytes):
    """With ``block``, its blocks hold so many bytes, wherever records end."""
    header = pysam.AlignmentHeader.from_references([*CONTIGS], [*CONTIGS.values()])
    with pysam.AlignmentFile(path, "wb", header=header) as file:
        for line in lines:
            file.write(pysam.AlignedSegment.fromstring(line, header))
    if block:
        data = change(gzip.decompress(path.read_bytes()))
        with path.open("wb") as file:
            compressor = bgzf.Compressor(file.write)
            for at in range(0, len(data), block):
                compressor.write(data[at : at + block])
                compressor.flush()
            compressor.finish()
    if index:
        pysam.index(*INDEXES[index], str(path))
    return path


def random_regions(rng):
    """Disjoint ones, with the contigs in any order."""
    regions = []
    for contig in rng.sample([*CONTIGS], rng.randint(1, len(CONTIGS))):
        end, length = -1, CONTIGS[contig]
        for start in sorted(rng.choices(range(length), k=rng.choice([1, 3, 12]))):
            start = rng.choice([start, start, start & ~0x3FFF])
            if start > end:
                end = start + rng.choice([1, 1, 60, 60, 5000, 0x4000, 0x4000, length])
                regions.append((contig, start, end))
    return regions


def pieces_of(path, regions, size=1 << 20, threads=1):
    order = [*dict.fromkeys([*(contig for contig, _, _ in regions), *CONTIGS])]
    loci = [[locus_of(order.index(contig), at) for at in ends] for contig, *ends in regions]
    intervals = Intervals(*np.array([*loci, [LAST_LOCUS, LAST_LOCUS + 1]]).T.copy())
    with (
        contextlib.closing(Workers(threads)) as workers,
        contextlib.closing(Source(path, None, workers, size)) as source,
    ):
        source.skip_to(intervals, dict(enumerate(order)))
        return list(source.records)


def fetched(*arguments):
    return [
        records.text(row["name_at"], row["name_end"])
        for records in pieces_of(*arguments)
        for row in records.table
    ]


def by_pysam(path, regions):
    with pysam.AlignmentFile(path) as file:
        return [*dict.fromkeys(read.query_name for one in regions for read in file.fetch(*one))]


@pytest.mark.parametrize("seed", [0, *map(thorough, range(1, 6))])
@pytest.mark.parametrize("block", [None, 31, 1500])
@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.filterwarnings("error")
def test_the_reads_are_those_that_pysam_fetches(tmp_path, monkeypatch, index, block, seed):
    rng = random.Random(f"{index} {block} {seed}")
    reads = random_reads(rng, {None: 4000, 31: 300, 1500: 2000}[block])
    path = write_bam(tmp_path / "x.bam", reads, block=block, index=index)
    for size in (16, 300, 300, 70_000, *[1 << 20] * (30 if seed else 6)):
        monkeypatch.setattr(fetch, "_MOST_PLANNED", rng.choice([1, 2, 2048]))
        regions = random_regions(rng)
        threads = rng.choice([1, 2]) if size > 16 else 1
        assert fetched(path, regions, size, threads) == by_pysam(path, regions), regions


def evenly(step=500):
    return [line(f"r{position}", position) for position in range(0, CONTIGS["a"], step)]


@pytest.mark.parametrize("index", INDEXES)
def test_reads_that_start_far_before_a_region(tmp_path, index):
    long = [
        line("gap", 0, "2M800000N2M"),
        line("many", 0, "1M19D" * 40_100 + "1M", bases="A" * 40_101),
        line("short", 0, "2M799996N2M"),
    ]
    path = write_bam(tmp_path / "x.bam", long + evenly(), block=2000, index=index)
    assert fetched(path, [("a", 800_000, 800_001)]) == ["gap", "many", "r800000"]


def test_contigs_that_lie_in_another_order_than_the_headers(tmp_path):
    path = write_bam(tmp_path / "x.bam", [line(name, 9, contig=name) for name in "dbca"])
    for order in itertools.permutations("abcd", 3):
        assert fetched(path, [(name, 0, 99) for name in order]) == [*order]


def test_small_ranges_make_one_piece_and_little_else_is_inflated(tmp_path, monkeypatch):
    path, sizes, sift = write_bam(tmp_path / "x.bam", evenly(100), block=900), [], fetch._sift
    monkeypatch.setattr(fetch, "_sift", lambda *all_: sizes.append(len(all_[0])) or sift(*all_))
    (records,) = pieces_of(path, [("a", at, at + 1) for at in range(100, 900_000, 100_000)])
    assert len(records.table) == 9
    assert sum(sizes) < len(gzip.decompress(path.read_bytes())) / 4


@pytest.mark.parametrize("index", ["bai", "csi"])
@pytest.mark.parametrize("tries", [150, thorough(1000)])
def test_a_damaged_index_loses_no_read(tmp_path, index, tries):
    rng = random.Random(tries)
    path = write_bam(tmp_path / "x.bam", random_reads(rng, 1000), block=700, index=index)
    cases = [(one, by_pysam(path, one)) for one in (random_regions(rng) for _ in range(20))]
    index_path = Path(f"{path}.{index}")
    whole = gzip.decompress(index_path.read_bytes()) if index == "csi" else index_path.read_bytes()
    for _ in range(tries):
        data, at = bytearray(whole), rng.randrange(len(whole))
        if (kind := rng.random()) < 0.8:
            data[at] ^= 1 << rng.randrange(8)
        else:
            data[at : at + 64] = bytes(64)
            del data[at if kind < 0.9 else len(data) :]
        index_path.write_bytes(gzip.compress(data) if index == "csi" else data)
        regions, expected = rng.choice(cases)
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                found = fetched(path, regions)
            except InputError as error:
                assert "samtools index" in str(error)
                continue
        if caught:
            assert "is not the index of" in str(caught[0].message)
        else:
            assert found == expected, at


def test_an_index_that_fits_only_at_the_ends(tmp_path):
    path = write_bam(tmp_path / "x.bam", evenly(), block=2000)
    index = bytearray(Path(f"{path}.bai").read_bytes())
    with pysam.AlignmentFile(path) as file:
        for _ in range(-(-(20 << 14) // 500)):
            next(file)
        at = index.rindex(struct.pack("<Q", file.tell()))  # in the linear index
    index[at + 2] ^= 1
    Path(f"{path}.bai").write_bytes(index)
    message = error_of(cli(path, "-r", "a:330000-331000", "--profile", "none", "-q"))
    assert "x.bam.bai says" in message and "samtools index" in message


def test_a_corrupt_block_matters_only_where_it_is_read(tmp_path):
    path = write_bam(tmp_path / "x.bam", evenly(), block=2000)
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 20] = bytes(20)
    path.write_bytes(data)
    assert fetched(path, [("a", 800_000, 800_001)], 999) == ["r800000"]
    with pytest.raises(InputError, match=r"x\.bam: a compressed block is corrupt"):
        fetched(path, [("a", 100_000, 800_000)], 999)


def test_a_truncated_file_is_refused(tmp_path):
    path = write_bam(tmp_path / "x.bam", evenly(), block=2000)
    data = path.read_bytes()
    path.write_bytes(data[: data.index(data[:16], len(data) // 2)])
    with pytest.raises(InputError, match="truncated"), pytest.warns(match="is not the index"):
        fetched(path, [("a", 800_000, 800_001)])


def test_only_fetched_records_are_checked_and_numbered(tmp_path):
    reads = [
        line(f"r{at}", at) + f"\tXX:Z:{'bad' if at == 50 else 'good'}" for at in range(0, 99, 10)
    ]
    path = tmp_path / "x.bam"
    write_bam(path, reads, block=999, change=lambda data: data.replace(b"Zbad", b"?bad"))
    assert fetched(path, [("a", 40, 41), ("a", 60, 61)]) == ["r40", "r60"]
    with pytest.raises(InputError, match=r"fetched by its index, record 3 \(read r50\): its tags"):
        fetched(path, [("a", 10, 11), ("a", 40, 61)])


def test_any_number_of_bams_use_their_indexes_and_no_process(tmp_path, monkeypatch):
    case = genotyped_case(tmp_path, "1 2", {50: "GG"}, length=100)
    bam = case.converted("bam", indexed=True)
    inputs = [shutil.copy(bam, tmp_path / f"{one}.bam") for one in range(70)]
    for path in inputs:
        shutil.copy(f"{bam}.bai", f"{path}.bai")
    used, read_index = set(), fetch.read_index
    monkeypatch.setattr(fetch, "read_index", lambda index: used.add(index) or read_index(index))
    monkeypatch.delattr(subprocess, "Popen")
    (record,) = parse_vcf(vcf_of(inputs, case.fasta, region="2", profile="none"))
    assert len(record.samples) == len(used) == 70
