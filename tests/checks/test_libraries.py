import csv
import dataclasses
import io
import math

import numpy as np
import pysam
import pytest

import streamcall
from streamcall.checks.same_person import same_person
from streamcall.output.table_text import format_rows
from streamcall.reads.samples import Library
from streamcall.summaries.coverage import Coverage
from streamcall.summaries.library_mismatches import BETWEEN, BLOCKS, WITHIN
from tests.helpers.amplifying import amplify
from tests.helpers.libraries import ANCIENT, HALF_UDG, as_library
from tests.helpers.making import fasta_text, random_sequence
from tests.helpers.pedigrees import write_family
from tests.helpers.running import TRUE_DAMAGE, finished_run, qc_of, simulate, warnings_in
from tests.helpers.shards import gathered_and_whole

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")


def rows_in(text):
    return [*csv.DictReader(io.StringIO(text), delimiter="\t")]


def library_rows(reads, fasta, folder, **options):
    qc_of(reads, fasta, library_qc=folder / "libraries.tsv", **{"threads": 1} | options)
    return rows_in((folder / "libraries.tsv").read_text())


def mix_ups(reads, fasta, **options):
    return [one for one in warnings_in(reads, fasta, threads=1, **options) if "two people" in one]


def merged(bams, path):
    pysam.merge("-f", "-o", str(path), *map(str, bams))
    return path


@pytest.fixture(scope="module")
def sexes(tmp_path_factory):
    """A simulation, and a male and a female library under one name."""
    folder = tmp_path_factory.mktemp("sexes")
    settings = {"length": 200_000, "contigs": 4, "depth": 2, "indel_rate": 0.0005}
    both = [simulate(folder / kind, karyotype=kind, **settings) for kind in ("XY", "XX")]
    return both[0], [
        as_library([one.bam], folder / f"{name}.bam", name)
        for one, name in zip(both, "ab", strict=True)
    ]


@pytest.fixture(scope="module")
def family(tmp_path_factory):
    """A reference, its SNPs, and libraries by name: a and b of a mother, and one of a visitor."""
    folder = tmp_path_factory.mktemp("family")
    bases, fasta = random_sequence(400_000), folder / "ref.fa"
    fasta.write_text(fasta_text({"chr1": bases}))
    snps = write_family(folder / "snps.vcf", "chr1", bases, 8000, seed=1)
    kinds = {"a": ("mother", {}), "b": ("mother", HALF_UDG), "c": ("visitor", {})}
    libraries = {}
    for seed, (name, (person, more)) in enumerate(kinds.items()):
        given = {"reference": fasta, "haplotypes": snps, "sample": [person], "seed": seed}
        bam = simulate(folder / name, depth=1.2, **given, **ANCIENT, **more).bam
        libraries[name] = as_library([bam], folder / f"{name}.bam", name)
    return fasta, snps, libraries


@pytest.mark.slow
@pytest.mark.bounds
@pytest.mark.parametrize(
    "more",
    [{}, {"region": ["chr1:5001-40000", "chrX"], "threads": 3, "buffer_size": 20_000}],
)
def test_a_library_has_the_row_of_its_reads_alone(sexes, tmp_path, more):
    simulation, bams = sexes
    options = {"pmd": TRUE_DAMAGE, "frequencies": simulation.panel, "alleles": simulation.panel}
    options |= {"chromosomes": "MT=chr2", "remove_duplicates": True} | more
    rows = library_rows(bams, simulation.fasta, tmp_path, **options)
    assert [*rows[0]] == [
        *(field.name for field in dataclasses.fields(streamcall.QcRow)),
        "library_id",
        "same_person",
    ]
    assert [(row["library_id"], row["same_person"]) for row in rows] == [("a", "no"), ("b", "no")]
    for row, bam in zip(rows, bams, strict=True):
        alone = format_rows(qc_of(bam, simulation.fasta, **options)).decode()[:-1].split("\t")
        row["notes"] = row["notes"].partition(" | same_person: ")[0]
        assert [*row.values()][:-2] == alone


