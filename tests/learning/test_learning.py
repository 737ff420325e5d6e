import json
import math
import random

import numpy as np
import pysam
import pytest

import streamcall
from streamcall import InputError, Profile, StreamcallWarning, UsageError
from streamcall.learning import expectation, fit, learner
from streamcall.model.library import BIN_OF_CYCLE, CUT_SHORT, FIVE_PRIME, THREE_PRIME
from streamcall.reads.filters import ReadStatus
from tests.helpers import accuracy
from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import (
    TRUE_DAMAGE,
    call,
    cli,
    f1_score,
    finished_run,
    lines_of,
    parse_vcf,
    simulate,
    snp_genotypes,
    vcf_of,
)
from tests.helpers.stages import pileup_of
from tests.naive import learning as naive

CURVE = 0.3 * np.exp(-0.3 * np.arange(30))
CT, GA = range(2)


def learn(simulation, **options):
    return streamcall.learn_profile(simulation.bam, reference=simulation.fasta, **options)


def assert_ends(library, expected, tolerance=0.015):
    """``expected`` maps (end, change) to its curve; all others must be flat."""
    for end in (FIVE_PRIME, THREE_PRIME):
        for change in (CT, GA):
            wanted = expected.get((end, change), 0 * CURVE)
            np.testing.assert_allclose(library.ends[end, change], wanted, atol=tolerance)


def test_the_e_step_matches_a_plain_enumeration(tmp_path, monkeypatch):
    """Sites too shallow for any base to be merely counted, with random parameters."""
    rng = random.Random(0)
    reference = random_sequence(6000)
    reads = []
    for start in [*range(1, 5960, 40)] * 3:
        bases = [
            rng.choice("ACGT") if rng.random() < 0.1 else b for b in reference[start - 1 :][:40]
        ]
        flag = rng.choice([0, 16, 65, 81, 129, 145])
        reads.append(
            Read(start, "".join(bases), quality=[rng.randint(13, 40) for _ in bases], flag=flag)
        )
    case = write_case(tmp_path, reference, reads)
    seen = []
    monkeypatch.setattr(fit, "expect", lambda *both: seen.append(both) or expectation.expect(*both))
    monkeypatch.setattr(fit, "cpgs_stand_out", lambda data: True)
    streamcall.learn_profile(case.sam, reference=case.fasta)
    data, start = seen[0]
    draw = np.random.default_rng(0).uniform
    parameters = start._replace(
        ends=draw(0, 0.3, start.ends.shape) * (start.ends > 0),
        background=np.array([[0.02, 0.005, 0.1, 0.04]]),
        quality=draw(-1, 1, start.quality.shape),
        cycle=draw(-1, 1, start.cycle.shape),
        context=draw(-1, 1, start.context.shape),
        variation=np.array([0.05, 0.02, 0.6, 5]),
    )
    nothing = type(data.covariate_counts)(*(0 * counts for counts in data.covariate_counts))
    found = expectation.expect(
        data._replace(covariate_counts=nothing, matching=0 * data.matching), parameters
    )

    sites = [
        (f"N{reference}N"[position : position + 3], [molecule[0] for molecule in molecules])
        for (_, position), molecules in pileup_of(case.sam, case.fasta).items()
        if any(molecule[0].base != reference[position] for molecule in molecules)
    ]
    expected = naive.expected_counts(sites, parameters, 40, BIN_OF_CYCLE)
    np.testing.assert_allclose(found.genotypes, expected["genotypes"], atol=1e-9)
    np.testing.assert_allclose(found.errors_by_cycle[0], expected["errors"], atol=1e-9)
    np.testing.assert_allclose(found.covariate_counts.by_end[0], expected["true"], atol=1e-9)
    np.testing.assert_allclose((found.damaged * parameters.ends)[0], expected["fired"], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "ends", "background", "words"),
    [
        ({}, [(FIVE_PRIME, CT), (THREE_PRIME, GA)], [0.01, 0.01], "double-stranded, 5' C>T 3"),
        (
            {"library": "single-stranded"},
            [(FIVE_PRIME, CT), (THREE_PRIME, CT)],
            [0.01, 0],
            "single-stranded, 5'",
        ),
        (
            {"library": "single-stranded", "paired": True, "fragment_length": 80, "length_sd": 20},
            [(FIVE_PRIME, CT), (THREE_PRIME, CT)],
            [0.01, 0],
            "single-stranded, 5'",
        ),
        ({"damage": 0}, [], [0, 0], "undamaged"),
        ({"damage": 0, "divergence": 0.01, "depth": 1.5}, [], [0, 0], "undamaged"),
    ],
)
def test_each_kind_of_library_is_recovered(tmp_path, settings, ends, background, words):
    settings = {"depth": 5, "heterozygosity": 0.002, "divergence": 0.001} | settings
    profile = learn(simulate(tmp_path, length=int(4e6 / settings["depth"]), **settings))
    library = profile._contents.pooled
    assert_ends(library, dict.fromkeys(ends, CURVE))
    np.testing.assert_allclose(library.background, background, atol=8e-4)
    assert profile.describe().startswith(words)
    assert profile._contents.variation.heterozygosity == pytest.approx(0.002, rel=0.2)
    assert profile._contents.variation.divergence == pytest.approx(settings["divergence"], rel=0.15)
    assert profile._contents.variation.transition_share == pytest.approx(2 / 3, abs=0.05)
    for stated in (15, 25, 35):
        assert library.true_quality(stated) == pytest.approx(stated, abs=1)


