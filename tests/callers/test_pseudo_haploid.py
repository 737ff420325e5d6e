import collections
import math

import numpy as np
import pytest

from streamcall import UsageError
from tests.helpers.making import Read, pile, write_case
from tests.helpers.running import TRUE_DAMAGE, call, parse_vcf, simulate, vcf_of
from tests.helpers.stages import pileup_of
from tests.naive.likelihoods import GENOTYPES, log_likelihoods
from tests.naive.theta import felsenstein


def test_allele_presence_matches_its_definition(messy):
    molecules = pileup_of(messy.sam, messy.fasta)
    options = {
        "theta": 0.01,
        "equal_base_freq": True,
        "format_fields": "GT,GQ,AP",
        "keep_misaligned": True,
    }
    for record in call(messy, method="allele-presence", **options):
        weights = np.exp(log_likelihoods(molecules[record.contig, record.position - 1]))
        weights *= felsenstein(0.01, [0.25] * 4)
        holds = np.array([[base in genotype for genotype in GENOTYPES] for base in "ACGT"])
        present, absent = holds @ weights / weights.sum(), ~holds @ weights / weights.sum()
        called = "ACGT".index(record.bases)
        assert absent[called] <= absent.min() * 1.001
        assert record.GQ == pytest.approx(min(-10 * math.log10(absent[called]), 255), abs=0.501)
        assert record.AP == pytest.approx(np.minimum(-10 * np.log10(present), 255), abs=0.501)


@pytest.mark.parametrize("method", ["random-base", "majority-base"])
def test_the_plain_methods_draw_from_the_pileup(messy, method):
    molecules = pileup_of(messy.sam, messy.fasta)
    expected = observed = variance = 0
    for record in call(messy, method=method, keep_misaligned=True):
        counts = collections.Counter(
            m[0].base for m in molecules[record.contig, record.position - 1]
        )
        assert counts[record.bases] >= (max(counts.values()) if method == "majority-base" else 1)
        share = counts[record.alleles[0]] / counts.total()
        expected, variance = expected + share, variance + share * (1 - share)
        observed += record.GT == "0"
    if method == "random-base":
        assert abs(observed - expected) < 3 * math.sqrt(variance)


@pytest.mark.parametrize("method", ["random-base", "majority-base", "allele-presence"])
def test_draws_follow_the_seed_and_the_sample(tmp_path, method):
    case = write_case(tmp_path, "A" * 200, [Read(1, "A" * 200), Read(1, "C" * 200)])

    def draws(**options):
        return np.array([record.GT == "0" for record in call(case, method=method, **options)])

    assert 70 < draws().sum() < 130
    assert (draws() == draws(threads=1, buffer_size=64)).all()
    assert 70 < (draws() != draws(seed=2)).sum() < 130
    assert 70 < (draws(sample="a") != draws(sample="b")).sum() < 130


@pytest.mark.parametrize("method", ["random-base", "majority-base"])
@pytest.mark.parametrize("base", "CT")
@pytest.mark.parametrize(
    ("flag", "profile"), [(0, "double-stranded"), (16, "double-stranded"), (0, "single-stranded")]
)
def test_only_bases_near_the_damaged_end_are_left_out(tmp_path, method, base, flag, profile):
    """Whichever allele they show. On either strand, C>T lies at the left end."""
    reference = "A" * 30 + "C" + "A" * 60
    for offset, expected in ((0, "."), (25, base)):
        read = Read(31 - offset, "A" * offset + base + "A" * (55 - offset), flag=flag)
        records = call(write_case(tmp_path, reference, [read]), method=method, profile=profile)
        assert records[offset].bases == expected


def test_a_transversion_is_safe_at_the_ends(tmp_path):
    (tmp_path / "sites").write_text("chr1 3 C A\n")
    options = {"method": "random-base", "pmd": TRUE_DAMAGE, "alleles": tmp_path / "sites"}
    assert call(pile(tmp_path, "C", "A"), **options)[0].bases == "A"


