"""Panels of haplotypes give the rows that pysam finds in them, whatever their form."""

import logging
import os
import shutil
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest

from streamcall.errors import InputError, StreamcallWarning
from streamcall.genome.contigs import locus_of
from streamcall.genome.haplotypes import blocks, source, store
from streamcall.genome.haplotypes.pack import pack
from tests.helpers.panels import (
    LENGTHS,
    loaded,
    random_records,
    rows_between,
    rows_by_pysam,
    rows_of,
    vcf_text,
    write_panel,
)
from tests.helpers.running import cli, error_of, installed, thorough

pytestmark = pytest.mark.filterwarnings("ignore:.*repeat an earlier one")
FORMS = ["p.vcf", "p.vcf.gz", "p.gzip", "p.bcf", "p.raw"]
PEOPLE = 203


@pytest.fixture(scope="module")
def records():
    return random_records(0, PEOPLE, 40)


@pytest.fixture(scope="module")
def expected(records, tmp_path_factory):
    return rows_by_pysam(
        write_panel(tmp_path_factory.mktemp("panel") / "p.vcf", vcf_text(records, PEOPLE))
    )


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SITES", 23)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 900)


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_rows(tmp_path, records, expected, name):
    assert rows_of(write_panel(tmp_path / name, vcf_text(records, PEOPLE))) == expected


@pytest.mark.parametrize(
    "people", [1, 8, 9, 32, *map(thorough, (2, 7, 16, 17, 31, 33, 100, 333, 1601))]
)
def test_any_number_of_people(tmp_path, people):
    text = vcf_text(random_records(people, people, 12), people)
    paths = [write_panel(tmp_path / name, text) for name in ("p.vcf", "p.bcf")]
    assert rows_of(paths[0]) == rows_of(paths[1]) == rows_by_pysam(paths[0])


@pytest.mark.parametrize(("size", "threads"), [(1500, 3), thorough(7, 1), thorough(100, 2)])
def test_the_packed_file_depends_on_the_rows_alone(
    tmp_path, records, expected, monkeypatch, small_blocks, size, threads
):
    paths = [write_panel(tmp_path / name, vcf_text(records, PEOPLE)) for name in FORMS]
    pack(paths[:1], first := tmp_path / "first", 1)
    assert rows_of(first) == expected
    monkeypatch.setattr(source, "PIECE_SIZE", size)
    monkeypatch.setattr(source, "_MOST_RECORDS", 2)
    for path in (*paths, first):
        pack([path], tmp_path / "again", threads)
        assert (tmp_path / "again").read_bytes() == first.read_bytes()


def test_any_stretch_can_be_asked_for(tmp_path, records, expected, small_blocks, monkeypatch):
    monkeypatch.setattr(store, "_BETWEEN_CUTS", 20)
    own = [row for row in expected if row[0] == "chr2"]
    rng, edges = np.random.default_rng(1), [row[1] - back for row in own for back in (0, 1)]
    with loaded(write_panel(tmp_path / "p.bcf", vcf_text(records, PEOPLE))) as panel:
        panel.load()
        assert (panel.size, panel.names) == (len(expected), dict(enumerate(LENGTHS)))
        for start, end in [(0, 0), *np.sort(rng.choice(edges, (10, 2))).tolist()]:
            found = rows_between(panel, locus_of(1, start), locus_of(1, end))
            assert found == [row for row in own if start < row[1] <= end]
        cuts = [locus_of(1), *panel.cuts()[1]]
        assert len(cuts) > 2
        assert (
            min(len(panel.between(*cuts[at : at + 2]).table) for at in range(len(cuts) - 1)) >= 20
        )
        assert rows_between(panel, locus_of(7), locus_of(8)) == []


REGIONS = {
    "chr1": [(1, 400_000), (450_000, 900_000), (3_000_001, 4_000_000)],
    "chrX": [(9, 800_000)],
}


@pytest.mark.parametrize(
    ("name", "index"),
    [("p.vcf.gz", "tbi"), ("p.vcf.gz", "csi"), ("p.bcf", "csi"), ("p.bcf", None), ("packed", None)],
)
def test_regions(tmp_path, records, expected, small_blocks, name, index):
    # A fault outside the regions does not matter.
    faulty = [one.replace("0|1", "0/1") if one.startswith("chr2") else one for one in records]
    path = write_panel(tmp_path / name, vcf_text(faulty if "." in name else records, PEOPLE), index)
    if name == "packed":
        pack([path], path := tmp_path / "p", 1)
    regions = [f"{contig}:{a}-{b}" for contig, own in REGIONS.items() for a, b in own]
    kept = [row for row in expected if any(a <= row[1] <= b for a, b in REGIONS.get(row[0], []))]
    assert rows_of(path, regions=regions, threads=2) == kept
    with loaded(path, regions=[f"chr1:{expected[0][1] + 1}-{expected[0][1] + 2}"]) as panel:
        assert (panel.names, panel.size, panel.cuts()) == ({}, 0, {})


