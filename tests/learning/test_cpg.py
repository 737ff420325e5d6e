"""Damage at CpG is learnt apart, and is told from the variants that are common there too."""

import json
import math
import random
import re

import numpy as np
import pytest

from streamcall import Profile
from streamcall.reads.filters import ReadStatus
from tests.helpers import libraries
from tests.helpers.libraries import ANCIENT, HALF_UDG, profile_of, records_of, truth_of
from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import call, f1_score, finished_run, simulate, snp_genotypes
from tests.helpers.stages import log_likelihoods_of, pileup_of
from tests.naive import likelihoods as naive


def saved(folder, usual, at_cpg):
    """A profile with these rates of C>T all along the molecule."""
    library = {"background": {"C>T": usual}, "cpg": {"background": {"C>T": at_cpg}}}
    path = folder / "cpg.json"
    path.write_text(json.dumps({"format": "streamcall-profile", "version": 2, "pooled": library}))
    return path


@pytest.fixture(scope="module")
def mammal(tmp_path_factory):
    """Few CpGs, with ten times the transitions of other sites. Takes the library's settings."""
    folder, rng = tmp_path_factory.mktemp("mammal"), random.Random(0)
    first, *others = random_sequence(600_000).split("CG")
    bases = first + "".join(rng.choice(["CG", "TG", "CA", "TG", "CA"]) + part for part in others)
    lines = ["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tone\n"]
    for at, base in enumerate(bases):
        for step, rate in (
            (1, 3e-4),
            (2, 1e-2 if "CG" in bases[at - 1 : at + 2] else 1e-3),
            (3, 3e-4),
        ):
            if rng.random() < rate:
                other, genotype = (
                    "ACGT"["ACGT".index(base) ^ step],
                    rng.choice(["0|1", "1|0", "1|1"]),
                )
                lines.append(f"chr1\t{at + 1}\t.\t{base}\t{other}\t.\t.\t.\tGT\t{genotype}\n")
                break
    (vcf := folder / "phased.vcf").write_text("".join(lines))
    fasta = write_case(folder, bases, []).fasta

    def sequenced(name, **settings):
        made = simulate(folder / name, reference=fasta, haplotypes=vcf, **ANCIENT | settings)
        return made._replace(fasta=fasta)

    return sequenced


@pytest.mark.parametrize("with_fasta", [True, False])
def test_likelihoods_match_the_formula(tmp_path, with_fasta):
    rng, reference = random.Random(0), random_sequence(300)
    reads = []
    for flag in (0, 16, 0, 16):
        bases = [rng.choice("ACGT") if rng.random() < 0.3 else base for base in reference]
        tag = "".join("1" if a == b else f"0{a}0" for a, b in zip(reference, bases, strict=True))
        tag = re.sub(r"\d+", lambda run: str(run[0].count("1")), tag)
        reads.append(Read(1, "".join(bases), flag=flag, tags=(f"MD:Z:{tag}",)))
    case = write_case(tmp_path, reference, reads)
    fasta = case.fasta if with_fasta else None
    found = log_likelihoods_of(case.sam, fasta, profile=saved(tmp_path, 0.01, 0.2))
    for (contig, at), molecules in pileup_of(case.sam, case.fasta).items():

        def damage(seen, at=at):
            if seen.reverse:
                return 0.0, 0.2 if reference[at - 1 : at] == "C" else 0.01
            return 0.2 if reference[at + 1 : at + 2] == "G" else 0.01, 0.0

        expected = naive.log_likelihoods(molecules, damage)
        np.testing.assert_allclose(found[contig, at], expected, atol=1e-4)


