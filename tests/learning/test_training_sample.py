"""What is learnt from, and what is said when that was not enough."""

import random
from collections import Counter

import pytest

from streamcall import StreamcallWarning
from streamcall.learning import fit, learner, sampling
from streamcall.model.variation import DEFAULT_VARIATION
from streamcall.summaries import model_fit
from tests.helpers.libraries import (
    altered,
    profile_of,
    renamed,
    sequences_of,
    truth_of,
    warnings_of,
)
from tests.helpers.running import simulate


def undamaged_if(condition, simulation):
    """The reads that meet the condition become copies of the reference."""
    contigs = sequences_of(simulation)

    def change(read):
        if condition(read):
            qualities = read.query_qualities
            read.query_sequence = contigs[read.reference_name][
                read.reference_start : read.reference_end
            ]
            read.query_qualities = qualities
            read.set_tag("MD", None)
        return True

    return altered(simulation, change, "undamaged.bam")


@pytest.mark.slow
@pytest.mark.bounds
@pytest.mark.parametrize("name", ["chrM", "plasmid"])
def test_a_deep_first_contig_is_not_learnt_from(tmp_path, monkeypatch, name):
    monkeypatch.setattr(sampling, "_ENOUGH_BASES", 100_000)
    both = simulate(tmp_path, length=60_000, contigs=3, depth=100)
    both = altered(
        both, lambda r: r.reference_id == 0 or random.Random(r.query_name).random() < 0.1
    )
    both = renamed(undamaged_if(lambda read: read.reference_id == 0, both), {"chr1": name})
    rate = profile_of(both)._contents.pooled.terminal_rates()[0, 0]
    assert rate == pytest.approx(0.31, abs=0.05)


def test_listed_snps_are_not_learnt_from(tmp_path):
    varied = simulate(tmp_path, length=100_000, heterozygosity=0.01)
    (few := tmp_path / "few.vcf").write_text(
        "".join(varied.truth.read_text().splitlines(keepends=True)[:30])
    )
    whole, most, rest = (
        profile_of(varied, alleles=one)._contents.variation for one in (None, few, varied.truth)
    )
    assert whole.heterozygosity > most.heterozygosity > 0.009
    # Less than the default is left, and that is not the genome's variation.
    assert rest == pytest.approx(DEFAULT_VARIATION)


def test_haploid_contigs_do_not_dilute_heterozygosity(tmp_path):
    half = simulate(tmp_path, length=200_000, contigs=2, heterozygosity=0.004)
    true, contig = truth_of(half), sequences_of(half)["chr2"]

    def without_variants_on_chr2(read):
        if read.reference_name == "chr2":
            qualities, bases = read.query_qualities, enumerate(read.query_sequence, read.pos)
            read.query_sequence = "".join(
                contig[at] if ("chr2", at + 1) in true else base for at, base in bases
            )
            read.query_qualities = qualities
        return True

    profile = profile_of(altered(half, without_variants_on_chr2), haploid="chr2")
    count = sum(name == "chr1" and len(set(bases)) == 2 for (name, _), bases in true.items())
    assert profile._contents.variation.heterozygosity == pytest.approx(count / 100_000, rel=0.1)


def test_later_reads_that_do_not_fit_are_pointed_out(tmp_path, monkeypatch):
    monkeypatch.setattr(learner, "WARM_UP", 500_000)
    monkeypatch.setattr(model_fit, "_PERIOD", 32)
    even = simulate(tmp_path, length=150_000)
    assert warnings_of(even) == []
    warning, other = warnings_of(undamaged_if(lambda read: read.reference_start < 60_000, even))
    assert "does not fit later ones" in warning and "streamcall learn" in warning
    assert "look contaminated" in other  # as any undamaged reads among damaged ones do


def test_an_em_that_is_cut_short_says_so(simulated, monkeypatch):
    monkeypatch.setattr(fit, "_MAX_ROUNDS", 1)
    with pytest.warns(StreamcallWarning, match="learning did not converge"):
        profile_of(simulated)


@pytest.mark.parametrize(("shortest", "cycles"), [(30, 0), (45, 0), (30, 76), (45, 60), (55, 55)])
def test_the_cycle_limit_is_told_from_a_filter_on_length(shortest, cycles):
    rng = random.Random(0)
    lengths = (min(round(20 + rng.expovariate(1 / 15)), cycles or 999) for _ in range(50_000))
    assert learner._spike(Counter(one for one in lengths if one >= shortest)) == cycles