@pytest.mark.slow
def test_half_udg(tmp_path):
    settings = {"damage": 0.1, "damage_decay": 3, "damage_background": 0}
    profile = learn(simulate(tmp_path, length=300_000, **settings))
    curve = 0.1 * np.exp(-3 * np.arange(30))
    assert_ends(profile._contents.pooled, {(FIVE_PRIME, CT): curve, (THREE_PRIME, GA): curve}, 0.01)
    assert profile.describe().startswith("double-stranded, half-UDG")


@pytest.mark.slow
def test_reads_that_stop_short_of_the_molecules_end(tmp_path):
    library = learn(
        simulate(tmp_path, length=400_000, fragment_length=70, length_sd=25)
    )._contents.pooled
    assert library.max_cycles == 55
    assert_ends(library, {(FIVE_PRIME, CT): CURVE, (THREE_PRIME, GA): CURVE}, 0.025)
    assert library.ends[CUT_SHORT, GA, 0] < 0.05


@pytest.mark.slow
def test_errors_by_quality_cycle_context_and_mate(tmp_path):
    simulation = simulate(
        tmp_path, length=300_000, damage=0, paired=True, quality_scale=0.8, fragment_length=200
    )
    rng = random.Random(0)

    def add_errors(read):
        bases, qualities = list(read.get_forward_sequence()), read.get_forward_qualities()
        for cycle in range(1, len(bases)):
            more = 3 * (cycle >= 40) if read.is_read1 else 1 + 4 * (bases[cycle - 1] == "G")
            if rng.random() < more * 10 ** (-0.08 * qualities[cycle]):
                bases[cycle] = rng.choice("ACGT".replace(bases[cycle], ""))
        text, stored = "".join(bases), read.query_qualities
        read.query_sequence = pysam.reverse_complement(text) if read.is_reverse else text
        read.query_qualities = stored
        return True

    bam = accuracy.rewrite(simulation.bam, tmp_path / "worse.bam", add_errors)
    first, _, second = learn(simulation._replace(bam=bam))._contents.pooled.recalibration

    def error(model, quality, cycle, previous):
        log_odds = model.quality[quality] + model.cycle[cycle] + model.context[previous].mean()
        return 1 / (1 + math.exp(-log_odds))

    for quality in (25, 38):
        plain = 10 ** (-0.08 * quality)
        assert error(first, quality, 25, 0) == pytest.approx(plain, rel=0.2)
        assert error(first, quality, 45, 0) == pytest.approx(4 * plain, rel=0.2)
        assert error(second, quality, 45, 0) == pytest.approx(2 * plain, rel=0.2)
        assert error(second, quality, 45, 2) == pytest.approx(6 * plain, rel=0.2)


@pytest.mark.parametrize("seed", range(5))
def test_300_reads_give_a_sane_model(tmp_path, seed):
    library = learn(
        simulate(
            tmp_path,
            length=16_500,
            depth=1,
            length_sd=8,
            read_length=100,
            fragment_length=55,
            seed=seed,
        )
    )._contents.pooled
    assert_ends(library, {(FIVE_PRIME, CT): CURVE, (THREE_PRIME, GA): CURVE}, 0.17)
    assert np.abs(library.ends[FIVE_PRIME, CT, 8:] - CURVE[8:]).max() < 0.04
    assert all(abs(library.true_quality(stated) - stated) < 5 for stated in (15, 25, 35))


