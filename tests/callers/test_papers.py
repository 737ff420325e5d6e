"""The methods of bcftools, SeqEM, MAQ and GATK against their papers."""

import itertools
import math
import random
import re
from collections import Counter

import numpy as np
import pytest

from streamcall import InputError, StreamcallWarning, UsageError
from streamcall.callers.methods.k_allele_rates import Experiment
from tests.helpers.making import Read, pile, random_sequence, write_case
from tests.helpers.running import ROOT, TRUE_DAMAGE, call, cli, parse_vcf, simulate, vcf_of
from tests.naive import methods
from tests.naive.methods import phred
from tests.naive.pileup import pileup

pytestmark = pytest.mark.filterwarnings("ignore:--method seqem")


def cohort(folder, genotypes, depth, quality, seed=0, error=None, mapq=lambda rng: 60):
    """``genotypes[sample][site]`` are bases, on a reference of As. Reads span 20 sites."""
    rng = random.Random(seed)
    sites = len(genotypes[0])
    reads = []
    for (number, own), start in itertools.product(enumerate(genotypes), range(0, sites, 20)):
        for _ in range(depth(rng)):
            qualities = [quality(rng) for _ in own[start : start + 20]]
            bases = [rng.choice(genotype) for genotype in own[start : start + 20]]
            for index, stated in enumerate(qualities):
                if rng.random() < (error or 10 ** (-stated / 10)):
                    bases[index] = rng.choice("ACGT".replace(bases[index], ""))
            fields = {"flag": rng.choice([0, 16]), "group": f"s{number:03}", "mapq": mapq(rng)}
            reads.append(Read(start + 1, "".join(bases), quality=qualities, **fields))
    case = write_case(folder, "A" * sites, reads)
    case.sam.write_text(re.sub(r"ID:(\w+)\tSM:sample", r"ID:\1\tSM:\1", case.header) + case.body)
    return case


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    """Three samples, and each site's molecules by sample."""
    rng = random.Random(1)
    pools = [rng.choice(["A", "A", "AAC", "AG", "AAGT", "AT", "ACGT"]) for _ in range(280)]
    genotypes = [["".join(rng.choices(pool, k=2)) for pool in pools] for _ in range(3)]
    case = cohort(
        tmp_path_factory.mktemp("generated"),
        genotypes,
        depth=lambda rng: rng.choice([0, 1, 3, 6, 14]),
        quality=lambda rng: rng.randint(13, 35),
        mapq=lambda rng: rng.choice([21, 60, 60]),
    )
    piles = [pileup([read for read in case.reads if read.group == f"s{n:03}"]) for n in range(3)]
    return case, lambda record: [one.get(("chr1", record.position - 1), []) for one in piles]


def assert_best(sample, weights, quality=None, cap=255):
    """The sample's genotype is the best, or ties with it. GQ is by posterior unless given."""
    others = [weight for bases, weight in weights.items() if bases != sample.bases]
    assert weights[sample.bases] >= max(others, default=0) * (1 - 1e-4)
    if others:
        doubt = (
            max(others) / weights[sample.bases]
            if quality == "ratio"
            else sum(others) / sum(weights.values())
        )
        assert sample.GQ == pytest.approx(min(phred(doubt), cap), abs=0.51)


def with_data(record, samples):
    for column, molecules in enumerate(samples):
        assert bool(molecules) == ("." not in record.sample(column).GT)
    return [
        (record.sample(column), molecules) for column, molecules in enumerate(samples) if molecules
    ]


@pytest.mark.parametrize("threshold", [16, 0.5])
def test_multiallelic(generated, threshold):
    case, molecules_at = generated
    records = call(case, method="multiallelic", ratio_threshold=threshold)
    assert {len(record.alleles) for record in records} >= {2, 3}
    for record in records:
        samples, molecules = zip(*with_data(record, molecules_at(record)), strict=True)
        weights, if_variant, if_not = methods.multiallelic("A", molecules, threshold)
        for sample, own in zip(samples, weights, strict=True):
            assert_best(sample, own)
        assert record.quality == pytest.approx(methods.qual(record, if_variant, if_not), abs=0.06)