@pytest.mark.parametrize(
    ("reference", "base", "read"),
    [
        ("C", "T", Read(62, "A" * 39 + "T", flag=147, template_length=-80, mate_position=22)),
        ("G", "A", Read(101, "A" * 40, flag=163, template_length=80, mate_position=141)),
    ],
)
def test_second_mates_of_a_single_stranded_library(tmp_path, reference, base, read):
    """Mate 2 maps to the other strand, but shows its molecule's damage, at that one's 3' end."""
    case = write_case(tmp_path, "A" * 100 + reference + "A" * 100, [read])
    for profile, expected in (("single-stranded", "."), ("double-stranded", base)):
        records = call(case, method="random-base", profile=profile)
        assert next(r for r in records if r.position == 101).bases == expected


@pytest.mark.slow
def test_leaving_out_damage_halves_wrong_calls_and_favours_no_allele(tmp_path):
    simulation = simulate(
        tmp_path, length=4_000_000, depth=0.5, heterozygosity=0.004, divergence=0.002
    )
    truth = {r.position: r for r in parse_vcf(simulation.truth.read_text())}
    reference = "".join(simulation.fasta.read_text().splitlines()[1:])
    partner = dict(zip("ACGT", "GTAC", strict=True))
    sites = {at: reference[at - 1] * 2 for at in range(7, len(reference), 40) if at not in truth}
    sites |= {at: r.bases for at, r in truth.items() if r.alleles[1] == partner[r.alleles[0]]}
    rows = (f"chr1 {at} {reference[at - 1]} {partner[reference[at - 1]]}\n" for at in sites)
    (tmp_path / "sites").write_text("".join(rows))

    def outcome(profile):
        options = {"method": "random-base", "alleles": tmp_path / "sites", "profile": profile}
        called = [
            r for r in parse_vcf(vcf_of(simulation.bam, simulation.fasta, **options)) if r.GT != "."
        ]
        wrong = sum(r.bases not in sites[r.position] for r in called)
        return len(called), wrong, [r.GT == "0" for r in called if len(set(sites[r.position])) == 2]

    (plain, plain_wrong, _), (kept, wrong, choices) = outcome("none"), outcome("auto")
    print(f"kept {kept / plain:.3f}, wrong {wrong / plain_wrong:.3f}, REF {np.mean(choices):.3f}")
    assert wrong / kept <= plain_wrong / plain / 2
    assert kept >= 0.7 * plain
    assert abs(np.mean(choices) - 0.5) < 3 * 0.5 / math.sqrt(len(choices))


@pytest.mark.parametrize(
    "method", ["bayes", "mle", "allele-presence", "random-base", "majority-base"]
)
def test_no_transitions_takes_effect_with_every_method(messy, tmp_path, method):
    def transitions(records):
        return [r for r in records if any({a, b} <= set(r.alleles) for a, b in ("AG", "CT"))]

    plain = call(messy, method=method, all_sites=False)
    filtered = call(messy, method=method, all_sites=False, no_transitions=True)
    assert (
        transitions(plain) and filtered == [r for r in plain if r not in transitions(plain)] != []
    )
    assert transitions(call(messy, method=method, no_transitions=True)) == []
    (tmp_path / "sites").write_text("chr1 3 C T\nchr1 3 C A\n")
    listed = call(
        pile(tmp_path, "C", "CC"), method=method, no_transitions=True, alleles=tmp_path / "sites"
    )
    assert [set(record.bases) for record in listed] == [{"."}, {"C"}]


def test_doubling(tmp_path):
    case = write_case(tmp_path, "ACGT", [Read(1, "ATGT", quality=[30, 30, 2, 30])])
    (tmp_path / "sites").write_text("chr1 1 A C\nchr1 2 C T\nchr1 3 G A\n")
    options = {"method": "random-base", "alleles": tmp_path / "sites"}
    assert [r.GT for r in call(case, **options)] == ["0", "1", "."]
    assert [r.GT for r in call(case, double_haploid=True, **options)] == ["0/0", "1/1", "./."]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "random-base", "format_fields": "GT,PL"},
        {"method": "mle", "format_fields": "GP"},
        {"method": "random-base", "prior": "flat"},
        {"method": "majority-base", "gvcf": True, "all_sites": False},
        {"double_haploid": True},
        {"info_fields": "MQ"},
        {"population": "x"},
        {"alleles": "x", "no_triallelic": True},
    ],
)
def test_what_a_method_cannot_honour_is_refused(messy, options):
    with pytest.raises(UsageError, match=r"has no effect|there is no"):
        call(messy, **options)