@pytest.mark.slow
@pytest.mark.parametrize("settings", accuracy.SCENARIOS.values(), ids=accuracy.SCENARIOS)
def test_calls_are_as_good_as_with_the_true_parameters(tmp_path, settings):
    simulation = simulate(tmp_path, length=500_000, **accuracy.VARIATION, **settings)
    true = snp_genotypes(parse_vcf(simulation.truth.read_text()))
    limit, learnt = (
        f1_score(
            snp_genotypes(parse_vcf(vcf_of(simulation.bam, simulation.fasta, profile=profile))),
            true,
        )
        for profile in (accuracy.write_true_profile(tmp_path / "true.json", settings), "auto")
    )
    assert learnt > limit - 0.01


@pytest.fixture(scope="module")
def two_libraries(tmp_path_factory):
    """One genome, read once as a damaged library and once as a clean one."""
    folder = tmp_path_factory.mktemp("two")
    lines = []
    for name, damage in (("old", 0.3), ("new", 0.0)):
        simulation = simulate(
            folder, length=100_000, depth=5, damage=damage, read_length=55 if lines else 50
        )
        lines += pysam.view(str(simulation.bam)).replace("sample1.rg1", name).splitlines(True)
    return sorted(lines, key=lambda line: int(line.split("\t")[3])), simulation.fasta


def test_read_groups_have_their_own_models(two_libraries, tmp_path):
    lines, reference = two_libraries
    result = cli("-f", reference, stdin="".join(lines))
    for text in (result.stdout.decode(), result.stderr.decode()):
        assert "double-stranded, 5' C>T 3" in next(row for row in text.splitlines() if "old" in row)
        assert "undamaged" in next(row for row in text.splitlines() if "new" in row)


def test_a_late_read_group_gets_the_pooled_model(two_libraries, monkeypatch):
    lines, reference = two_libraries
    monkeypatch.setattr(learner, "WARM_UP", 300_000)
    stream = "".join([*lines[:-1], lines[-1].replace("RG:Z:", "RG:Z:late")])
    with pytest.warns(StreamcallWarning, match="read group late.*pooled model is used"):
        lines_of(stream, reference)


@pytest.mark.slow
@pytest.mark.bounds
def test_the_warm_up_does_not_depend_on_buffers_or_threads(simulated, monkeypatch):
    monkeypatch.setattr(learner, "WARM_UP", 400_000)
    monkeypatch.setattr(learner, "_WARM_UP_ROOM", 3000)
    expected = lines_of(simulated.bam, simulated.fasta, all_sites=True, threads=1)
    assert lines_of(simulated.bam, simulated.fasta, all_sites=True, buffer_size=30_000) == expected
    assert len(expected) > 199_000


@pytest.mark.slow
@pytest.mark.bounds
def test_learning_from_more_than_fits_in_memory(simulated, monkeypatch):
    whole = learn(simulated)._contents.pooled
    monkeypatch.setattr(learner, "_ROOM", 12_000)
    thinned = learn(simulated)
    assert thinned.to_json() == learn(simulated, buffer_size=20_000).to_json()
    assert thinned._contents.pooled.bases == pytest.approx(whole.bases, rel=0.01)
    assert (
        0 < np.abs(thinned._contents.pooled.terminal_rates() - whole.terminal_rates()).max() < 0.04
    )


@pytest.mark.slow
@pytest.mark.bounds
def test_a_saved_profile_gives_the_same_calls_and_lets_shards_agree(simulated, tmp_path):
    path = tmp_path / "profile.json"
    assert cli("learn", simulated.bam, "-f", simulated.fasta, "-o", path).returncode == 0
    assert json.loads(path.read_text())["version"] == 2
    Profile.load(path).save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == path.read_text()
    whole = lines_of(simulated.bam, simulated.fasta, window=20_000)
    for profile in (path, learn(simulated)):
        shards = [
            lines_of(simulated.bam, simulated.fasta, window=20_000, profile=profile, region=region)
            for region in ("chr1:1-40000", "chr1:40001", "chr2")
        ]
        assert [line for shard in shards for line in shard] == whole


def test_a_few_reads_are_taken_as_they_are(tmp_path):
    case = write_case(tmp_path, "CCCCC", [Read(1, "TCCCC")] * 3)
    assert call(case, profile="auto") == call(case, profile="none")
    with pytest.warns(StreamcallWarning, match="too few reads to learn from"):
        assert b"too few reads to learn" in vcf_of(case.sam, case.fasta)
    with pytest.raises(InputError, match="too few usable bases"):
        streamcall.learn_profile(case.sam, reference=case.fasta)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"profile": "single-stranded"}, "3' C>T"),
        ({"profile": "none"}, "5' C>T at 0.* show 3"),
        ({"pmd": TRUE_DAMAGE, "recal": "qualFuncPosFunc[0.4,0;0,0;0]"}, "transversions"),
    ],
)
def test_a_profile_that_does_not_fit_is_pointed_out(simulated, options, message):
    with pytest.warns(StreamcallWarning, match=f"does not fit read group sample1.rg1.*{message}"):
        lines_of(simulated.bam, simulated.fasta, **options)