@pytest.mark.parametrize("hardy_weinberg", [False, True])
def test_seqem(generated, hardy_weinberg):
    case, molecules_at = generated
    for record in call(case, method="seqem", hardy_weinberg=hardy_weinberg):
        variant = record.alleles[1]
        counts = [Counter(molecule[0].base for molecule in one) for one in molecules_at(record)]
        assert sum(counts, Counter())[variant] == max(
            sum(counts, Counter())[base] for base in "CGT"
        )
        columns = [column for column, one in enumerate(counts) if one["A"] + one[variant]]
        pairs = [(counts[column]["A"], counts[column][variant]) for column in columns]
        estimates, weights = methods.seqem(pairs, hardy_weinberg)
        assert [record.note(key) for key in ("ERR", "PRV", "PVV")] == pytest.approx(
            estimates, abs=2e-3
        )
        for column, own in zip(columns, weights, strict=True):
            assert own[record.sample(column).GT.count("1")] >= max(own) - 0.01


@pytest.mark.slow
def test_seqem_recovers_its_parameters_and_beats_a_wrong_error_rate(tmp_path):
    rng = random.Random(2)
    genotypes = [rng.choices(["AA", "AC", "CC"], [0.6, 0.25, 0.15], k=40) for _ in range(150)]
    # Errors to C are a third of 12%, among the 92% of bases that are A or C.
    case = cohort(tmp_path, genotypes, lambda rng: 10, lambda rng: 30, error=0.12)
    records = call(case, method="seqem")
    means = [np.mean([record.note(key) for record in records]) for key in ("ERR", "PRV", "PVV")]
    assert means == pytest.approx([0.04 / 0.92, 0.25, 0.15], rel=0.08)

    def wrong_calls(records):
        return sum(
            r.sample(n).bases != own[r.position - 1]
            for r in records
            for n, own in enumerate(genotypes)
        )

    (tmp_path / "sites").write_text("".join(f"chr1 {at} A C\n" for at in range(1, 41)))
    fixed = call(case, prior="flat", alleles=tmp_path / "sites")
    assert wrong_calls(records) < wrong_calls(fixed) / 2


def test_seqem_says_when_samples_are_too_few(generated, messy):
    with pytest.warns(StreamcallWarning, match="3 are too few to trust them; give 10$"):
        call(generated[0], method="seqem")
    with pytest.raises(UsageError, match="from many samples, but there is one; give their files"):
        call(messy, method="seqem")


@pytest.mark.parametrize("method", ["maq", "maq-independent"])
def test_maq(generated, method):
    case, molecules_at = generated
    checked = 0
    for record in call(case, method=method, het_prior=0.01):
        for sample, molecules in with_data(record, molecules_at(record)):
            sums = Counter({"A": 1e-9, "C": 0, "G": 0, "T": 0})
            for molecule in molecules:
                sums[molecule[0].base] += phred(methods.capped_error(molecule[0]))
            (first, _), (second, weight), (_, third) = sums.most_common(3)
            if weight == 0 or weight > third + 1e-6 or weight == 1e-9:
                assert_best(
                    sample, methods.maq(first + second, molecules, method == "maq", 0.01), "ratio"
                )
                checked += 1
    assert checked > 500


def test_maq_in_a_deep_pile(tmp_path):
    (record,) = call(pile(tmp_path, "A", "A" * 5000 + "C" * 5000), method="maq", max_depth=10_000)
    assert (record.GT, record.GQ) == ("0/1", 255)


