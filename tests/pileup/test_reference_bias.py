"""A base is used only if the mapper would have kept its read with either allele."""

import math
import subprocess
from collections import Counter

import pysam
import pytest

from streamcall.diversity.estimates import dependence_on_each_read
from streamcall.learning.mapper import find_mapper
from streamcall.model.mapper import Mapper
from streamcall.reads.survey import empty_survey
from tests.helpers import libraries
from tests.helpers.libraries import ANCIENT, altered, edit_limit, profile_of, records_of, truth_of
from tests.helpers.running import simulate, system_tool


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("bias"), length=150_000, theta=0.01, **ANCIENT)


@pytest.fixture(scope="module")
def mapped(library):
    return altered(library, libraries.within_limit)


def alt_share(simulation, **options):
    true, records = (
        truth_of(simulation),
        records_of(simulation, alleles=simulation.truth, **options),
    )
    depths = [r.AD for r in records if len(set(true[r.contig, r.position])) == 2 and r.AD]
    return sum(one[1] for one in depths) / sum(map(sum, depths))


def test_a_limit_is_found_only_where_there_is_one(library, mapped):
    assert profile_of(mapped)._contents.mapper.shortest == (30, 30, 50)
    assert profile_of(library)._contents.mapper.shortest == ()


@pytest.mark.slow
@pytest.mark.bounds
def test_the_depths_are_those_of_the_plain_rule(mapped):
    expected = Counter()
    with pysam.AlignmentFile(mapped.bam) as reads:
        for read in reads:
            wrong = {at for at, _, _ in libraries.mismatches(read)}
            for at, quality in enumerate(read.query_qualities):
                if quality >= 13 and len(wrong | {at}) <= edit_limit(read.query_length):
                    expected[read.reference_start + at + 1] += 1
    options = {"all_sites": True, "bias_correction": True, "profile": profile_of(mapped)}
    assert {one.position: one.DP for one in records_of(mapped, **options)} == expected
    records = records_of(mapped, buffer_size=3000, region="chr1:1-5000", **options)
    assert [one.DP for one in records] == [n for at, n in sorted(expected.items()) if at <= 5000]


def test_listed_sites_are_balanced_by_default(mapped):
    assert alt_share(mapped, bias_correction=False) < 0.48
    assert alt_share(mapped) == pytest.approx(0.5, abs=0.015)


def test_without_a_limit_no_base_is_lost(library):
    on, off = (records_of(library, alleles=library.truth, bias_correction=x) for x in (None, False))
    assert on == off != []


@pytest.mark.slow
def test_on_reads_that_bwa_has_mapped(tmp_path):
    bwa = system_tool("bwa")
    library = simulate(tmp_path, length=150_000, theta=0.01, fastq=True, **ANCIENT)
    script = (
        f"{bwa} index sim.fa && {bwa} aln -n 0.01 -o 2 -l 16500 sim.fa sim.fq.gz > sim.sai && "
        f"{bwa} samse sim.fa sim.sai sim.fq.gz > sim.sam"
    )
    subprocess.run(script, shell=True, cwd=tmp_path, check=True, capture_output=True)
    pysam.sort("-o", str(library.bam), str(tmp_path / "sim.sam"))
    mapper = profile_of(library)._contents.mapper
    assert mapper.shortest[:4] == (30, 30, 30, 42) and mapper.mapq_at_limit == 25
    assert alt_share(library, min_mapq=30, bias_correction=False) < 0.485
    assert alt_share(library, min_mapq=30) == pytest.approx(0.5, abs=0.015)
    heterozygosity = libraries.genome_theta(library).heterozygosity
    assert heterozygosity == pytest.approx(libraries.true_heterozygosity(library), rel=0.06)


def test_a_few_stray_reads_do_not_hide_the_limit(tmp_path):
    library, strays = simulate(tmp_path, length=60_000, theta=0.01, **ANCIENT), []

    def within_limit_or_stray(read):
        if libraries.within_limit(read):
            return True
        strays.append(read.query_length < 40)
        return strays[-1] and sum(strays) <= 2

    found = profile_of(altered(library, within_limit_or_stray))._contents.mapper
    assert sum(strays) > 2 and found.shortest == (30, 30, 50)


@pytest.mark.parametrize(
    ("mapqs", "at_limit", "is_found"),
    [((37, 25), 12, True), ((37, 25), 1, False), ((37, 37), 12, False), ((42, 24), 12, False)],
)
def test_bwas_mapping_quality_shows_a_limit_that_few_reads_reach(mapqs, at_limit, is_found):
    survey = empty_survey(1).of_sample(0)
    for own in survey.by_length[30:40]:
        own["reads"][:4] = 5000, 1200, 140, at_limit
        own["top_mapq"][:4] = *[mapqs[0]] * 3, mapqs[1]
    assert find_mapper(survey) == (Mapper((30, 30, 30), 39, 25) if is_found else Mapper())


@pytest.mark.parametrize("depth", [0.5, 1, 4, 10])
def test_how_much_heterozygosity_hangs_on_lost_reads(depth):
    def seen(kept):
        return -math.expm1(-kept * depth / 2)

    slope = (1 - seen(0.999) / seen(1)) / 0.001
    assert dependence_on_each_read(depth / -math.expm1(-depth)) == pytest.approx(slope, rel=0.01)


def test_thetas_interval_allows_for_the_reads_that_a_mapper_loses(tmp_path):
    thin = simulate(tmp_path, length=400_000, depth=2, theta=0.01, **ANCIENT)
    plain, limited = (
        libraries.genome_theta(one) for one in (thin, altered(thin, libraries.within_limit))
    )
    above = [(one.theta_high - one.theta) / (one.theta - one.theta_low) for one in (plain, limited)]
    assert above[0] < 1.2 and above[1] > 1.5
