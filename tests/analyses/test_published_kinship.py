"""Kinship with the people of --genotypes, and the column `relation`."""

import itertools
import subprocess

import numpy as np
import pytest

import streamcall
from streamcall.checks.relations import relations
from streamcall.summaries import set_mismatches
from streamcall.summaries.mismatches import Windows
from tests.helpers import genotype_sets as sets
from tests.helpers.analyses import table_rows
from tests.helpers.making import fasta_text, random_sequence
from tests.helpers.running import (
    COMMAND,
    TRUE_DAMAGE,
    cli,
    error_of,
    need_package,
    simulate,
    vcf_of,
    warnings_in,
)
from tests.helpers.shards import gathered_and_whole

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
SAMPLES = ["anna", "ben", "local0", "local1", "local2", "local3"]


def alone(prefix):
    assert cli("--genotypes", prefix, "--kinship", f"{prefix}.tsv").returncode == 0
    return table_rows(f"{prefix}.tsv")


def pair_of(row):
    return row["first"], row["second"]


def assert_none_wrong(rows, *, all_known=False):
    for row in rows:
        true = sets.DEGREES[sets.kinship(*pair_of(row))]
        # By chance, one pair of the second degree in twenty truly shares less than its line.
        right = {true, "third"} if true == "second" else {true}
        assert row["degree"] in right or (row["degree"] == "unknown" and not all_known), row
        assert row["relation"] in ("unknown", sets.relation(*pair_of(row))), row


def cemetery(sites, frequencies, rng, strangers=10):
    people = sets.family(sites, frequencies, rng)
    return people | {f"local{at}": sets.stranger(frequencies, rng) for at in range(strangers)}


def foreigners(sites, rng, populations=3, each=12):
    drifted = (sets.drifted(sites.frequencies, 0.12, rng) for _ in range(populations))
    return {
        f"p{population}_{at}": sets.stranger(frequencies, rng)
        for population, frequencies in enumerate(drifted)
        for at in range(each)
    }


def labels_of(people):
    return [name.partition("_")[0] if "_" in name else "own" for name in people]


def test_a_family_of_pseudo_haploid_and_diploid_people(tmp_path):
    rng = np.random.default_rng(1)
    sites = sets.sites_of(40_000, rng)
    people = cemetery(sites, sites.frequencies, rng, 4)
    called = {
        name: sets.genotypes_of(copies, rng, is_diploid=at % 2)
        for at, (name, copies) in enumerate(people.items())
    }
    rows = alone(sets.write_set(tmp_path / "set", sites, called, kind="bed"))
    assert [*map(pair_of, rows)] == [*itertools.combinations(people, 2)]
    assert_none_wrong(rows, all_known=True)
    assert sum(row["relation"] != "unknown" for row in rows) >= 14  # of 16


@pytest.mark.slow
@pytest.mark.parametrize("labels", ["populations", "none", "one", "family apart"])
def test_a_drifted_population_does_not_pass_for_a_family(tmp_path, labels):
    rng = np.random.default_rng(2)
    sites = sets.sites_of(40_000, rng)
    people = cemetery(sites, sets.drifted(sites.frequencies, 0.12, rng), rng) | foreigners(
        sites, rng
    )
    called = {name: sets.genotypes_of(copies, rng) for name, copies in people.items()}
    named = {
        "populations": labels_of(people),
        "none": [*people],
        "one": None,
        "family apart": ["family"] * len(sets.FAMILY) + labels_of(people)[len(sets.FAMILY) :],
    }
    rows = alone(sets.write_set(tmp_path / "set", sites, called, named[labels], "GENO"))
    assert_none_wrong(rows, all_known=labels == "populations")