@pytest.mark.bounds
def test_two_sexes_are_warned_of_in_plain_calling(sexes):
    simulation, bams = sexes
    (warning,) = mix_ups(bams, simulation.fasta, profile="none")
    assert "a and b look like two people, as they are XY and XX" in warning
    assert not mix_ups(bams[0], simulation.fasta, profile="none")


@pytest.mark.slow
@pytest.mark.bounds
def test_the_odd_library_is_found_in_files_pipes_and_shards(family, tmp_path):
    fasta, snps, libraries = family
    bams = [*libraries.values()]
    rows = library_rows(bams, fasta, tmp_path, alleles=snps)
    assert [row["same_person"] for row in rows] == ["yes", "yes", "no"]
    assert [row["library"][:6] for row in rows] == ["double", "single", "double"]
    assert "a and c look like two people" in rows[2]["notes"]

    pipe = pysam.view(str(merged(bams, tmp_path / "all.bam"))).encode()
    rows = library_rows(io.BytesIO(pipe), fasta, tmp_path, alleles=snps)
    verdicts = {row["library_id"]: row["same_person"] for row in rows}
    assert verdicts == {"run_a": "yes", "run_b": "yes", "run_c": "no"}

    given = {"reference": str(fasta), "alleles": str(snps), "library_qc": "libraries", "threads": 1}
    given |= {"window": 50_000, "pmd": TRUE_DAMAGE}
    found, expected = gathered_and_whole(bams, given, 100_000, tmp_path)
    assert found == expected
    assert rows_in(found["libraries"].decode())[2]["same_person"] == "no"


@pytest.mark.slow
@pytest.mark.parametrize("snps_as", ["alleles", "haplotypes"])
def test_any_run_with_snps_warns_of_a_stranger(family, snps_as):
    fasta, snps, libraries = family
    options = {snps_as: snps, "profile": "none"}
    assert len(mix_ups([libraries["a"], libraries["c"]], fasta, **options)) == 1
    assert not mix_ups([libraries["a"], libraries["b"]], fasta, **options)


@pytest.mark.slow
def test_duplicates_that_are_left_in_make_no_stranger(family, tmp_path):
    fasta, snps, libraries = family
    copied = [tmp_path / "a.sam", tmp_path / "b.sam"]
    for path in copied:
        amplify(libraries[path.stem], path, 2)
    rows = library_rows(copied, fasta, tmp_path, alleles=snps, pmd=TRUE_DAMAGE)
    assert [row["same_person"] for row in rows] == ["yes", "yes"]


def test_without_snps_or_a_second_library_the_person_is_unknown(family, tmp_path):
    fasta, _, libraries = family
    options = {"profile": "none", "region": "chr1:1-20000"}
    rows = library_rows([libraries["a"], libraries["c"]], fasta, tmp_path, **options)
    assert all(row["same_person"] == "unknown" and "no SNPs" in row["notes"] for row in rows)
    (row,) = library_rows(libraries["a"], fasta, tmp_path, **options)
    assert row["same_person"] == "unknown" and "no other library" in row["notes"]


def test_a_library_without_a_usable_read_has_its_row(family, tmp_path):
    fasta, _, libraries = family
    empty = as_library([libraries["c"]], tmp_path / "empty.bam", "empty", keeps=lambda read: False)
    rows = library_rows([libraries["a"], empty], fasta, tmp_path, profile="none")
    assert [(row["library_id"], row["reads"] == "0") for row in rows] == [("a", 0), ("empty", 1)]


