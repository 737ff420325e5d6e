"""How the methods' likelihoods make one verdict, and how that verdict is shown."""

import csv
import io
import math
import re

import numpy as np
import pysam
import pytest

import streamcall
from streamcall.checks.contamination.estimate import (
    DROP_95,
    folded,
    likeliest,
    profile_of_blocks,
    unknown,
)
from streamcall.checks.contamination.verdict import verdict_of
from streamcall.checks.row import in_words, is_clean
from streamcall.summaries.shares import FINE_SHARES, SHARES
from tests.helpers.running import qc_of, simulate, vcf_of, warnings_in


def verdict(**given):
    """The verdict on methods that each give (value, half of the interval)."""
    found = dict.fromkeys(("x", "autosomes", "damage"), unknown("it lacks reads"))
    for name, (value, reach) in given.items():
        logs = -DROP_95 * ((FINE_SHARES - value) / reach) ** 2
        if name == "damage":
            fit = likeliest(logs)
        else:
            fit = likeliest(logs[FINE_SHARES <= 0.5])._replace(logs=folded(logs))
        found[name] = fit.if_narrow("give more reads")
    return verdict_of(found, "give --frequencies")


@pytest.mark.parametrize(
    ("given", "expected", "method", "words"),
    [
        ({"x": (0.1, 0.04), "autosomes": (0.12, 0.03)}, (0.113, 0.089, 0.137), "autosomes", ""),
        ({"x": (0.2, 0.04), "damage": (0.2, 0.03)}, (0.2, 0.176, 0.224), "damage", ""),
        ({"damage": (0.2, 0.03)}, (0.2, 0.17, 0.23), "damage", ""),
        # Damage does not see an ancient contaminant.
        ({"x": (0.3, 0.05), "damage": (0, 0.03)}, (0.3, 0.25, 0.35), "x", "seems ancient too"),
        ({"x": (0, 0.1), "damage": (0, 0.02)}, (0, 0, 0.1), "x", ""),
        ({"damage": (0, 0.02)}, (0, 0, 0.5), "damage", "cannot see another ancient"),
        ({"x": (0.1, 0.2), "damage": (0, 0.02)}, (0.002, 0, 0.3), "damage", "cannot see another"),
        # Only damage undoes the fold.
        ({"x": (0.3, 0.02), "damage": (0.7, 0.05)}, (0.7, 0.681, 0.719), "x", ""),
        ({"x": (0.3, 0.02)}, (0.3, 0.28, 0.32), "x", ""),
        ({"x": (0.5, 0.02)}, (0.5, 0.48, 0.5), "x", "ends at a half"),
        # A method that is misled moves the value little, but the interval takes it in.
        ({"x": (0, 0.01), "damage": (0.67, 0.03)}, (0, 0, 0.7), "x", "a read group of its own"),
        ({"x": (0.05, 0.01), "damage": (0.3, 0.03)}, (0.05, 0.04, 0.33), "x", "disagree"),
        (
            {"x": (0.4, 0.01), "autosomes": (0.15, 0.04), "damage": (0.15, 0.05)},
            (0.15, 0.1, 0.41),
            "autosomes",
            "check --frequencies",
        ),
    ],
)
def test_the_methods_are_combined(given, expected, method, words):
    found = verdict(**given)
    assert found.best[:3] == pytest.approx(expected, abs=0.003) and found.method == method
    said = found.doubt + found.remark
    assert words in said and bool(said) == bool(words)


def test_methods_that_tell_too_little_give_no_number():
    found = verdict(x=(0.1, 0.3))
    assert math.isnan(found.best.value) and found.method == "none"
    assert "x (it may be anywhere from 0% to 40%" in found.best.reason


def test_the_value_lies_in_its_interval_and_damage_never_shows_a_sample_clean():
    rng = np.random.default_rng(1)
    for _ in range(200):
        names = [name for name in ("x", "autosomes") if rng.random() < 0.6]
        given = {name: (rng.random() ** 2 / 2, rng.uniform(0.005, 0.3)) for name in names}
        best = verdict(**given, damage=(0.9 * rng.random() ** 4, rng.uniform(0.02, 0.2))).best
        assert not best.is_known or best.low <= best.value <= best.high
        assert names or not best.high <= 0.05