@pytest.mark.slow
def test_half_udg_loses_its_false_calls_and_keeps_its_variants(mammal, tmp_path):
    library = mammal("half", **HALF_UDG)
    profile, true = profile_of(library), truth_of(library)
    assert profile.describe().startswith("single-stranded, half-UDG")
    contents = profile._contents
    assert contents.pooled.background[0] < contents.pooled.cpg.background[0] / 10
    assert contents.variation.cpg_factor == pytest.approx(10, rel=0.3)
    heterozygosity = libraries.genome_theta(library).heterozygosity
    assert heterozygosity == pytest.approx(libraries.true_heterozygosity(library), rel=0.05)

    document = json.loads(profile.to_json()) | {"read_groups": {}}
    del document["pooled"]["cpg"]
    (tmp_path / "blind.json").write_text(json.dumps(document))
    aware, blind = (
        snp_genotypes(records_of(library, profile=one))
        for one in (profile, tmp_path / "blind.json")
    )
    assert len(aware.keys() - true.keys()) < len(blind.keys() - true.keys()) / 3
    assert f1_score(aware, true) > f1_score(blind, true) + 0.015


@pytest.mark.slow
def test_the_rate_at_cpg_is_that_of_methylated_cytosines(mammal):
    """Without overhangs, of which the long ones would add to it."""
    pooled = profile_of(mammal("curves", **HALF_UDG, damage_model="curve"))._contents.pooled
    assert pooled.cpg.background[0] == pytest.approx(0.8 * 0.02, abs=0.005)


@pytest.mark.slow
def test_variants_at_cpg_are_not_taken_for_damage(mammal):
    contents = profile_of(mammal("modern", damage=0, depth=3))._contents
    assert contents.pooled.cpg is None and contents.pooled.describe().startswith("undamaged")
    assert contents.variation.cpg_factor == pytest.approx(10, rel=0.3)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"udg": "full"}, "full UDG"),
        ({"udg": "half"}, "half-UDG"),
        ({"udg": "half", "methylation": 0}, "half-UDG"),
        ({}, "double-stranded, 5'"),
    ],
)
def test_the_treatment_is_named_and_cpgs_differ_only_if_methylated(tmp_path, settings, words):
    profile = profile_of(simulate(tmp_path, length=150_000, **ANCIENT | settings))
    assert words in profile.describe()
    assert (profile._contents.pooled.cpg is not None) == (len(settings) == 1)
    assert profile._contents.variation.cpg_factor == 1
    profile.save(tmp_path / "saved.json")
    assert Profile.load(tmp_path / "saved.json").describe() == profile.describe()


def test_a_mitochondrion_is_not_methylated(tmp_path):
    reads = [Read(1, "ATGA", contig=name) for name in ("chr1", "MT")]
    case = write_case(tmp_path, {"chr1": "ACGA", "MT": "ACGA"}, reads)
    found = log_likelihoods_of(case.sam, case.fasta, profile=saved(tmp_path, 0.01, 0.2))
    ratios = [math.exp(found[name, 1][naive.GENOTYPES.index("CC")]) for name in ("chr1", "MT")]
    assert ratios == pytest.approx([0.2, 0.01], abs=0.001)


def test_the_damage_score_counts_a_change_at_cpg(tmp_path):
    case = write_case(tmp_path, "AACGAACAAA", [Read(1, "AATGA"), Read(6, "ATAAA")])
    options = {"reference": case.fasta, "profile": saved(tmp_path, 0.001, 0.2), "min_pmds": 3}
    counts = finished_run(case.sam, **options).reader.filter_counts
    assert counts[[ReadStatus.USED, ReadStatus.DAMAGE_SCORE]].tolist() == [1, 1]


def test_random_base_draws_from_the_strand_that_cannot_be_damaged_at_a_cpg(tmp_path):
    reads = [Read(1, "AATGAATAAA"), Read(1, "AACGAACAAA", flag=16)]
    case = write_case(tmp_path, "AACGAACAAA", reads)
    drawn = [
        call(case, profile=saved(tmp_path, 0.001, 0.03), method="random-base", seed=seed)
        for seed in range(12)
    ]
    assert {records[2].bases for records in drawn} == {"C"}
    assert {records[6].bases for records in drawn} == {"C", "T"}