@pytest.mark.parametrize(("name", "index"), [("p.vcf.gz", "tbi"), ("p.bcf", "csi")])
def test_an_index_spares_the_rest_unless_it_is_stale(tmp_path, name, index):
    many = [f"chr1 {100 * at} rs{at} A C GT 0|1 1|1" for at in range(1, 20_000)]
    path = write_panel(tmp_path / name, vcf_text(many), index)
    region, data = ["chr1:1900001-1900200"], bytearray(path.read_bytes())
    data[len(data) // 2] ^= 255
    path.write_bytes(data)
    assert [row[1] for row in rows_of(path, regions=region)] == [1_900_100, 1_900_200]
    with pytest.raises(InputError, match="corrupt"):
        rows_of(path)
    for changed in (many[9000:], [*many, "chr2 5 . A C GT 0|1 1|1"]):
        write_panel(path, vcf_text(changed))
        with pytest.warns(StreamcallWarning, match="is not the index of .* `bcftools index -f"):
            assert len(rows_of(path, regions=region)) == 2


def test_a_folder_may_mix_forms_and_people(tmp_path, records, expected):
    folder = tmp_path / "panel"
    folder.mkdir()
    one, two = ([one for one in records if one.startswith(name)] for name in ("chr1", "chr2"))
    write_panel(folder / "b.bcf", vcf_text(one, PEOPLE), "csi")
    pack([write_panel(tmp_path / "2.vcf", vcf_text(two, PEOPLE))], folder / "c.anything", 1)
    write_panel(folder / "a.vcf.gz", vcf_text(["23 7 . A C GT 1 0|1"], lengths={}), "tbi")
    (folder / "README").write_text("Three chromosomes")
    both = [*(row for row in expected if row[0] != "chrX"), ("23", 7, ".", "A", "C")]
    both[-1] += (np.float32(2 / 3), "1101")
    assert rows_of(folder) == both
    pack([folder], tmp_path / "all", 2)
    assert rows_of(tmp_path / "all") == both


@pytest.mark.parametrize("name", ["p.vcf", "p.bcf"])
def test_a_pipe(tmp_path, records, expected, name):
    data = write_panel(tmp_path / name, vcf_text(records, PEOPLE)).read_bytes()
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[data], daemon=True).start()
    assert rows_of(pipe, regions=["chr2"], threads=2) == [
        one for one in expected if one[0] == "chr2"
    ]


def test_text_as_other_programs_save_it(tmp_path):
    text = vcf_text(["chr1 5 . A C GT 0|1 1|1", "chr1 6 . A C GT |1|0 /1/1"])
    saved = [text.rstrip(), text.replace("\n", "\r\n"), "\ufeff" + text.replace("\n", "\t\n\n")]
    for data in (*map(str.encode, saved), text.encode("utf-16")):
        (tmp_path / "p").write_bytes(data)
        assert [row[-1] for row in rows_of(tmp_path / "p")] == ["0111", "1011"]


def test_what_is_left_out_gets_one_warning_each(tmp_path):
    records = [
        "1 5 a AT CT,A GT 0|1 2|2",
        "1 5 b A C GT 0|0 0|0",
        "1 5 c AT A GT 0|0 0|0",
        "1 5 d A <DEL> GT 0|0 0|1",
        "1 5 e A <DEL> GT 0|0 1|1",
        f"1 6 f A {'C' * 70_000},G GT 0|1 2|2",
        "7 5 g A C GT 0|0 0|0",
        "8 5 h A C GT 0|0 0|0",
    ]
    path = write_panel(tmp_path / "p.vcf", vcf_text(records, lengths={"2": 5, "1": 2**31 - 1}))
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert "".join(row[2] for row in rows_of(path)) == "aadef"
    assert [str(one.message).removeprefix(f"{path}: ") for one in caught] == [
        "2 of its variants repeat an earlier one, as at 1:5, and are left out",
        "1 of its variants have over 60,000 letters, and are left out",
        "the reads' reference lacks 7, 8, so those sites are left out",
    ]


def test_a_large_panel_moves_to_disk(tmp_path, records, expected, monkeypatch, caplog):
    monkeypatch.setattr(store, "IN_MEMORY", 100)
    with caplog.at_level(logging.INFO, "streamcall"):
        assert rows_of(write_panel(tmp_path / "p.vcf", vcf_text(records, PEOPLE))) == expected
    assert caplog.text.count("`streamcall pack` spares") == 1


def test_the_first_format_stays_readable(tmp_path):
    """Never make this file anew: laboratories keep theirs."""
    assert rows_of(Path(__file__).with_name("format_1.pack")) == [
        ("1", 5, "rs1", "A", "G", np.float32(0.5), "01" * 100),
        ("1", 70_000, ".", "AT", "A", np.float32(0.005), "0" * 199 + "1"),
        ("1", 70_000, ".", "A", "C", np.float32(0.995), "1" * 199 + "0"),
        ("1", 4_999_999, "sv", "T", "<DEL>", np.float32(0), "0" * 200),
        ("X", 9, ".", "C", "T", np.float32(2 / 3), "1101"),
    ]


def test_the_command(tmp_path, records, expected):
    path = write_panel(tmp_path / "p.bcf", vcf_text(records, PEOPLE), "csi")
    result = installed("pack", "p.bcf", "-o", "out", "--threads", 2, cwd=tmp_path)
    lines = [line.split(None, 1) for line in result.stderr.decode().splitlines()]
    assert result.returncode == 0 and ["sites", f"{len(expected):,}"] in lines
    assert ["haplotypes", "406"] in lines and ["contigs", "3 (chr1, chr2, chrX)"] in lines
    assert rows_of(tmp_path / "out") == expected

    shutil.copy(path, tmp_path / "copy.bcf")
    before = {one: one.read_bytes() for one in tmp_path.iterdir()}
    for words, status, message in [
        ("p.bcf -o p.bcf", 2, "is also an input"),
        (". -o p.bcf.csi", 2, "is also the index"),
        ("p.bcf -o -", 2, "give that a name"),
        ("p.bcf -o out --threads 0", 2, "--threads"),
        ("p.bcf", 2, "-o"),
        ("absent.bcf -o out", 1, "absent.bcf: cannot be read"),
        ("p.bcf copy.bcf -o out", 1, "copy.bcf: its contig chr1 is also in p.bcf"),
    ]:
        assert message in error_of(cli("pack", *words.split(), cwd=tmp_path), status)
    assert {one: one.read_bytes() for one in tmp_path.iterdir()} == before