def test_strangers_who_share_long_haplotypes_in_a_short_region_are_no_relatives(tmp_path):
    rng = np.random.default_rng(1)
    sites = sets.sites_of(3000, rng)
    sites = sites._replace(
        contigs=np.ones_like(sites.contigs), positions=np.arange(len(sites.contigs)) * 500 + 1
    )
    common = np.concatenate([sets.stranger(sites.frequencies, rng) for _ in range(4)])
    along = np.arange(len(sites.contigs))
    copies = common[
        rng.integers(len(common), size=(40, 2, 10))[..., along * 10 // len(along)], along
    ]
    called = {
        f"local{at}": sets.genotypes_of(own, rng, is_diploid=True) for at, own in enumerate(copies)
    }
    rows = alone(sets.write_set(tmp_path / "set", sites, called))
    assert sum(row["degree"] in ("first", "second") for row in rows) < len(rows) / 100
    assert {row["relation"] for row in rows} == {"unknown"}


def test_results_do_not_depend_on_how_much_is_held_at_once(tmp_path, monkeypatch):
    rng = np.random.default_rng(3)
    sites = sets.sites_of(2000, rng, 5000)
    people = cemetery(sites, sites.frequencies, rng, 3)
    called = {name: sets.genotypes_of(copies, rng, 0.9) for name, copies in people.items()}
    expected = alone(sets.write_set(tmp_path / "set", sites, called))
    monkeypatch.setattr(set_mismatches, "_PAIRS", 20)
    monkeypatch.setattr(set_mismatches, "_CELLS", 300)
    assert alone(tmp_path / "set") == expected


@pytest.mark.parametrize(
    ("levels", "chromosomes", "expected"),
    [
        ([1], 20, "parent-child"),
        ([0, 1, 2, 1], 20, "siblings"),
        ([1], 1, "unknown"),  # siblings may share one copy all along a short chromosome
        ([0, 1, 2, 1], 1, "unknown"),  # and strangers its common haplotypes
        ([1, 1, 1, 1, 1, 1, 2], 20, "parent-child"),  # with runs of homozygosity
        ([0, 1, 1, 1], 20, "unknown"),  # half-siblings who share much
    ],
)
def test_the_relation_follows_the_shared_copies(levels, chromosomes, expected):
    along = np.arange(600)
    loci = (along * chromosomes // 600 << 40) + along * 10_000
    rates = 0.25 * (1 - np.resize(np.repeat(levels, 10), 600) / 4)
    sums = np.array([np.random.default_rng(1).binomial(500, rates), np.full(600, 500)]).T[..., None]
    assert relations(Windows(loci, sums), np.array([0.25]), np.ones(1)) == [expected]


@pytest.mark.slow
def test_the_real_set_without_waiting_for_stdin(data, tmp_path):
    for ending in ("geno.txt", "ind.txt"):
        (tmp_path / f"set.{ending}").symlink_to(data / f"anc_kinship_eigenstrat/example.{ending}")
    # Its SNPs are not published, so they are spread evenly.
    places = (divmod(row, 27_163) for row in range(597_573))
    (tmp_path / "set.snp").write_text(
        "".join(f"rs {one + 1} 0 {at * 4700 + 1} A G\n" for one, at in places)
    )
    command = [COMMAND, "--genotypes", "set", "--kinship", "out"]
    with subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.PIPE) as process:
        assert process.wait(timeout=300) == 0
    rows = table_rows(tmp_path / "out")
    assert [
        (*pair_of(row), row["sites"], row["degree"]) for row in rows if row["degree"] != "unrelated"
    ] == [
        ("Ind1", "Ind2", "1660", "unknown"),
        ("Ind3", "Ind4", "133984", "same"),
    ]
    assert float(rows[9]["mismatch_rate"]) == pytest.approx(15_137 / 133_984, 1e-5)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Reads of SAMPLES, and a set of all the others and of three more populations."""
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(4)
    contigs, sites = sets.on_sequence(
        sets.sites_of(15_000, rng, 150), random_sequence(560_000), rng
    )
    people = cemetery(sites, sets.drifted(sites.frequencies, 0.12, rng), rng, 16)
    (folder / "ref.fa").write_text(fasta_text(contigs))
    truth = sets.write_haplotypes(folder / "people.vcf", sites, people)
    reads = simulate(folder, reference=folder / "ref.fa", haplotypes=truth, sample=SAMPLES, depth=3)
    others = {name: one for name, one in people.items() if name not in SAMPLES} | foreigners(
        sites, rng
    )
    called = {
        name: sets.genotypes_of(copies, rng, is_diploid=True) for name, copies in others.items()
    }
    called |= {name: sets.genotypes_of(others[name], rng) for name in ("father", "local5", "p0_0")}
    sets.write_set(folder / "set", sites, called, labels_of(called), "TGENO")
    given = {"reference": str(folder / "ref.fa"), "pmd": TRUE_DAMAGE, "method": "random-base"}
    return folder, reads.bam, given, sites, called


@pytest.mark.slow
def test_samples_meet_a_set_in_one_pass_and_in_shards(study, tmp_path):
    folder, bam, given, _, called = study
    given = given | {"genotypes": str(folder / "set"), "kinship": "out", "window": 10_000}
    found, expected = gathered_and_whole(bam, given, 200_000, tmp_path)
    assert found == expected
    rows = table_rows(tmp_path / "whole/out")
    assert [*map(pair_of, rows)] == [
        *itertools.combinations(SAMPLES, 2),
        *itertools.product(SAMPLES, called),
    ]
    assert_none_wrong(rows)
    named = {pair_of(row): row["relation"] for row in rows}
    assert (named["anna", "ben"], named["anna", "mother"]) == ("siblings", "parent-child")
    assert sum(row["degree"] == "unknown" for row in rows) <= 3


@pytest.mark.slow
def test_the_report_has_the_relatives_of_the_table(study, tmp_path, monkeypatch):
    need_package("matplotlib")
    monkeypatch.setattr("streamcall.output.reports.page.plot", lambda *given: "")
    folder, bam, given, _, _ = study
    outputs = {"kinship": tmp_path / "out", "report": tmp_path / "page"}
    b"".join(streamcall.call(bam, genotypes=folder / "set", **given, **outputs))
    page = (tmp_path / "page").read_text()
    related = [
        row for row in table_rows(tmp_path / "out") if row["degree"] not in ("unrelated", "unknown")
    ]
    assert all("<tr><td>{first}</td><td>{second}</td>".format_map(row) in page for row in related)
    assert "first: parent-child" in page and "among the published people" in page and "<img" in page


@pytest.mark.slow
def test_a_set_is_matched_to_the_alleles_of_a_list(study, tmp_path):
    folder, bam, given, sites, called = study
    given = given | {"alleles": folder / "people.vcf", "kinship": tmp_path / "out", "sample": None}
    reference = given.pop("reference")
    vcf_of(bam, reference, genotypes=folder / "set", **given)
    expected = table_rows(tmp_path / "out")

    rng = np.random.default_rng(1)
    order, is_swapped = rng.permutation(len(sites.contigs)), rng.random(len(sites.contigs)) < 0.5
    swapped = sites._replace(
        alleles=np.where(is_swapped[:, None], sites.alleles[:, ::-1], sites.alleles)
    )
    people = {name: np.where(is_swapped, 2 - own, own)[order] for name, own in called.items()}
    shuffled = sets.Sites(*(column[order] for column in swapped))
    prefix = sets.write_set(tmp_path / "other", shuffled, people, labels_of(people), "bed")
    vcf_of(bam, reference, genotypes=prefix, **given)
    assert table_rows(tmp_path / "out") == expected

    flipped = np.char.translate(sites.alleles, str.maketrans("ACGT", "TGCA"))
    sets.write_set(
        prefix,
        sites._replace(alleles=np.where(is_swapped[:, None], flipped, sites.alleles)),
        called,
    )
    assert any(
        "other strand" in one for one in warnings_in(bam, reference, genotypes=prefix, **given)
    )
    assert_none_wrong(table_rows(tmp_path / "out"))

    sets.write_set(prefix, sites._replace(positions=sites.positions + 1), called)
    job = [bam, "-f", reference, "--alleles", given["alleles"], "--kinship", tmp_path / "none"]
    assert "one genome build" in error_of(cli(*job, "--genotypes", prefix))


def test_from_python_without_reads(tmp_path):
    rng = np.random.default_rng(5)
    sites = sets.sites_of(1000, rng, 5000)
    called = {
        name: sets.genotypes_of(one, rng) for name, one in foreigners(sites, rng, 1, 4).items()
    }
    prefix = sets.write_set(tmp_path / "set", sites, called)
    assert [*streamcall.call(genotypes=prefix, kinship=tmp_path / "out")] == []
    assert table_rows(tmp_path / "out") == alone(prefix)
