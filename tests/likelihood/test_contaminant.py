import json
import math
import random

import numpy as np
import pytest

import streamcall
from streamcall import InputError, StreamcallWarning, UsageError
from streamcall.config.methods import METHODS
from tests.helpers.libraries import (
    genome_theta,
    profile_of,
    records_of,
    true_heterozygosity,
    truth_of,
    warnings_of,
)
from tests.helpers.making import Read, pile, random_sequence, write_case
from tests.helpers.running import TRUE_DAMAGE, call, f1_score, lines_of, simulate, snp_genotypes
from tests.naive import contaminant as naive
from tests.naive.likelihoods import GENOTYPES


def curve(distance):
    return 0.3 * math.exp(-0.3 * distance) + 0.01


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    rng, reference, reads = random.Random(3), random_sequence(120), []
    for _ in range(70):
        start, length = rng.randrange(80), rng.randint(15, 40)
        bases = "".join(
            rng.choice("ACGT") if rng.random() < 0.1 else one
            for one in reference[start : start + length]
        )
        reads.append(
            Read(
                start + 1,
                bases,
                quality=[rng.randint(13, 40) for _ in bases],
                flag=rng.choice([0, 16]),
            )
        )
    return write_case(tmp_path_factory.mktemp("contaminant"), reference, reads)


def assert_likelihoods(records, case, priors):
    assert len(records) > 10
    for record in records:
        own = naive.log_likelihoods(
            case.reads, record.position, case.contigs["chr1"], curve, 0.2, priors(record)
        )
        pairs = [(a, b) for at, b in enumerate(record.alleles) for a in record.alleles[: at + 1]]
        expected = np.array([own[GENOTYPES.index("".join(sorted(pair)))] for pair in pairs])
        np.testing.assert_allclose(
            record.GL, (expected - expected.max()) / math.log(10), atol=0.006
        )


OPTIONS = {
    "pmd": TRUE_DAMAGE,
    "contamination": 0.2,
    "format_fields": "GT,GL",
    "keep_misaligned": True,
}
THETA, SHARE = 2**-10, 0.7  # the defaults, as they are rounded


@pytest.mark.parametrize("buffer_size", [2_000_000, 300])
def test_likelihoods_follow_the_formula(case, buffer_size):
    def priors(record):
        return lambda genotype: naive.urn(record.alleles[0], genotype, THETA, SHARE)

    assert_likelihoods(call(case, buffer_size=buffer_size, **OPTIONS), case, priors)


@pytest.mark.parametrize("has_frequencies", [False, True])
def test_at_listed_sites_the_contaminant_has_the_populations_alleles(
    case, tmp_path, has_frequencies
):
    share, reference = (
        (math.sin(5.5 * math.pi / 50) ** 2 if has_frequencies else 0.5),
        case.contigs["chr1"],
    )
    rows = [
        (at, reference[at - 1], naive.TRANSITIONS[reference[at - 1]]) for at in range(10, 100, 5)
    ]
    (tmp_path / "sites").write_text("".join("chr1 {} {} {}\n".format(*row) for row in rows))
    # With its alleles the other way round.
    (tmp_path / "known").write_text(
        "".join(f"chr1 {at} {b} {a} {1 - share:.4f}\n" for at, a, b in rows)
    )

    def priors(record):
        shares = dict.fromkeys("ACGT", 0) | dict(
            zip(record.alleles, (1 - share, share), strict=True)
        )

        def given(genotype):
            usual = naive.urn("", genotype, THETA, SHARE)
            return {
                a + b: 0.98 * (2 - (a == b)) * shares[a] * shares[b] + 0.02 * usual[a + b]
                for a, b in GENOTYPES
            }

        return given

    more = {"frequencies": tmp_path / "known"} if has_frequencies else {}
    records = call(case, alleles=tmp_path / "sites", **more, **OPTIONS)
    assert_likelihoods(records, case, priors)

    # A row for a rare allele changes nothing, before or after the common one's.
    rare = [(at, a, min(set("ACGT") - {a, b})) for at, a, b in rows]
    for first, split in enumerate((rows + rare, rare + rows)):
        (tmp_path / "sites").write_text("".join("chr1 {} {} {}\n".format(*row) for row in split))
        found = call(case, alleles=tmp_path / "sites", **more, **OPTIONS)[first::2]
        assert [one.GL for one in found] == [one.GL for one in records]


def test_no_underflow_in_a_deep_pile(tmp_path):
    (record,) = call(
        pile(tmp_path, "A", "C" * 4500 + "A" * 500, quality=60), contamination=0.1, max_depth=5000
    )
    assert record.GT == "1/1" and min(record.PL[:2]) > 1000


@pytest.mark.parametrize(
    "method", [name for name, one in METHODS.items() if "GQ" in one.fields and name != "seqem"]
)
def test_every_method_with_likelihoods_takes_a_few_reference_reads_for_strangers(tmp_path, method):
    case = pile(tmp_path, "A", "C" * 16 + "A" * 4)
    given = {"method": method, "indels": False} if method == "gatk" else {"method": method}
    (plain,), (allowing,) = (call(case, **given, **more) for more in ({}, {"contamination": 0.3}))
    assert set(allowing.bases) == {"C"}
    assert plain.bases == "AC" or allowing.GQ != plain.GQ


