import contextlib
import gzip
import warnings

import numpy as np
import pytest

from streamcall.errors import InputError, StreamcallWarning
from streamcall.genome.contigs import Contigs, locus_of
from streamcall.genome.genetic_map import GeneticMap
from tests.helpers.running import thorough

pytestmark = pytest.mark.filterwarnings("error::streamcall.errors.StreamcallWarning")
LENGTHS = {"chr1": 9_000_000, "chr2": 9_000_000, "chrX": 9_000_000}
POINTS = [(1_000_000, 0.5), (2_000_000, 2.5), (3_000_000, 2.5), (5_000_000, 4.5)]
POSITIONS, EXPECTED = [1, 10**6, 1_500_000, 2_700_000, 6 * 10**6], [-0.499999, 0.5, 1.5, 2.5, 5.5]
FORMATS = {
    "glimpse": ("pos\tchr\tcM\n", "{position}\t{contig}\t{cm}\n"),
    "plink": ("", "{contig} . {cm} {position}\n"),
    "plink with numbers as IDs": ("", "{contig}\t{position}\t{cm:e}\t{position}\n"),
    "eagle": (
        "chr position COMBINED_rate(cM/Mb) Genetic_Map(cM)\n",
        "{contig} {position} 7.1 {cm}\n",
    ),
    "hapmap": (
        "Chromosome\tPosition(bp)\tRate(cM/Mb)\tMap(cM)\n",
        "{contig}\t{position}\t7.1\t{cm}\n",
    ),
    "spreadsheet": ('\ufeffA map\r\n"cM","chr","pos"\r\n', '{cm},"{contig}",{position}\r\n,,\r\n'),
    "impute": ("position COMBINED_rate(cM/Mb) Genetic_Map(cM)\n", "{position} 7.1 {cm}\n"),
    "shapeit2": ("pposition rrate gposition\n", "{position} 7.1 {cm}\n"),
}
WITH_CONTIGS = [name for name, (_, row) in FORMATS.items() if "contig" in row]


def write_map(path, contigs, kind="glimpse", points=POINTS):
    heading, row = FORMATS[kind]
    rows = (row.format(contig=one, position=at, cm=cm) for one in contigs for at, cm in points)
    data = (heading + "".join(rows)).encode()
    path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)
    return path


def checked(path, needed=(0,)):
    found = GeneticMap(path, Contigs(LENGTHS.items()))
    found.check(needed)
    return found


def distances(found, contig, positions=POSITIONS):
    return found.centimorgans(locus_of(contig) + np.array(positions, np.int64) - 1)


@pytest.mark.parametrize("kind", WITH_CONTIGS)
def test_one_file_for_all_contigs(tmp_path, kind):
    found = checked(write_map(tmp_path / "map.gz", ["2", "7", "1", "23"], kind), range(3))
    for contig in range(3):
        assert distances(found, contig) == pytest.approx(EXPECTED)
    assert len(distances(found, 0, [])) == 0


@pytest.mark.parametrize("kind", FORMATS)
def test_a_folder(tmp_path, kind):
    write_map(tmp_path / "genetic_map_chr1_combined_b37.txt", ["chr1"], kind)
    write_map(tmp_path / "genetic_map_chr10_combined_b37.txt", ["chr10"], kind)
    write_map(tmp_path / "2.gmap.gz", ["2"], kind)
    write_map(tmp_path / "genetic_map_chrX_nonPAR_combined_b37.txt", ["X"], kind)
    for name, contig in (("chrX_PAR1.map", "X"), ("plink.chrX_par2.GRCh37.map", "chrX_par2")):
        write_map(tmp_path / name, [contig], kind, [(5, 0), (9, 50)])
    (tmp_path / "README_maps.txt").write_text("These are maps.\n" * 9)
    (tmp_path / "panel_chr1.hap").write_text("1 0 0 1 0 0\n0 0 1 1 0 1\n")
    (tmp_path / "ref.fa.fai").write_text("chr1\t9000000\t6\t60\t61\n")
    (tmp_path / "all.tar.gz").write_bytes(b"\x1f\x8b broken")
    found = checked(tmp_path, range(3))
    for contig in range(3):
        assert distances(found, contig) == pytest.approx(EXPECTED)


def test_pseudoautosomal_rows_are_not_those_of_x(tmp_path):
    path = write_map(tmp_path / "map", ["1", "X_PAR1", "25", "PAR2"])
    with pytest.warns(StreamcallWarning, match="has no map of chr2, chrX, so there .* 1 cM for"):
        found = checked(path, range(3))
    assert distances(found, 2) == pytest.approx(np.array(POSITIONS) / 1e6)