@pytest.mark.parametrize("k", [1, 3])
def test_k_allele(generated, k):
    case, molecules_at = generated
    for record in call(case, method="k-allele", allele_reads=k):
        for column, molecules in enumerate(molecules_at(record)):
            counts = Counter(molecule[0].base for molecule in molecules)
            enough = sorted((count for count in counts.values() if count >= k), reverse=True)[:2]
            assert (
                sorted(
                    (counts[base] for base in set(record.sample(column).bases) - {"."}),
                    reverse=True,
                )
                == enough
            )


@pytest.mark.slow
def test_k_allele_errs_as_its_theory_says(tmp_path):
    settings = {
        "damage": 0,
        "min_quality": 20,
        "max_quality": 20,
        "heterozygosity": 0.004,
        "divergence": 0.002,
    }
    simulation = simulate(tmp_path, length=600_000, depth=8, **settings)
    true = {record.position for record in parse_vcf(simulation.truth.read_text())}
    theory = Experiment(8, 0.01, 0.006)
    for k in (2, 3):
        vcf = vcf_of(
            simulation.bam, simulation.fasta, method="k-allele", allele_reads=k, profile="none"
        )
        called = {record.position for record in parse_vcf(vcf)}
        missed, false = len(true - called), len(called - true)
        print(f"k = {k}: missed {missed / len(true):.4f}, false {false / (false + len(true)):.4f}")
        for found, expected in (
            (missed, theory.false_negatives(k) * len(true)),
            (false, len(true) * theory.false_positives(k) / (1 - theory.false_positives(k))),
        ):
            assert abs(found - expected) < 3 * math.sqrt(expected) + 0.02 * expected
    table = cli(
        "k-allele", "--depth", 8, "--error-rate", 0.01, "--polymorphism", 0.006
    ).stdout.decode()
    assert f"\n3\t{theory.false_positives(3):.4g}\t{theory.false_negatives(3):.4g}\n" in table


@pytest.mark.parametrize("ploidy", [1, 2, 3, 6])
def test_gatk(generated, ploidy):
    case, molecules_at = generated
    for record in call(case, method="gatk", ploidy=ploidy):
        pairs = with_data(record, molecules_at(record))
        seen = {molecule[0].base for _, molecules in pairs for molecule in molecules} | {"A"}
        by_sample = [
            methods.gatk_likelihoods(seen if len(seen) > 1 else "AG", one, ploidy)
            for _, one in pairs
        ]
        shown = sorted(
            itertools.combinations_with_replacement(range(len(record.alleles)), ploidy),
            key=lambda g: g[::-1],
        )
        for (sample, _), weights in zip(pairs, by_sample, strict=True):
            assert_best(sample, weights, "ratio", cap=99)
            listed = [
                weights["".join(sorted(record.alleles[allele] for allele in one))] for one in shown
            ]
            assert sample.PL == pytest.approx(
                [phred(value / max(listed)) for value in listed], abs=0.51
            )
        likelihoods = methods.allele_count_likelihoods("A", by_sample, ploidy)
        priors = [0.001 / count for count in range(1, len(likelihoods))]
        none, some = likelihoods[0] * (1 - sum(priors)), np.dot(likelihoods[1:], priors)
        expected = methods.qual(record, phred(none / (none + some)), phred(some / (none + some)))
        assert record.quality == pytest.approx(expected, abs=0.06)
        assert likelihoods[int(record.note("MLEAC"))] >= max(likelihoods) * (1 - 1e-4)


@pytest.mark.slow
def test_gatk_recovers_tetraploids_at_the_rate_it_claims(tmp_path):
    rng = random.Random(3)
    (genotypes,) = truth = [["A" * (4 - n) + "C" * n for n in rng.choices(range(5), k=4000)]]
    records = call(cohort(tmp_path, truth, lambda rng: 60, lambda rng: 30), method="gatk", ploidy=4)
    wrong = sum(record.bases != genotypes[record.position - 1] for record in records)
    claimed = sum(1 / (1 + 10 ** (record.GQ / 10)) for record in records)
    print(f"{wrong} of {len(records)} wrong; claimed {claimed:.0f}")
    assert abs(wrong - claimed) < 3 * math.sqrt(claimed) and wrong < 0.05 * len(records)