@pytest.mark.parametrize(
    ("ratio", "sites", "answer"),
    [
        (1, 9000, "yes"),
        (2, 9000, "no"),
        (1, 150, "unknown"),
        (2, 50, "unknown"),
        (1.5, 100_000, "no"),
        (1.25, 1_000_000, "unknown"),
    ],
)
def test_the_verdict_goes_by_the_ratio_of_mismatches(ratio, sites, answer):
    sums = np.zeros((BLOCKS, 2, 3))
    sums[:, BETWEEN], sums[:, WITHIN] = (0.16 * ratio, 1, 1), (0.16, 1, 1)
    pair = Library(0, "a"), Library(0, "b")
    verdicts = same_person({pair: sums * sites / BLOCKS}, {}, has_snps=True)
    assert [one.answer for one in verdicts.values()] == [answer] * 2


def test_two_thin_libraries_are_not_blamed_for_a_stranger():
    sums = np.zeros((BLOCKS, 2, 3))
    sums[:, BETWEEN], sums[:, WITHIN] = (96, 300, 300), (48, 300, 300)
    one, other, stranger = (Library(0, name) for name in "abc")
    verdicts = same_person({(one, stranger): sums, (other, stranger): sums}, {}, has_snps=True)
    assert [one.answer for one in verdicts.values()] == ["unknown", "unknown", "no"]


def test_depths_by_library_are_those_of_each_alone(sexes, tmp_path):
    """The second library turns up late, and the first is counted apart only from then on."""
    simulation, (first, second) = sexes
    late = as_library([second], tmp_path / "b.bam", "b", keeps=lambda read: read.reference_id > 0)
    options = {"reference": simulation.fasta, "alleles": simulation.panel, "profile": "none"}
    options |= {"buffer_size": 200_000, "threads": 1}
    both = finished_run(merged([first, late], tmp_path / "all.bam"), **options)
    by_library = both.summaries[Coverage].by_library(0)
    for name, bam in (("a", first), ("b", late)):
        own, alone = by_library[Library(0, name)], finished_run(bam, **options).summaries[Coverage]
        assert np.array_equal(own.everywhere(0), alone.everywhere(0))
        assert np.array_equal(own.at_listed_sites(0), alone.at_listed_sites(0))


@pytest.mark.slow
def test_heterozygosity_is_of_the_shotgun_library_alone(tmp_path):
    settings = {"length": 600_000, "contigs": 3, "heterozygosity": 0.001}
    simulation = simulate(tmp_path, depth=12, read_groups=4, **settings)
    with pysam.VariantFile(simulation.truth) as truth:
        snps = np.array([record.rid << 32 | record.start for record in truth][::2])
    with pysam.AlignmentFile(simulation.bam) as bam:
        first = bam.header["RG"][0]["ID"]

    def is_shotgun(read):
        return read.get_tag("RG") == first

    def is_captured(read):
        ends = snps.searchsorted(
            np.array([read.reference_start, read.reference_end]) + (read.reference_id << 32)
        )
        return ends[0] < ends[1] and not is_shotgun(read)

    bams = [
        as_library([simulation.bam], tmp_path / f"{name}.bam", name, keeps=keeps)
        for name, keeps in (("shotgun", is_shotgun), ("captured", is_captured))
    ]
    options = {"pmd": TRUE_DAMAGE, "threads": 1}
    (alone,), (both,) = (qc_of(one, simulation.fasta, **options) for one in (bams[0], bams))
    assert both.heterozygosity == pytest.approx(alone.heterozygosity, rel=1e-6)
    assert "leaves out captured" in both.notes and both.depth > alone.depth
    *_, whole = streamcall.estimate_theta(bams, reference=simulation.fasta, **options)
    assert whole.heterozygosity == pytest.approx(alone.heterozygosity, rel=1e-6)
    pipe = io.BytesIO(pysam.view(str(merged(bams, tmp_path / "all.bam"))).encode())
    (piped,) = qc_of(pipe, simulation.fasta, **options)
    assert piped.heterozygosity == pytest.approx(alone.heterozygosity, rel=1e-6)
    with pytest.warns(streamcall.StreamcallWarning, match="reads of captured lie in piles"):
        finished_run(bams, reference=simulation.fasta, chromosomes="X=chr3", **options)
    assert math.isnan(qc_of(bams[1], simulation.fasta, **options)[0].heterozygosity)