def test_only_the_needed_files_are_read(tmp_path):
    write_map(tmp_path / "chr1.map", ["1"])
    write_map(tmp_path / "chr1-2.map", ["7", "X"])
    with write_map(tmp_path / "chr2.map", ["2"]).open("a") as file:
        file.write("broken\n")
    assert distances(checked(tmp_path, [0, 2]), 2) == pytest.approx(EXPECTED)


def test_without_a_map():
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = checked(None)
        assert distances(found, 1) == pytest.approx(np.array(POSITIONS) / 1e6)
    assert ["assumes 1 cM for each Mb" in str(one.message) for one in caught] == [True]


def test_a_long_map_matches_plain_interpolation(tmp_path):
    rng = np.random.default_rng(0)
    positions = np.cumsum(rng.integers(1, 200, 60_000))
    centimorgans = np.cumsum(rng.exponential(1e-4, 60_000) * rng.integers(2, size=60_000)) - 1
    path = write_map(tmp_path / "map", ["1"], points=[*zip(positions, centimorgans, strict=True)])
    asked = np.sort(rng.integers(positions[0], positions[-1], 5000))
    found = distances(checked(path), 0, asked)
    assert np.abs(found - np.interp(asked, positions, centimorgans)).max() < 1e-7
    assert found.dtype == np.float64 and (np.diff(found) >= 0).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pos chr cM\n5 1 0.2\n\n9 1 0.1\n", "line 4: the map runs backwards, from 0.2 to 0.1 cM;"),
        ("1 . 0.1 9\n1 . 0.2 5\n", "line 2: 1:5 comes after 1:9; sort"),
        ("1 . 0 1\n1 . 1 9\n2 . 1 5\n1 . 2 99\n", "the rows of 1 are in two places"),
        ("1 . 0 1\n1 . 0 9\n", "gives no genetic distance on 1"),
        ("7 . 0 1\n7 . 1 9\n", r"none of its contigs \(7\) is among the reads'"),
        ("1 . 0 1\n1 . NA 9\n", "line 2: its cM are not a number"),
        ("A title\n1 . NA 1\n1 . 1 9\n1 . 2 99\n", "line 2: its cM are not a number"),
        ("pos;chr;cM\n1;1;0,5\n", "line 2: its cM are not a number"),
        ("1 . 0 1\n1 . 1 1.23E+06\n", "line 2: its position is not a whole number"),
        ("1 . 0 1\n1 . 1\n", "line 2: has too few columns"),
        ("5 1 0.1\n9 1 0.2\n", "is no genetic map of a known format"),
        ("", "is no genetic map of a known format"),
        ("pos chr cM\n", "holds no genetic map"),
        ("position rate cM\n1 1 0\n9 1 1\n", "neither a column nor its name tells its contig"),
    ],
)
def test_a_bad_map(tmp_path, text, message):
    (path := tmp_path / "map").write_text(text)
    with pytest.raises(InputError, match=message):
        checked(path)


def test_bad_paths(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        GeneticMap(tmp_path / "absent", Contigs([]))
    with pytest.raises(InputError, match="holds no genetic map"):
        checked(tmp_path)
    for build in ("b37", "b38"):
        write_map(tmp_path / f"chr1.{build}.gmap.gz", ["1"])
    with pytest.raises(InputError, match=r"b38.gmap.gz: 1 has a map in .*b37.gmap.gz too"):
        checked(tmp_path)


def test_a_map_in_morgans(tmp_path):
    with pytest.warns(StreamcallWarning, match="if it is in Morgans"):
        checked(write_map(tmp_path / "map", ["1"], points=[(at, cm / 100) for at, cm in POINTS]))


@pytest.mark.parametrize("rounds", [50, thorough(3000)])
def test_mutated_maps_rise_or_get_an_error(tmp_path, rounds):
    rng = np.random.default_rng(rounds)
    for _ in range(rounds):
        path = write_map(tmp_path / "chr1.map", ["1", "2"], rng.choice([*FORMATS]))
        data = bytearray(path.read_bytes())
        for at in rng.integers(len(data), size=rng.integers(1, 4)):
            new = rng.choice([rng.integers(256), *b'\0\t\n ,."e-9'], rng.integers(3))
            data[at : at + rng.integers(3)] = new.tolist()
        path.write_bytes(data[: rng.integers(len(data) * 10)])
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            assert (np.diff(distances(checked(path), 0)) >= 0).all()


def test_a_map_that_is_longer_than_its_contig_is_doubted(tmp_path):
    (path := tmp_path / "map").write_text("1 . 0 1\n1 . 9 9100000\n")
    with pytest.warns(StreamcallWarning, match="runs to 1:9100000, but that contig has 9,000,000"):
        checked(path)