@pytest.mark.parametrize("method", ["random-base", "majority-base"])
def test_pseudo_haploid_calls_prefer_damaged_reads(tmp_path, method):
    """At each site, one of two reads has a T at its start, and its allele is REF or ALT in turn."""
    unit = "C" + "A" * 39
    reads = [
        Read(40 * site + 1, first + "A" * 19 + allele + "A" * 19)
        for site in range(200)
        for first, allele in zip("TC", "AT" if site % 2 else "TA", strict=True)
    ]
    case = write_case(tmp_path, unit * 200, reads)

    def share_of_damaged(**given):
        records = [
            one
            for one in call(case, method=method, pmd=TRUE_DAMAGE, **given)
            if one.position % 40 == 21
        ]
        return np.mean([one.bases == "TA"[site % 2] for site, one in enumerate(records)])

    assert 0.4 < share_of_damaged() < 0.6 and share_of_damaged(contamination=0.1) > 0.93


def test_indels_allow_for_it(tmp_path):
    reference = random_sequence(100, 5)
    reads = [Read(11, reference[10:50] + reference[53:90], "40M3D37M") for _ in range(14)]
    case = write_case(tmp_path, reference, reads + [Read(11, reference[10:90]) for _ in range(3)])
    given = {"indels": True, "all_sites": False}
    assert [one.GT for one in call(case, **given)] == ["0/1"]
    assert [one.GT for one in call(case, contamination=0.3, **given)] == ["1/1"]


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    """One person's reads, clean and with a fifth from another."""
    settings = {"length": 1_000_000, "heterozygosity": 0.001, "binned_qualities": True}
    return [
        simulate(tmp_path_factory.mktemp("people"), contamination=share, **settings)
        for share in (1e-9, 0.2)
    ]


@pytest.mark.slow
class TestOnSimulatedPeople:
    def test_most_of_the_loss_is_won_back(self, both):
        clean, dirty = both
        best, worst, mended = (
            f1_score(snp_genotypes(records_of(reads, contamination=share)), truth_of(clean))
            for reads, share in ((clean, None), (dirty, 0), (dirty, 0.2))
        )
        assert mended - worst > (best - worst) / 2 > 0.03
        true = true_heterozygosity(clean)
        assert genome_theta(dirty, contamination=0).heterozygosity > 1.2 * true
        assert genome_theta(dirty, contamination=0.2).heterozygosity == pytest.approx(true, rel=0.1)

    def test_frequencies_sharpen_the_calls_and_leave_theta_alone(self, both):
        dirty = both[1]
        known = {"contamination": 0.2, "frequencies": dirty.bam.with_suffix(".panel.vcf")}
        assert genome_theta(dirty, **known) == genome_theta(dirty, contamination=0.2)
        assert records_of(dirty, **known) != records_of(dirty, contamination=0.2)

    def test_the_contaminant_is_allowed_for_when_most_variants_are_listed(self, both):
        """Those are not learnt from, but the contaminant has as many as ever."""
        dirty = both[1]
        everywhere, listed = (
            streamcall.qc(dirty.bam, reference=dirty.fasta, contamination=0.2, **more)[0]
            for more in ({}, {"alleles": dirty.bam.with_suffix(".panel.vcf")})
        )
        assert listed.heterozygosity == pytest.approx(everywhere.heterozygosity, rel=0.02)

    def test_only_a_contaminated_run_without_the_option_warns(self, both):
        assert warnings_of(both[0]) == warnings_of(both[1], contamination=0.2) == []
        (warning,) = warnings_of(both[1])
        assert "look contaminated" in warning and "--contamination" in warning

    def test_damage_is_learnt_undiluted_and_a_profile_serves_any_share(self, both):
        diluted, own = (profile_of(both[1], contamination=share) for share in (None, 0.2))
        rates = [
            json.loads(one.to_json())["pooled"]["five_prime"]["C>T"][0] for one in (diluted, own)
        ]
        assert rates == pytest.approx([0.24, 0.3], abs=0.012)
        calls = [
            snp_genotypes(records_of(both[1], profile=one, contamination=0.2))
            for one in (diluted, own)
        ]
        assert f1_score(*calls) > 0.99


class TestTheTable:
    @pytest.fixture
    def run(self, tmp_path):
        case = pile(tmp_path, "A", "C" * 16 + "A" * 4)

        def lines(given):
            if isinstance(given, str) and "\n" in given:
                (tmp_path / "qc.tsv").write_text(given)
                given = tmp_path / "qc.tsv"
            return lines_of(case.sam, case.fasta, profile="none", sample="a b", contamination=given)

        return lines

    @pytest.mark.parametrize(
        "text",
        [
            "sample\treads\tcontamination\tcontamination_low\nother\t1\t9\t0\na b\t5\t0.3\t0.1\n",
            '"","Sample","Contamination"\r\n"1","a b",0.3\r\n',
            "# from Excel\nsample;contamination\na b;0,3\n",
            'sample contamination\n"1" "a b" 3e-1\n',
        ],
    )
    def test_it_gives_the_share(self, run, text):
        assert run(text) == run(0.3) == run("0.3") != run(0)

    def test_an_unknown_share_is_none(self, run):
        with pytest.warns(StreamcallWarning, match="contamination of a b is unknown"):
            assert run("sample\tcontamination\na b\tNaN\n") == run(None) == run(0)

    @pytest.mark.parametrize(
        ("given", "error", "message"),
        [
            ("sample\tcontamination\nb\t0.1\n", InputError, "has no row for a b"),
            ("sample\tcontamination\na b\t10\n", InputError, "line 2: '10' is no share"),
            ("sample\tcontamination\na b\t0\na b\t0.1\n", InputError, "line 3: is a second row"),
            ("a b\t0.1\n", InputError, "has no heading"),
            ("10%", UsageError, "neither a number nor a file"),
            (10, UsageError, "out of range"),
            ("nan", UsageError, "out of range"),
        ],
    )
    def test_what_is_refused(self, run, given, error, message):
        with pytest.raises(error, match=message):
            run(given)