@pytest.mark.filterwarnings("error")
def test_a_profile_that_fits_is_not(simulated):
    assert lines_of(simulated.bam, simulated.fasta, pmd=TRUE_DAMAGE)


class TestDamageScore:
    @pytest.mark.parametrize("bounds", [(0.5, None), (None, -0.3), (-0.2, 2.0)])
    def test_matches_the_formula(self, messy, bounds):
        least, most = bounds
        usable = [read for read in messy.reads if read.mapq >= 20 and not read.flag & 0xF04]
        scores = [naive.damage_score(read, messy.contigs[read.contig].upper()) for read in usable]
        kept = [
            r for r, s in zip(usable, scores, strict=True) if (least or -99) <= s <= (most or 99)
        ]
        options = {"pmd": TRUE_DAMAGE, "all_sites": True}
        filtered = options | {"min_pmds": least, "max_pmds": most}
        expected = lines_of("".join(read.line() for read in kept), messy.fasta, **options)
        assert lines_of(messy.sam, messy.fasta, **filtered) == expected != []
        filter_counts = finished_run(
            messy.sam, reference=messy.fasta, **filtered
        ).reader.filter_counts
        assert filter_counts[[ReadStatus.USED, ReadStatus.DAMAGE_SCORE]].tolist() == [
            len(kept),
            len(usable) - len(kept),
        ]

    def test_removes_contamination_and_learns_from_what_is_left(self, two_libraries, tmp_path):
        lines, reference = two_libraries
        (tmp_path / "x.sam").write_text("".join(line.replace("RG:Z", "XG:Z") for line in lines))
        mixed, old = (
            streamcall.learn_profile(
                tmp_path / "x.sam", reference=reference, **options
            )._contents.pooled
            for options in ({}, {"min_pmds": 3})
        )
        assert mixed.terminal_rates()[FIVE_PRIME, CT] == pytest.approx(0.15, abs=0.03)
        assert old.terminal_rates()[FIVE_PRIME, CT] > 0.4

    def test_a_given_profile_no_longer_fits_the_reads_that_pass(self, simulated):
        with pytest.warns(StreamcallWarning) as caught:
            lines_of(simulated.bam, simulated.fasta, pmd=TRUE_DAMAGE, min_pmds=3)
        assert "does not fit" in str(caught[0].message) and "biases theta" in str(caught[1].message)

    def test_needs_a_damage_model(self, messy):
        with pytest.raises(UsageError, match="--min-pmds has no effect"):
            call(messy, min_pmds=3)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0, 5e-4])
def test_errors_that_overlapping_mates_share_are_not_heterozygotes(tmp_path, rate):
    settings = {
        "length": 400_000,
        "paired": True,
        "fragment_length": 55,
        "damage": 0,
        "theta": 0.004,
    }
    simulation = simulate(tmp_path, **settings)

    def add_shared_errors(read):
        rng, qualities = random.Random(read.query_name), read.query_qualities
        if rng.random() < rate * 55:
            at, step, bases = rng.randrange(55), rng.randint(1, 3), list(read.query_sequence)
            bases[at] = "ACGT"["ACGT".index(bases[at]) ^ step]
            read.query_sequence, read.query_qualities = "".join(bases), qualities
        return True

    simulation = simulation._replace(
        bam=accuracy.rewrite(simulation.bam, tmp_path / "x.bam", add_shared_errors)
    )
    assert learn(simulation)._contents.pooled.shared_error == pytest.approx(rate, abs=8e-5)
    *_, genome = streamcall.estimate_theta(simulation.bam, reference=simulation.fasta)
    true = simulation.truth.read_text().count("\t0/1") / 400_000
    assert genome.heterozygosity == pytest.approx(true, rel=0.05)


def test_qualities_beyond_the_last_bin(tmp_path):
    simulation = simulate(tmp_path, length=50_000, damage=0, min_quality=30, max_quality=30)
    stream = pysam.view(str(simulation.bam)).replace("?" * 55, "~" * 55)
    (tmp_path / "x.sam").write_text(stream)
    library = learn(simulation._replace(bam=tmp_path / "x.sam"))._contents.pooled
    assert library.true_quality(93) == pytest.approx(30, abs=1)


def test_trimming_does_not_hide_the_damage(simulated):
    assert learn(simulated, trim5=2, trim3=2).to_json() == learn(simulated).to_json()
