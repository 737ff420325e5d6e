"""A faulty panel gets one line that says where, why and what to do."""

import contextlib
import gzip
import os
import threading

import numpy as np
import pytest

from streamcall.errors import InputError
from streamcall.genome.contigs import locus_of
from streamcall.genome.haplotypes import source
from streamcall.genome.haplotypes.pack import pack
from tests.helpers.panels import loaded, random_records, rows_of, vcf_text, write_panel
from tests.helpers.running import thorough

GOOD = "chr1 5 . A C GT 0|1 1|1"


def error_in(*paths, **more):
    with pytest.raises(InputError) as caught:
        rows_of(*paths, **more)
    message = str(caught.value)
    assert "\n" not in message and "; " in message and message.startswith(str(paths[-1]))
    return message.removeprefix(str(paths[-1]))


@pytest.mark.parametrize("name", ["p.vcf", "p.bcf"])
@pytest.mark.parametrize(
    ("genotype", "cause"),
    [
        ("0/1", "is heterozygous but not phased"),
        ("1/0", "is heterozygous but not phased"),
        (".|1", "has a missing allele"),
        ("0|.", "has a missing allele"),
        ("./.", "has a missing allele"),
        (".", "has a missing allele"),
        ("0|1|1", "has more than two alleles"),
        ("0|2", "has a GT that is malformed, or names an allele that the record lacks"),
        ("200|0", "has a GT that is malformed, or names an allele that the record lacks"),
    ],
)
def test_a_bad_genotype_names_its_sample(tmp_path, name, genotype, cause):
    for person in (0, 13, 26):
        cells = [genotype if one == person else "1|0" for one in range(27)]
        path = write_panel(tmp_path / name, vcf_text([f"chr2 9 . A C GT {' '.join(cells)}"], 27))
        assert error_in(path).startswith(f", record chr2:9: sample s{person} {cause}; ")


@pytest.mark.parametrize("name", ["p.vcf", "p.bcf"])
@pytest.mark.parametrize(
    ("records", "message"),
    [
        (["chr1 9 . A C DS 1 1"], "record chr1:9: has no GT"),
        (["chr1 4 . A C GT 0|1 1|1"], "chr1:4 comes after chr1:5; sort it"),
        (["chr2 4 . A C GT 0|1 1|1", GOOD], "the records of chr1 are in two places"),
        (["chr2 900001 . A C GT 0|1 1|1"], "chr2:900001, but that contig has 900,000 bases"),
        (["chr2 0 . A C GT 0|1 1|1"], "its position is not a whole number from 1 up"),
        (["chr2 4 . A a GT 0|1 1|1"], "record chr2:4: has an empty or malformed allele, or REF as"),
    ],
)
def test_a_bad_record(tmp_path, name, records, message):
    path = write_panel(tmp_path / name, vcf_text([GOOD, *records]))
    assert message in error_in(path)
    with pytest.raises(InputError):
        pack([path], tmp_path / "out", 1)
    assert not [*tmp_path.glob("*out")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is no VCF or BCF"),
        (">chr1\nACGT\n", "is no VCF or BCF"),
        (vcf_text([]), "has no records"),
        (vcf_text([], 0), "has no samples"),
        (vcf_text([GOOD]).replace("\t", " "), "has no tabs"),
        (vcf_text([GOOD, "chr1 6 . A"]), "line 10: has fewer columns"),
        (vcf_text([GOOD, "chr1 6 . A C GT 0|1"]), "record chr1:6: has fewer columns"),
        (vcf_text([GOOD, "chr1 6 . A C GT 0|1 0|1 0|1"]), "record chr1:6: has more columns"),
        (vcf_text([GOOD, "chr1 6 . A C GT 0|1 0|"]), "sample s1 has a GT that is malformed"),
        (vcf_text([GOOD, "chr1 1e3 . A C GT 0|1 0|1"]), "line 10: its position is not"),
        (vcf_text([GOOD, "chr1 6 . A C, GT 0|1 0|1"]), "has an empty or malformed allele"),
        (vcf_text([GOOD, "1 6 . A C GT 0|1 0|1"]), "chr1 and 1 are one contig of the reads"),
        (vcf_text(["9 6 . A C GT 0|1 0|1"]), "none of its contigs (9) is among the reads' (chr1,"),
        (vcf_text([GOOD], lengths={"chr1": 77}), "has 77 bases, but that of the reads has 5,000,"),
    ],
    ids=lambda value: value[:30] if "#" not in value else "",
)
def test_bad_text(tmp_path, text, message):
    assert message in error_in(write_panel(tmp_path / "p.vcf", text))


