"""Calls from streamcall's gVCFs, beside those from the reads."""

import shutil
from pathlib import Path

import numpy as np
import pysam
import pytest

import streamcall
from tests.helpers.running import lines_of, parse_vcf, simulate, vcf_of, warnings_in
from tests.helpers.stored import agreement

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")


def stored(simulation, samples, **options):
    """Each sample's BAM, and its gVCF."""
    bams = [simulation.bam.with_name(f"{number}.bam") for number in range(samples)]
    pysam.split("-f", str(simulation.bam.with_name("%#.bam")), str(simulation.bam))
    for bam in bams:
        gvcf = vcf_of(bam, simulation.fasta, gvcf=True, **options)
        bam.with_suffix(".g.vcf").write_bytes(gvcf)
    return bams, [bam.with_suffix(".g.vcf") for bam in bams]


@pytest.fixture(scope="module")
def deep(tmp_path_factory):
    settings = {"length": 60_000, "contigs": 2, "heterozygosity": 0.004, "indel_rate": 5e-4}
    simulation = simulate(tmp_path_factory.mktemp("deep"), samples=3, **settings)
    return simulation, *stored(simulation, 3, indels=True)


@pytest.mark.parametrize("method", ["bayes", "mle", "multiallelic", "gatk"])
def test_at_10x_the_genotypes_are_those_of_the_reads(deep, method):
    simulation, *inputs = deep
    calls = [vcf_of(one, simulation.fasta, method=method, indels=True) for one in inputs]
    for first, second in (calls, calls[::-1]):
        snps, indels = agreement(first, second)
        assert snps.count > 500 and snps.share >= 0.99
        assert indels.count > 50 and indels.share >= 0.97


@pytest.mark.slow
@pytest.mark.bounds
def test_threads_buffers_and_regions_change_nothing(deep):
    simulation, _, gvcfs = deep
    options = {"method": "multiallelic", "indels": True}
    whole = lines_of(gvcfs, simulation.fasta, **options)
    assert lines_of(gvcfs, simulation.fasta, threads=1, buffer_size=700, **options) == whole
    indexed = [pysam.tabix_index(str(one), preset="vcf", keep_original=True) for one in gvcfs]
    regions = "chr1:1-17000", "chr1:17001-30000", "chr2:1-20111", "chr2:20112"
    parts = [lines_of(indexed, simulation.fasta, region=one, **options) for one in regions]
    assert [line for part in parts for line in part] == whole


@pytest.mark.slow
@pytest.mark.bounds
def test_listed_snps_and_indels_and_arrays(deep):
    simulation, *inputs = deep
    options = {"alleles": simulation.truth, "indels": True}
    of_reads, of_gvcfs = (vcf_of(one, simulation.fasta, **options) for one in inputs)
    assert [one[:3] for one in parse_vcf(of_reads)] == [one[:3] for one in parse_vcf(of_gvcfs)]
    assert all(one.share > 0.97 for one in agreement(of_reads, of_gvcfs))
    batches = streamcall.call_arrays(inputs[1], reference=simulation.fasta, **options)
    positions = np.concatenate([one.positions for one in batches])
    assert positions.tolist() == [one.position for one in parse_vcf(of_gvcfs)]


def test_a_gvcf_made_without_indels_is_missing_at_them(deep, tmp_path):
    simulation, bams, gvcfs = deep
    (without := tmp_path / "without.g.vcf").write_bytes(
        vcf_of(bams[1], simulation.fasta, gvcf=True)
    )
    given = [gvcfs[0], without], simulation.fasta
    indels = [
        one for one in parse_vcf(vcf_of(*given, indels=True)) if len("".join(one.alleles)) > 4
    ]
    assert indels and {one.samples[1]["GT"] for one in indels} == {"./."}
    assert f"{without}: made without --indels" in warnings_in(*given, indels=True)[0]


@pytest.mark.slow
def test_the_gvcfs_of_earlier_releases_are_called(deep, tmp_path):
    """Those lack the lines of the header that tell of the sample."""
    simulation, bams, gvcfs = deep
    older = [Path(shutil.copy(one, tmp_path)) for one in gvcfs]
    for path in older:
        path.write_text(path.read_text().replace("##streamcall_variation", "##other"))
        path.write_text(path.read_text().replace("##streamcall_typical_read", "##another"))
    calls = (vcf_of(one, simulation.fasta, method="multiallelic") for one in (bams, older))
    assert agreement(*calls)[0].share > 0.98


@pytest.mark.slow
def test_at_1x_only_near_ties_differ(tmp_path):
    thin = simulate(tmp_path, length=500_000, depth=1, samples=6, heterozygosity=0.003)
    inputs = stored(thin, 6)
    for method, least in (("gatk", 0.98), ("multiallelic", 0.85)):
        calls = [vcf_of(one, thin.fasta, method=method) for one in inputs]
        assert agreement(*calls)[0].share > least
        assert agreement(*calls, least_quality=10)[0].share > 0.98


@pytest.mark.slow
def test_imputation_from_gvcfs_is_nearly_as_good_as_from_reads(tmp_path):
    linked = simulate(tmp_path, length=1_500_000, depth=1, samples=2, panel_people=96)
    truth, errors = linked.truth.read_bytes(), []
    for inputs in stored(linked, 2):
        vcf = vcf_of(inputs, linked.fasta, roh=tmp_path / "runs", **linked.for_imputation)
        records = [one for one in parse_vcf(vcf) if "RAF" in one.info]
        assert all("|" in one["GT"] for record in records for one in record.samples)
        errors.append(1 - agreement(truth, vcf, least_site_quality=None)[0].share)
    assert errors[1] < 1.25 * errors[0] < 0.1