def test_blocks_that_vary_more_than_chance_widen_the_interval():
    def interval(shares):
        logs = [
            1000 * (one * np.log(SHARES + 1e-9) + (1 - one) * np.log1p(-SHARES)) for one in shares
        ]
        return likeliest(profile_of_blocks(np.array(logs)[:, None]))

    assert interval([0.1] * 20).width == pytest.approx(2 * 1.96 * (0.09 / 20_000) ** 0.5, rel=0.1)
    shares = [0.06, 0.14] * 10
    assert interval(shares).width == pytest.approx(2 * 2.1 * np.std(shares) / 19**0.5, rel=0.1)


def merged(*parts):
    """One sample's SAM, all in one read group. Each part is the arguments of `samtools view`."""
    lines = [line for part in parts for line in pysam.view(*map(str, part)).splitlines()]
    rows = sorted((line.split("\t")[1:11] for line in lines), key=lambda row: (row[1], int(row[2])))
    return "".join("\t".join([f"r{at}", *row]) + "\n" for at, row in enumerate(rows)).encode()


def qc_and_warnings(reads, fasta, **options):
    with pytest.warns(streamcall.StreamcallWarning) as caught:
        (row,) = streamcall.qc(reads, reference=fasta, **options)
    return row, " | ".join(str(one.message) for one in caught)


@pytest.mark.slow
def test_inbreeding_does_not_drive_the_autosomes_to_a_half(tmp_path):
    settings = {"length": 3_000_000, "contigs": 5, "depth": 4, "karyotype": "XY", "length_sd": 12}
    reads = simulate(tmp_path, contamination=0.15, seed=3, **settings)
    row, said = qc_and_warnings(reads.bam, reads.fasta, frequencies=reads.panel)
    assert row.contamination_autosomes == pytest.approx(0.15, abs=0.05)
    assert 0.1 < row.contamination_low < 0.15 < row.contamination_high < 0.21
    assert "judged from X, the autosomes and damage" in in_words(row)["contamination"]
    assert "look contaminated, at about 1" in said


@pytest.mark.slow
def test_mixed_libraries_of_a_clean_man_are_not_taken_for_a_stranger(tmp_path):
    settings = {"length": 600_000, "contigs": 4, "karyotype": "XY", "heterozygosity": 0.003}
    settings |= {"divergence": 0.0015, "length_sd": 10}
    old = simulate(tmp_path / "old", depth=2, **settings)
    treated = simulate(tmp_path / "treated", depth=5, damage=0, fragment_length=70, **settings)
    reads = io.BytesIO(merged([old.bam], [treated.bam]))
    row, said = qc_and_warnings(reads, old.fasta, frequencies=old.panel)
    assert row.contamination_damage > 0.6 and row.sex == "XY"
    assert row.contamination < 0.02 and row.contamination_low == 0 and not is_clean(row)
    assert "the methods disagree" in said and "look contaminated" not in said
    assert "the methods disagree" in in_words(row)["contamination"]


@pytest.mark.slow
def test_cpgs_show_that_a_read_group_mixes_udg(tmp_path):
    old, treated = (
        simulate(
            tmp_path / udg, length=400_000, depth=3, udg=udg, fragment_length=length, length_sd=10
        )
        for udg, length in (("none", 50), ("full", 60))
    )
    (row,) = qc_of(io.BytesIO(merged([old.bam], [treated.bam])), old.fasta)
    assert math.isnan(row.contamination_damage) and "with and without UDG" in row.notes
    assert not row.contamination_low > 0.01
    assert "with and without UDG" not in qc_of(treated.bam, old.fasta)[0].notes


