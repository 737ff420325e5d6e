import gzip
import math
import re

import pytest

import streamcall
from streamcall.config.options import Options
from streamcall.model.importers.recognise import given_models
from tests.helpers.running import f1_score, parse_vcf, snp_genotypes, vcf_of
from tests.real.test_real_reads import reference_of

pytestmark = pytest.mark.slow

ANCIENT = [
    "anc_human_halfudg_jk2067/JK2067.bam",
    "anc_human_mt_paired/sample.bam",
    "anc_human_ss_oase/oase_chr9.bam",
    "anc_human_ss_oase/oase_chr9_ontarget.UDG.bam",
    "anc_human_ss_oase/oase_chr9_ontarget.noUDG.bam",
    "anc_human_ss_oase/oase_chrX.bam",
    "anc_mammoth_mt/JK2782.bam",
    "anc_mammoth_mt/JK2782.paired.bam",
    "anc_mammoth_mt/JK2802.bam",
]


def learn(path, **options):
    return streamcall.learn_profile(path, reference=reference_of(path.parent), **options)


@pytest.mark.parametrize("name", ANCIENT)
def test_terminal_damage_agrees_with_the_raw_counts(data, name):
    """Those have no filters, and hold variants and errors too: up to the mismatch rate."""
    path = data / name
    rows = (path.parent / "SOURCES.md").read_text().splitlines()
    row = next(row for row in rows if row.startswith(f"| {path.name} |") and "% (" in row)
    five_ct, _, three_ga, three_ct = (
        tuple(map(int, pair)) for pair in re.findall(r"\((\d+)/(\d+)\)", row)
    )
    mismatches = float(row.split("|")[11]) / 100
    library = learn(path, min_mapq=0, min_baseq=1)._contents.pooled
    rates = library.terminal_rates()
    for rate, (events, bases) in zip(
        rates.ravel()[[0, 3, 2]], (five_ct, three_ga, three_ct), strict=True
    ):
        error = 2.5 * math.sqrt(max(events, rate * bases, 1)) / bases
        assert events / bases - error - mismatches < rate < events / bases + error


def test_oase_is_single_stranded_and_its_treatments_differ(data):
    profile = learn(data / "anc_human_ss_oase/oase_chr9_ontarget.bam")
    large = [
        name for name in profile.read_groups if profile._contents.libraries[name].bases > 20_000
    ]
    assert {"noUDG" in name for name in large} == {True, False}
    for name in large:
        assert profile.describe(name).startswith("single-stranded")
        assert ("half-UDG" in profile.describe(name)) == ("noUDG" not in name)


def test_modern_reads_are_undamaged(data):
    for path in data.glob("mod_*/*.bam"):
        reference = None if "mtdna" in path.parent.name else reference_of(path.parent)  # MD tags
        profile = streamcall.learn_profile(path, reference=reference)
        assert profile.describe().startswith("undamaged"), path


@pytest.fixture(scope="module")
def na12878(data):
    folder = data / "mod_na12878_chr20_giab"
    true = snp_genotypes(parse_vcf(gzip.decompress((folder / "truth.vcf.gz").read_bytes())))
    return folder / "NA12878.bam", folder / "ref.fa.gz", true


def test_learning_does_not_harm_na12878(na12878):
    bam, reference, true = na12878
    learnt, stated = (
        f1_score(snp_genotypes(parse_vcf(vcf_of(bam, reference, profile=profile))), true)
        for profile in ("auto", "none")
    )
    assert learnt >= stated >= 0.91


def test_every_model_file_is_recognised(data):
    """With the 5' C>T rate at the first base, or None for a file of error rates."""
    folder = data / "error_models"
    expected = {
        "RGInfo_2023_atlas_example_bar.json": 0.0271,
        "RGInfo_2023_atlas_example_plei.json": 0.2570,
        "RGInfo_real_2024_plotATLAS.json": 0.0283,
        "atlas099_run/sim_PMD_Table.txt": 0.3118,
        "atlas099_run/sim_PMD_Table_counts.txt": 0.3118,
        "atlas099_run/sim_PMD_input_Empiric.txt": 0.3118,
        "atlas099_run/sim_PMD_input_Exponential.txt": 0.30965,
        "damageprofiler/3pGtoA_freq.txt": 0.1330,
        "damageprofiler/5pCtoT_freq.txt": 0.1330,
        "damageprofiler/3p_freq_misincorporations.txt": 0.1293,
        "damageprofiler/5p_freq_misincorporations.txt": 0.1293,
        "damageprofiler/misincorporation.txt": 0.1293,
        "damageprofiler/dmgprof.json": 0.1388,
        "mapdamage/JK2782_3pGtoA_freq.txt": 0.1652,
        "mapdamage/JK2782_5pCtoT_freq.txt": 0.1652,
        "mapdamage/LaBrana_misincorporation.txt": 0.165,
    }
    for name, rate in expected.items():
        damage = given_models(Options(pmd=folder / name)).damage
        first = damage.others or next(iter(damage.groups.values()))
        assert first[0].from_start[0, 0] == pytest.approx(
            rate, abs=0.02 if "LaBrana" in name else 1e-4
        ), name
    for path in [*folder.glob("*/*recalibrationEM.txt"), *folder.glob("RGInfo*")]:
        assert given_models(Options(profile=path)).recalibration.groups