def test_gatk_at_ploidy_20_with_four_alleles(tmp_path):
    (record,) = call(
        pile(tmp_path, "A", "A" * 200 + "C" * 100 + "G" * 60 + "T" * 40), method="gatk", ploidy=20
    )
    assert (record.bases, len(record.PL)) == ("A" * 10 + "C" * 5 + "GGGTT", 1771)


def test_gatk_takes_allele_frequencies_as_its_prior(tmp_path):
    case = pile(tmp_path, "A", "AAC", quality=20)
    header = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n"
    rows = ["EAS_AF=0.9;AF=1e-04", "AF=0.3;X", "DP=3"]
    (tmp_path / "x.vcf").write_text(
        header + "".join(f"chr1\t3\t.\tA\tC\t.\t.\t{row}\n" for row in rows)
    )
    with pytest.warns(StreamcallWarning, match="1 sites have no AF"):
        records = call(case, method="gatk", prior="frequencies", alleles=tmp_path / "x.vcf")
    flat = methods.gatk_likelihoods("AC", pileup(case.reads)["chr1", 2], 2)
    for record, f in zip(records, (1e-4, 0.3, None), strict=True):
        priors = (
            {"AA": (1 - f) ** 2, "AC": 2 * f * (1 - f), "CC": f**2} if f else dict.fromkeys(flat, 1)
        )
        assert_best(
            record, {bases: value * priors[bases] for bases, value in flat.items()}, "ratio"
        )
    assert [record.GT for record in records] == ["0/0", "0/1", "0/1"]
    (tmp_path / "x.vcf").write_text(header + "chr1\t3\t.\tA\tC\t.\t.\t.\n")
    with pytest.raises(InputError, match="has no INFO/AF"):
        call(case, method="gatk", prior="frequencies", alleles=tmp_path / "x.vcf")


@pytest.mark.parametrize("method", ["multiallelic", "maq", "maq-independent", "k-allele", "gatk"])
def test_each_method_knows_of_damage(tmp_path, method):
    reference = "C" + random_sequence(40)
    reads = [
        Read(1, base + reference[1:], quality=40, flag=flag)
        for base in "CCCCCCTT"
        for flag in (0, 16)
    ]
    case = write_case(tmp_path, reference, reads)
    assert call(case, method=method)[0].bases == "CT"
    assert "T" not in call(case, method=method, pmd=TRUE_DAMAGE)[0].bases


@pytest.mark.parametrize(
    "options",
    [
        {"method": "gatk", "ploidy": 21},
        {"method": "bayes", "ploidy": 4},
        {"method": "maq", "ploidy": 1},
        {"method": "k-allele", "haploid": "chr1"},
        {"method": "mle", "allele_reads": 2},
        {"method": "gatk", "prior": "theta"},
        {"method": "gatk", "prior": "frequencies"},
        {"method": "gatk", "ploidy": 4, "beagle": "/dev/null"},
    ],
)
def test_what_is_past_a_method_is_refused(messy, options):
    with pytest.raises(UsageError):
        call(messy, **options)


def test_the_worked_example_in_the_manual(tmp_path):
    page = (ROOT / "docs/methods/callers.md").read_text()
    reads = [
        Read(1, "A" * 9 + base, quality=int(quality))
        for base, quality in re.findall(r"^\| \d \| ([ACGT]) \| (\d+) \|", page, re.MULTILINE)
    ]
    assert len(reads) == 3
    case = write_case(tmp_path, "A" * 9 + "C", reads)
    for method in ("mle", "bayes"):
        lines = vcf_of(case.sam, case.fasta, method=method, pmd="Empiric[0.05]", all_sites=True)
        assert "  ".join(lines.decode().splitlines()[-1].split("\t")[3:]) in page
