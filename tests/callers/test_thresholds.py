"""--min-gp, --min-gq and --min-depth, and the warning of shallow calls in tables of SNPs."""

import json
import re

import numpy as np
import pytest

import streamcall
from streamcall.config.commands import make_options
from streamcall.config.methods import METHODS
from streamcall.workflow.notes import Note
from tests.helpers.running import bcftools, cli, parse_vcf, simulate, vcf_of, warnings_in
from tests.helpers.shards import gathered_and_whole

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")

_VARIED = {"length": 20_000, "contigs": 2, "heterozygosity": 0.02, "damage": 0.0}


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Two samples at 4x, with indels."""
    return simulate(
        tmp_path_factory.mktemp("pair"), depth=4, samples=2, indel_rate=0.003, **_VARIED
    )


@pytest.fixture(scope="module")
def shallow(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("shallow"), depth=1, **_VARIED)


def records_of(reads, **options):
    return parse_vcf(vcf_of(reads.bam, reads.fasta, profile="none", **options))


def assert_masked(whole, masked, passes):
    """Each sample's column is as it was, but for the GT of those that do not pass."""
    assert [one[:4] for one in masked] == [one[:4] for one in whole]
    changed = kept = 0
    for before, after in zip(whole, masked, strict=True):
        for own, found in zip(before.samples, after.samples, strict=True):
            is_called = own["GT"][0] != "."
            stays = not is_called or passes(own)
            assert found == (own if stays else own | {"GT": re.sub(r"\d", ".", own["GT"])})
            changed, kept = changed + (not stays), kept + (is_called and stays)
    assert changed > 20 and kept > 20


@pytest.mark.parametrize(
    "more",
    [
        {"indels": True, "haploid": "chr2", "format_fields": "GT,DP,AD,GQ,PL,GP"},
        {"haploid": "chr2", "double_haploid": True},
        {"method": "gatk", "ploidy": 3, "region": "chr1"},
    ],
    ids=["indels", "doubled", "triploid"],
)
def test_only_the_genotypes_under_a_threshold_change(pair, more):
    masked = records_of(pair, min_gq=4, min_depth=4, **more)
    assert_masked(
        records_of(pair, **more), masked, lambda own: int(own["GQ"]) >= 4 and int(own["DP"]) >= 4
    )
    if more.get("indels"):
        assert any(len(one.alleles[0]) > 1 and one.GT == "./." and one.GQ for one in masked)


@pytest.mark.parametrize(
    "more", [{"indels": True}, {"haploid": "chr2"}, {"haploid": "chr2", "double_haploid": True}]
)
def test_min_gp_is_the_posterior_of_the_called_genotype(pair, more):
    # Under bayes, GQ is the phred chance of any other genotype, rounded.
    masked = records_of(pair, min_gp=1 - 10**-1.95, **more)
    assert_masked(records_of(pair, **more), masked, lambda own: int(own["GQ"]) >= 20)


def test_plain_sites_are_held_to_the_thresholds(shallow):
    whole, masked = (records_of(shallow, all_sites=True, min_depth=least) for least in (None, 2))
    assert_masked(whole, masked, lambda own: int(own["DP"]) >= 2)


def test_every_output_follows(pair, tmp_path):
    job = [pair.bam, "-f", pair.fasta, "--profile", "none"]
    tables = ["--eigenstrat", "e", "--plink", "p", "--beagle", "masked.beagle"]
    result = cli(*job, "--min-gq", 15, *tables, "-o", "calls.vcf", cwd=tmp_path)
    cli(*job, "--beagle", "whole.beagle", cwd=tmp_path)
    assert (tmp_path / "masked.beagle").read_bytes() == (tmp_path / "whole.beagle").read_bytes()

    records = parse_vcf((tmp_path / "calls.vcf").read_text())
    texts = [[own["GT"].replace(".", "-1").split("/") for own in one.samples] for one in records]
    genotypes = np.array(texts, int)
    is_missing = genotypes[..., 0] < 0
    assert [one.note("AN") for one in records] == (2 * (~is_missing).sum(axis=1)).tolist()
    assert any(one.info.endswith("AC=0;AN=0;AF=.") for one in records)
    assert bcftools("view", tmp_path / "calls.vcf").stderr == ""
    summary = result.stderr.decode()
    assert f"{(genotypes > 0).any(axis=2).sum():,} variants" in summary
    assert f"{is_missing.sum():,} missing" in summary

    arrays = streamcall.call_arrays(pair.bam, reference=pair.fasta, profile="none", min_gq=15)
    assert np.array_equal(np.concatenate([one.genotypes for one in arrays]), genotypes)

    in_tables = is_missing[[len(one.alleles) == 2 and one.filter == "." for one in records]]
    geno = np.array([[*row] for row in (tmp_path / "e.geno").read_text().split()])
    assert np.array_equal(geno == "9", in_tables)
    bed = np.frombuffer((tmp_path / "p.bed").read_bytes()[3:], np.uint8)
    assert np.array_equal(bed[:, None] >> [0, 2] & 3 == 1, in_tables)