@pytest.mark.slow
def test_an_ancient_stranger_is_not_put_at_nothing(tmp_path):
    reads = simulate(
        tmp_path, length=600_000, depth=6, samples=4, heterozygosity=0.003, divergence=0.0015
    )
    text = merged(["-r", "sample1.rg1", reads.bam], ["-r", "sample4.rg1", "-s", 0.5, reads.bam])
    row, said = qc_and_warnings(io.BytesIO(text), reads.fasta)
    assert row.contamination_damage < 0.05 < row.contamination
    assert row.contamination_low < 1 / 3 < row.contamination_high
    (warning,) = (one for one in warnings_in(io.BytesIO(text), reads.fasta) if "contaminat" in one)
    assert "contaminated" in warning and warning.partition(";")[0] in said
    assert (
        not re.search(r"about \d%", warning)
        and "damage alone" not in in_words(row)["contamination"]
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
def test_a_bound_from_damage_alone_passes_for_clean_nowhere(tmp_path):
    reads = simulate(tmp_path, length=3_000_000, depth=1.5, karyotype="XY", contigs=4, length_sd=10)
    row, said = qc_and_warnings(reads.bam, reads.fasta)
    assert row.contamination_method == "damage" and row.contamination_damage_high < 0.15
    assert row.contamination < 0.1 and row.contamination_high > 0.3 and not is_clean(row)
    for words in (said, row.notes, in_words(row)["contamination"]):
        assert "cannot see another ancient person's DNA" in words
    vcf_of(reads.bam, reads.fasta, alleles=reads.panel, plink=tmp_path / "a", method="random-base")
    (janno,) = csv.DictReader(io.StringIO((tmp_path / "a.janno").read_text()), delimiter="\t")
    assert float(janno["Contamination_Err"]) > 0.1
    assert "cannot see" in janno["Contamination_Meas"] and ";" not in janno["Contamination_Meas"]


@pytest.mark.slow
@pytest.mark.bounds
@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
def test_a_mitochondrion_has_a_share_and_a_warning_of_its_own(tmp_path):
    settings = {"length": 16_000, "contigs": 2, "samples": 2, "ploidy": 1, "length_sd": 10}
    settings |= {"divergence": 0.003, "heterozygosity": 0.003}
    old = simulate(tmp_path / "old", depth=24, **settings)
    new = simulate(tmp_path / "new", depth=12, damage=0, fragment_length=70, **settings)
    text = merged(["-r", "sample1.rg1", old.bam], ["-r", "sample2.rg1", new.bam, "chr2"])
    given = {"chromosomes": "MT=chr2", "sample": "bone", "ploidy": 1}
    row, said = qc_and_warnings(io.BytesIO(text), old.fasta, **given)
    assert row.contamination_mt_low < 1 / 3 < row.contamination_mt_high

    def warned(**more):
        found = warnings_in(io.BytesIO(text), old.fasta, **given, **more)
        return [one.partition(";")[0] for one in found if "contaminat" in one]

    def table(nuclear, of_mt):
        path = tmp_path / f"{nuclear}_{of_mt}.tsv"
        path.write_text(f"sample\tcontamination\tcontamination_mt\nbone\t{nuclear}\t{of_mt}\n")
        return path

    (warning,) = warned(consensus=tmp_path / "out.fa")
    assert "the mitochondrion looks contaminated" in warning and warning in said
    assert warned(contamination=0) == warned(contamination=table("NaN", 0.3), region="chr2") == []
    assert "allowed for only 2%" in warned(contamination=table(0.02, "NaN"))[0]
    assert "by contamination_mt" in warned(contamination=table("NaN", 0.3))[0]

    def records(contig, share, **more):
        more |= {"pmd": "Exponential[0.3,0.3,0.01]", "method": "mle", "contamination": share}
        vcf = vcf_of(io.BytesIO(text), old.fasta, **given, **more)
        return [line for line in vcf.splitlines() if line[:4] in (contig, contig.encode())]

    assert records("chr2", table(0.01, 0.3), region="chr2") == records("chr2", 0.3, region="chr2")
    assert records("chr1", table(0.01, 0.3)) == records("chr1", 0.01) != []
    assert records("chr2", table(0.01, 0.3)) != records("chr2", 0.01)
    assert records("chr2", table(0, 0.3)) != records("chr2", 0)