def test_the_first_fault_is_told_whatever_the_threads(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "PIECE_SIZE", 30)
    path = write_panel(tmp_path / "p.vcf", vcf_text(["chr1 6 . A C GT 0/1 0|1", GOOD]))
    assert "not phased" in error_in(path, threads=4) == error_in(path)


def test_bad_sets_of_files(tmp_path):
    assert "holds no VCF, BCF or packed panel" in error_in(tmp_path)
    first = write_panel(tmp_path / "a.vcf", vcf_text([GOOD]))
    second = write_panel(tmp_path / "b.bcf", vcf_text([GOOD]))
    assert f"its contig chr1 is also in {first}" in error_in(first, second)


def test_bad_packed_files(tmp_path):
    pack([write_panel(tmp_path / "p.vcf", vcf_text([GOOD]))], path := tmp_path / "p", 1)
    data = path.read_bytes()
    assert "has 5,000,000 bases, but that of the reads has 9;" in error_in(path, lengths={"1": 9})
    assert "none of its contigs" in error_in(path, lengths={"2": 9})
    path.write_bytes(data[:8] + b"\2" + data[9:])
    assert "is packed in format 2, but this streamcall reads only up to 1" in error_in(path)
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[data], daemon=True).start()
    assert "cannot be read from a pipe" in error_in(pipe)


def test_no_change_to_a_packed_file_goes_unseen(tmp_path):
    pack([write_panel(tmp_path / "p.vcf", vcf_text([GOOD]))], path := tmp_path / "p", 1)
    data, rows = path.read_bytes(), rows_of(path)
    for at in range(len(data)):
        path.write_bytes(data[:at])
        error_in(path)
        path.write_bytes(data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :])
        with contextlib.suppress(InputError):  # gzip has bytes that mean nothing
            assert rows_of(path) == rows


@pytest.mark.parametrize("name", ["p.vcf.gz", "p.gzip", "p.bcf", "p.raw"])
def test_a_file_that_is_cut_short(tmp_path, name):
    data = write_panel(path := tmp_path / name, vcf_text([GOOD])).read_bytes()
    for size in (len(data) - 1, len(data) - 28, 100):
        path.write_bytes(data[:size])
        assert "truncated" in error_in(path) or "cut short" in error_in(path)


@pytest.mark.filterwarnings("ignore::streamcall.errors.StreamcallWarning")
@pytest.mark.parametrize("rounds", [40, thorough(600)])
@pytest.mark.parametrize("name", ["p.vcf", "p.raw", "p.bcf.csi", "p.vcf.gz.tbi"])
def test_mutated_files_load_or_get_an_error(tmp_path, name, rounds):
    index = name[-3:] if name.endswith("i") else None
    path = tmp_path / (name[:-4] if index else name)
    write_panel(path, vcf_text(random_records(5, 19, 3), 19), index)
    whole, rng = (tmp_path / name).read_bytes(), np.random.default_rng(rounds)
    whole = gzip.decompress(whole) if index else whole
    for _ in range(rounds):
        data = bytearray(whole)
        for at in rng.integers(len(data), size=rng.integers(1, 4)):
            new = rng.choice([rng.integers(256), *b"\0\t\n,|:\x7f\x81\xf7\xff"], rng.integers(1, 4))
            data[at : at + (len(new) if rng.random() < 0.8 else rng.integers(9))] = new.tolist()
        (tmp_path / name).write_bytes(data[: rng.integers(len(data) * 10)])
        with contextlib.suppress(InputError), loaded(path, regions=["chr1:99", "chrX"]) as panel:
            for contig in panel.names:
                found = panel.haplotypes(locus_of(contig), locus_of(contig + 1))
                assert (found.table["frequency"] <= 1).all()