def test_a_missing_indel_stays_out_of_the_consensus(pair, tmp_path):
    def consensus(**more):
        records_of(pair, indels=True, consensus=tmp_path / "c.fa", consensus_quality=3, **more)
        return (tmp_path / "c.fa").read_text()

    without = consensus()
    assert consensus(consensus_indels=True) != without
    assert consensus(consensus_indels=True, min_depth=100) == without


@pytest.mark.parametrize("name", METHODS)
def test_a_method_takes_the_thresholds_of_its_fields(name):
    fields = f"{METHODS[name].fields} {METHODS[name].more_fields}".split()
    for option, field in (("min_gp", "GP"), ("min_gq", "GQ"), ("min_depth", "DP")):
        given = {"method": name, option: 1}
        if field in fields:
            assert make_options("call", given).has_thresholds
        else:
            with pytest.raises(streamcall.UsageError, match="or use --method bayes"):
                make_options("call", given)


@pytest.mark.parametrize("option", ["min_gp", "min_gq", "min_depth"])
def test_a_gvcf_takes_none(option):
    with pytest.raises(streamcall.UsageError, match="with --gvcf"):
        make_options("call", {"gvcf": True, "reference": "a.fa", option: 1})


def shallow_warnings(reads, folder, **options):
    options = {"plink": folder / "p", "profile": "none", "alleles": reads.truth} | options
    return [one for one in warnings_in(reads.bam, reads.fasta, **options) if "diploid calls" in one]


def test_shallow_diploid_calls_get_one_warning_with_their_figures(shallow, tmp_path):
    more = {"eigenstrat": tmp_path / "e", "stats": tmp_path / "s.json", "haploid": "chr2"}
    (warning,) = shallow_warnings(shallow, tmp_path, **more)
    called = [one for one in records_of(shallow, alleles=shallow.truth) if one.GT != "./."]
    called = [one for one in called if one.contig == "chr1"]
    assert warning.startswith(
        f"the {len(called)} diploid calls in the EIGENSTRAT and PLINK files have a mean depth of "
        f"{np.mean([one.DP for one in called]):.1f}, and by their GQ about "
    )
    assert all(remedy in warning for remedy in ("random-base", "--haplotypes", "--min-gq"))
    assert warning in json.loads((tmp_path / "s.json").read_text())["warnings"]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "random-base", "double_haploid": True},
        {"ploidy": 1, "double_haploid": True},
        {"min_gq": 20},
        {"plink": None},
    ],
)
def test_no_warning_where_the_tables_have_no_doubtful_diploids(shallow, tmp_path, options):
    assert shallow_warnings(shallow, tmp_path, **options) == []


def test_a_deep_sample_gets_no_warning(simulated, tmp_path):
    assert shallow_warnings(simulated, tmp_path) == []


def test_a_method_without_gq_is_judged_by_depth(pair, tmp_path):
    warnings = shallow_warnings(pair, tmp_path, method="k-allele", allele_reads=2)
    assert [one.split(":")[0] for one in warnings] == ["sample1", "sample2"]
    assert all(one.endswith("--min-depth") for one in warnings)


def test_the_workflow_gives_the_same_warning(shallow, tmp_path):
    given = {"reference": str(shallow.fasta), "plink": "p", "profile": "none", "window": 5000}
    with pytest.warns(streamcall.StreamcallWarning) as caught:
        found, expected = gathered_and_whole(shallow.bam, given | {"min_gq": 3}, 5000, tmp_path)
    said = [*Note.load(tmp_path / "work", "gather").shown, *(str(one.message) for one in caught)]
    gathered, whole = (words for words in said if "diploid calls" in words)
    assert found == expected and gathered == whole
