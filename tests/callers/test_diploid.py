import collections
import math

import numpy as np
import pytest

from streamcall import UsageError
from tests.helpers.making import Read, pile, random_sequence, write_case
from tests.helpers.running import (
    TRUE_DAMAGE,
    call,
    f1_score,
    lines_of,
    parse_vcf,
    snp_genotypes,
    vcf_of,
)
from tests.helpers.stages import pileup_of
from tests.naive import theta as priors
from tests.naive.likelihoods import GENOTYPES, log_likelihoods
from tests.naive.methods import qual


def phred(chance):
    return -10 * math.log10(chance)


def reference_prior(heterozygosity):
    return lambda base: priors.reference_prior(base, heterozygosity, 0.0005, 2 / 3)


@pytest.mark.parametrize(
    ("options", "prior"),
    [
        ({"method": "mle"}, lambda base: np.ones(10)),
        ({"prior": "flat"}, lambda base: np.ones(10)),
        (
            {"prior": "theta", "theta": 0.01, "equal_base_freq": True},
            lambda base: priors.felsenstein(0.01, [0.25] * 4),
        ),
        # Windows this small take the fallback.
        ({"window": 500}, reference_prior(0.001)),
        ({"window": 500, "default_theta": 0.1}, reference_prior(0.75 * (1 - math.exp(-0.1)))),
        (
            {"window": 500, "default_theta": 0.1, "prior": "theta"},
            lambda base: priors.felsenstein(0.1, [0.25] * 4),
        ),
    ],
)
def test_every_field_matches_its_definition(messy, options, prior):
    molecules = pileup_of(messy.sam, messy.fasta)
    records = call(messy, keep_misaligned=True, **options)
    assert len(records) == len(molecules)
    for record in (record for record in records if record.alleles[0] != "N"):
        site = molecules[record.contig, record.position - 1]
        reference = messy.contigs[record.contig][record.position - 1].upper()
        likelihoods = dict(zip(GENOTYPES, np.exp(log_likelihoods(site)), strict=True))
        weights = np.array(list(likelihoods.values())) * prior(reference)
        posterior = dict(zip(GENOTYPES, weights / weights.sum(), strict=True))
        others = [chance for bases, chance in posterior.items() if bases != record.bases]

        assert record.alleles[0] == reference
        assert (record.DP, record.info) == (len(site), f"DP={len(site)}")
        seen = collections.Counter(molecule[0].base for molecule in site)
        assert [seen[base] for base in record.alleles] == record.AD
        assert posterior[record.bases] >= max(others) * (1 - 1e-5)
        doubt = max(others) / posterior[record.bases] if "method" in options else sum(others)
        assert record.GQ == pytest.approx(min(phred(doubt), 255), abs=0.501)
        variant = sum(chance for bases, chance in posterior.items() if bases != reference * 2)
        expected = qual(record, phred(posterior[reference * 2]), phred(variant))
        assert record.quality == pytest.approx(expected, abs=0.051)
        listed = [
            likelihoods["".join(sorted(first + second))]
            for index, second in enumerate(record.alleles)
            for first in record.alleles[: index + 1]
        ]
        assert record.PL == pytest.approx([phred(x / max(listed)) for x in listed], abs=0.501)


@pytest.mark.parametrize("options", [{}, {"prior": "theta"}, {"prior": "flat"}, {"method": "mle"}])
def test_variant_sites_are_the_variants_among_all_sites(simulated, options):
    options = options | {"pmd": TRUE_DAMAGE}
    everything = lines_of(simulated.bam, simulated.fasta, all_sites=True, **options)
    variants = lines_of(simulated.bam, simulated.fasta, **options)
    assert variants == [line for line in everything if "\t0/0:" not in line] != []


def test_damage_and_the_prior_each_improve_the_calls(simulated):
    true = snp_genotypes(parse_vcf(simulated.truth.read_text()))
    best, blind, undamaged = (
        f1_score(snp_genotypes(parse_vcf(vcf_of(simulated.bam, simulated.fasta, **options))), true)
        for options in (
            {"pmd": TRUE_DAMAGE},
            {"pmd": TRUE_DAMAGE, "prior": "theta"},
            {"profile": "none"},
        )
    )
    assert best > 0.88
    assert best > blind > undamaged


