"""Sites that favour the reference take shorter ways, which must lead to the same records."""

import pytest

from tests.helpers.running import lines_of, parse_vcf, simulate

FIELDS = ["GT", "DP", "AD", "GQ", "PL"]


def without_posteriors(line):
    fixed, samples = line.split("\t")[:8], line.split("\t")[8:]
    return "\t".join(fixed + [column.rpartition(":")[0] for column in samples])


@pytest.fixture(scope="module")
def reads(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reads")
    return simulate(folder, length=8000, depth=7, heterozygosity=0.01, length_sd=10, min_quality=3)


@pytest.mark.parametrize(
    "options",
    [{}, {"prior": "theta"}, {"prior": "flat"}, {"no_transitions": True}, {"min_baseq": 0}],
    ids=str,
)
@pytest.mark.parametrize("profile", ["none", "half-udg"])
def test_every_site_is_as_when_posteriors_rule_the_shortcuts_out(reads, profile, options):
    options = options | {"all_sites": True, "profile": profile}
    long_way = lines_of(reads.bam, reads.fasta, format_fields=[*FIELDS, "GP"], **options)
    assert len(long_way) > 7000
    assert lines_of(reads.bam, reads.fasta, **options) == [*map(without_posteriors, long_way)]


@pytest.mark.parametrize("threshold", [0.5, 16, 40])
def test_multiallelic_leaves_out_only_sites_that_it_would_not_call(tmp_path, threshold):
    reads = simulate(tmp_path, length=4000, depth=3, samples=10, theta=0.01)
    options = {"method": "multiallelic", "profile": "none", "ratio_threshold": threshold}
    every = lines_of(reads.bam, reads.fasta, all_sites=True, **options)
    variants = [
        line
        for line, record in zip(every, parse_vcf("\n".join(every)), strict=True)
        if any(set(sample["GT"]) - set("0./") for sample in record.samples)
    ]
    assert len(variants) > 20
    assert lines_of(reads.bam, reads.fasta, **options) == variants