def test_a_fixed_theta_moves_the_calls_but_not_the_likelihoods(simulated):
    low, high = (
        {
            (record.contig, record.position): record
            for record in parse_vcf(
                vcf_of(simulated.bam, simulated.fasta, pmd=TRUE_DAMAGE, theta=theta)
            )
        }
        for theta in (1e-5, 1e-2)
    )
    assert high.keys() > low.keys()
    shared = [site for site in low if site in high and low[site].alleles == high[site].alleles]
    assert shared and all(low[site].PL == high[site].PL for site in shared)


def test_two_alternative_alleles(tmp_path):
    (record,) = call(pile(tmp_path, "C", "AAAATTTT"))
    assert (record.alleles, record.GT, record.AD) == (["C", "A", "T"], "1/2", [0, 4, 4])
    assert len(record.PL) == 6 and record.PL[4] == 0


@pytest.mark.parametrize("letter", "NR")
def test_an_unknown_reference_base(tmp_path, letter):
    case = pile(tmp_path, letter, "GGGG")
    assert call(case, all_sites=False) == []
    (record,) = call(case)
    assert (record.alleles, record.GT, record.quality) == (["N", "G"], "1/1", None)
    assert (record.AD, record.PL) == ([0, 4], [255, 255, 0])


def test_ties_favour_no_base(tmp_path):
    records = call(write_case(tmp_path, "A" * 900, [Read(1, "A" * 900)]), method="mle")
    counts = collections.Counter(record.alleles[1] for record in records)
    assert all(abs(counts[base] - 300) < 60 for base in "CGT")


def test_an_alternative_base_at_the_end_of_a_read_is_kept(tmp_path):
    reference = random_sequence(30) + "A" + random_sequence(30, seed=1)
    record = call(write_case(tmp_path, reference, [Read(1, reference[:30] + "C")]), method="mle")[
        -1
    ]
    assert (record.position, record.AD) == (31, [0, 1])


@pytest.mark.parametrize(
    "options",
    [
        {"method": "mle", "prior": "theta"},
        {"method": "mle", "theta": 0.01},
        {"prior": "flat", "default_theta": 0.01},
        {"theta": 0.01, "default_theta": 0.01},
        {"profile": "none", "pmd": TRUE_DAMAGE},
    ],
)
def test_an_option_without_effect_is_refused(messy, options):
    with pytest.raises(UsageError, match="has no effect"):
        call(messy, **options)


def test_the_other_fields_match_their_definitions(messy):
    molecules = pileup_of(messy.sam, messy.fasta)
    options = {"prior": "flat", "keep_misaligned": True, "info_fields": "AN,AC,AF"}
    for record in call(messy, format_fields="AD,AI,AB,GT,GL,GP", **options):
        if record.alleles[0] == "N":
            continue
        assert list(record.samples[0]) == ["GT", "AD", "AI", "AB", "GL", "GP"]
        logs = np.array(log_likelihoods(molecules[record.contig, record.position - 1]))
        shown = [
            GENOTYPES.index("".join(sorted(first + second)))
            for index, second in enumerate(record.alleles)
            for first in record.alleles[: index + 1]
        ]
        assert record.GL == pytest.approx(
            (logs[shown] - logs[shown].max()) / math.log(10), abs=1e-4, rel=1e-5
        )
        posteriors = np.exp(logs[shown]) / np.exp(logs).sum()
        assert record.GP == pytest.approx([min(phred(p), 255) for p in posteriors], abs=0.501)
        one, other = map(int, record.AD[-2:])
        if total := one + other:
            assert record.AB == pytest.approx(one / total, rel=1e-5)
            tail = sum(math.comb(total, count) for count in range(min(one, other) + 1))
            assert record.AI == pytest.approx(tail / 2**total, rel=1e-5)
        counts = [record.GT.count(str(allele)) for allele in range(1, len(record.alleles))]
        frequencies = ",".join(f"{count / 2:g}" for count in counts)
        assert record.info == f"AN=2;AC={','.join(map(str, counts))};AF={frequencies}"


def test_choices_of_alleles(tmp_path):
    (record,) = call(pile(tmp_path, "C", "AAAAATTT"), no_triallelic=True, info_fields="none")
    assert (record.alleles, record.GT, record.info) == (["C", "A"], "1/1", ".")
    shown, hidden = (
        call(pile(tmp_path, "C", "CCC"), no_alt_if_hom_ref=flag)[0] for flag in (False, True)
    )
    assert (shown.alleles, hidden.alleles, hidden.PL, hidden.GQ) == (
        ["C", "T"],
        ["C"],
        [0],
        shown.GQ,
    )
