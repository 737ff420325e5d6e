"""Runs with --haplotypes, from reads to each output."""

import gzip
import io
import itertools
import json
import warnings

import numpy as np
import pysam
import pytest

import streamcall
from tests.helpers.analyses import table_rows
from tests.helpers.running import (
    bcftools,
    cli,
    error_of,
    lines_of,
    need_package,
    parse_vcf,
    record_lines,
    simulate,
    vcf_of,
    warnings_in,
)
from tests.helpers.shards import gathered_and_whole

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
PROFILE = {"pmd": "Exponential[0.3,0.3,0.01]"}


@pytest.fixture(scope="module")
def linked(tmp_path_factory):
    settings = {"length": 600_000, "contigs": 2, "depth": 1, "indel_rate": 1e-4}
    return simulate(tmp_path_factory.mktemp("linked"), panel_people=96, **settings)


@pytest.fixture(scope="module")
def vcf(linked):
    return impute(linked)


def impute(simulation, reads=None, **options):
    given = PROFILE | simulation.for_imputation | options
    return vcf_of(reads or simulation.bam, simulation.fasta, **given)


def key_of(record):
    return record.contig, record.position, *record.alleles


def imputed(vcf):
    return [one for one in parse_vcf(vcf) if "RAF" in one.info]


def panel_text(simulation):
    with gzip.open(simulation.for_imputation["haplotypes"], "rt") as panel:
        return panel.read()


def with_panel(simulation, folder, change):
    """A panel whose rows, as lists of cells, have gone through ``change``."""
    text = panel_text(simulation)
    rows = change([line.split("\t") for line in record_lines(text)])
    heading = [line for line in text.splitlines() if line[0] == "#"]
    (path := folder / "changed.vcf").write_text("\n".join([*heading, *map("\t".join, rows), ""]))
    return path


def errors_of(vcf, simulation, column=0):
    """The discordance, and the share of switch errors."""
    truth = {key_of(one): one.sample(column).GT for one in parse_vcf(simulation.truth.read_text())}
    pairs = [(one.sample(column).GT, truth.get(key_of(one), "0|0")) for one in imputed(vcf)]
    wrong = sum(called.count("1") != true.count("1") for called, true in pairs)
    right = sum(called.count("1") == true.count("1") > 0 for called, true in pairs)
    swaps = [called != true for called, true in pairs if {called, true} <= {"0|1", "1|0"}]
    return wrong / (wrong + right), np.diff(swaps).mean()


def test_every_site_of_the_panel_is_written_phased_and_mostly_right(linked, vcf):
    panel, records = parse_vcf(panel_text(linked)), imputed(vcf)
    assert [*map(key_of, records)] == [*map(key_of, panel)]
    for record, site in zip(records, panel, strict=True):
        frequency = "".join(one["GT"] for one in site.samples).count("1") / 192
        assert record.note("RAF") == pytest.approx(frequency, rel=1e-4)
        assert 0 <= record.note("INFO") <= 1 and record.GT[1] == "|"
        assert sum(record.GP) == pytest.approx(1)
        assert pytest.approx(record.GP[1] + 2 * record.GP[2]) == record.DS
        assert record.GP[record.GT.count("1")] == max(record.GP)
        assert (record.PL == [None]) == (record.DP == 0 or len("".join(record.alleles)) > 2)
    discordance, switches = errors_of(vcf, linked)
    assert discordance < 0.08 and switches < 0.04


def test_variants_that_the_panel_lacks_are_those_of_the_reads_alone(linked, vcf):
    alone = parse_vcf(vcf_of(linked.bam, linked.fasta, bias_correction=True, **PROFILE))
    known = {*map(key_of, imputed(vcf))}
    novel = [one for one in parse_vcf(vcf) if "NOT_IMPUTED" in one.info]
    assert len(novel) > 3
    assert [(key_of(one), one.GT, one.PL) for one in novel] == [
        (key_of(one), one.GT, one.PL) for one in alone if key_of(one) not in known
    ]


@pytest.mark.slow
def test_bcftools_takes_the_vcf(vcf, tmp_path):
    (path := tmp_path / "out.vcf").write_bytes(vcf)
    result = bcftools("view", "-i", "MAX(FMT/GP)>0.99 && RAF>0.05 && FMT/DS>0.5", "-p", path)
    assert not result.stderr and len(record_lines(result.stdout)) > 100


@pytest.mark.slow
@pytest.mark.bounds
def test_threads_buffers_pipes_and_packing_change_nothing(linked, vcf, tmp_path):
    assert cli("pack", linked.for_imputation["haplotypes"], "-o", tmp_path / "p").returncode == 0
    piped = io.BytesIO(pysam.view(str(linked.bam)).encode())
    for options in (
        {"threads": 1, "buffer_size": 3000},
        {"threads": 3, "haplotypes": tmp_path / "p"},
        {"reads": piped, "sample": "sample1"},
    ):
        assert record_lines(impute(linked, **options)) == record_lines(vcf)


@pytest.mark.slow
@pytest.mark.bounds
def test_a_sample_is_imputed_alike_alone_and_among_others(tmp_path):
    many = simulate(tmp_path, length=300_000, depth=1, samples=3, panel_people=24)
    own = pysam.view("-r", "sample2.rg1", str(many.bam))
    together, alone = imputed(impute(many)), imputed(impute(many, own, sample="sample2"))
    assert [one.samples[1] for one in together] == [one.samples[0] for one in alone]
    assert any(one.samples[0]["GT"] != one.samples[1]["GT"] for one in together)


@pytest.mark.slow
@pytest.mark.bounds
def test_a_man_has_one_x(tmp_path):
    man = simulate(tmp_path, length=900_000, contigs=3, depth=2, karyotype="XY", panel_people=48)
    (ploidy := tmp_path / "ploidy").write_text("chrX 50001 300000 M 1\n")
    for doubles, size in ((False, 2), (True, 3)):
        vcf = impute(man, ploidy_file=ploidy, sex="M", double_haploid=doubles)
        on_x = [one for one in imputed(vcf) if one.contig == "chrX"]
        assert {len(one.GT) for one in on_x if one.position <= 50_000} == {3}
        haploid = [one for one in on_x if one.position > 50_000]
        assert {one.GT for one in haploid} == ({"0|0", "1|1"} if doubles else {"0", "1"})
        assert all(len(one.GP) == size for one in haploid)
        assert all(pytest.approx(one.GP[-1] * (size - 1)) == one.DS for one in haploid)
    truth = {key_of(one) for one in parse_vcf(man.truth.read_text()) if "1" in one.GT}
    assert np.mean([("1" in one.GT) != (key_of(one) in truth) for one in haploid]) < 0.03


@pytest.mark.slow
@pytest.mark.bounds
def test_tables_and_arrays_hold_what_the_vcf_does(linked, tmp_path):
    options = PROFILE | linked.for_imputation | {"min_gp": 0.99, "indels": True}
    records = parse_vcf(impute(linked, eigenstrat=tmp_path / "out", **options))
    snps = [one for one in records if "RAF" in one.info and len("".join(one.alleles)) == 2]
    assert all((one.GT == "./.") == (max(one.GP) < 0.99) for one in snps)
    assert len({*map(key_of, records)}) == len(records)  # no indel is both imputed and called
    expected = ["9" if "." in one.GT else str(one.GT.count("0")) for one in snps]
    assert (tmp_path / "out.geno").read_text().split() == expected and "9" in expected

    batches = [*streamcall.call_arrays(linked.bam, reference=linked.fasta, **options)]
    is_imputed, genotypes, posteriors, dosages, frequencies = (
        np.concatenate([getattr(one, name) for one in batches])
        for name in ("is_imputed", "genotypes", "posteriors", "dosages", "panel_frequency")
    )
    assert is_imputed.tolist() == ["RAF" in one.info for one in records]
    for row, record in enumerate(records):
        assert record.GT[::2] == "".join(".01234"[one + 1] for one in genotypes[row, 0])
        assert posteriors[row, 0, : len(record.GP)] == pytest.approx(record.GP, abs=1.1e-3)
        if is_imputed[row]:
            assert dosages[row, 0] == pytest.approx(record.DS)
            assert frequencies[row] == pytest.approx(record.note("RAF"), rel=1e-4)


@pytest.mark.slow
@pytest.mark.bounds
def test_a_list_of_sites_picks_among_the_imputed_ones(linked, vcf, tmp_path):
    chosen = [one for one in parse_vcf(vcf) if len("".join(one.alleles)) == 2][::3]
    # ALT comes first, so the table counts that.
    rows = (
        f"s {one.contig} 0 {one.position} {one.alleles[1]} {one.alleles[0]}\n" for one in chosen
    )
    (sites := tmp_path / "sites.snp").write_text("".join(rows))
    found = parse_vcf(impute(linked, alleles=sites, eigenstrat=tmp_path / "out"))
    assert [*map(key_of, found)] == [*map(key_of, chosen)]
    assert {"RAF" in one.info for one in found} == {True, False}
    assert all(
        one == other for one, other in zip(found, chosen, strict=True) if "RAF" in other.info
    )
    expected = ["9" if "." in one.GT else str(one.GT.count("1")) for one in found]
    assert (tmp_path / "out.geno").read_text().split() == expected


@pytest.mark.slow
def test_listed_sites_that_the_panel_lacks_are_warned_of_in_a_table(linked, tmp_path):
    def said(panel):
        given = {"alleles": linked.for_imputation["haplotypes"], "plink": tmp_path / "out"}
        given |= PROFILE | linked.for_imputation | {"haplotypes": panel}
        return " ".join(warnings_in(linked.bam, linked.fasta, **given))

    assert "calls in the PLINK" not in said(linked.for_imputation["haplotypes"])
    half = with_panel(linked, tmp_path, lambda rows: rows[::2])
    assert "calls in the PLINK files are not imputed" in said(half)


@pytest.mark.slow
def test_the_summary_stats_and_report_give_the_expected_discordance(linked, vcf, tmp_path):
    need_package("matplotlib")
    panel, genetic_map = linked.for_imputation.values()
    arguments = "--haplotypes", panel, "--genetic-map", genetic_map, "--pmd", PROFILE["pmd"]
    reports = "--stats", "stats.json", "--report", "page.html"
    result = cli(linked.bam, "-f", linked.fasta, *arguments, *reports, cwd=tmp_path)
    (sample,) = json.loads((tmp_path / "stats.json").read_text())["samples"]
    snps = [
        one for one in imputed(vcf) if len("".join(one.alleles)) == 2 and 0 < one.note("RAF") < 1
    ]
    errors = sum(1 - max(one.GP) for one in snps)
    expected = errors / (errors + sum(max(one.GP) for one in snps if "1" in one.GT))
    facts = sample["imputation"]
    assert facts["expected_discordance"] == pytest.approx(expected, rel=0.03)
    assert (facts["sites"], facts["note"]) == (len(snps), "")
    shown = f"{facts['expected_discordance']:.1%}"
    assert shown in result.stderr.decode() and shown in (tmp_path / "page.html").read_text()
    heterozygous = [len({*one.GT[::2]}) == 2 for one in parse_vcf(vcf)]
    assert sample["calls"]["heterozygous"] == sum(heterozygous)


@pytest.mark.slow
def test_it_says_when_not_to_trust_it(linked, tmp_path):
    def said(reads=linked.bam, **options):
        given = PROFILE | linked.for_imputation | options
        return " ".join(warnings_in(reads, linked.fasta, **given))

    def shuffled(rows):
        rng = np.random.default_rng(1)
        return [[*row[:9], *rng.permutation(row[9:])] for row in rows]

    assert "panel" not in said()
    assert "assumes 1 cM for each Mb" in said(genetic_map=None)
    assert "the panel fits badly" in said(haplotypes=with_panel(linked, tmp_path, shuffled))
    assert "too few to impute from" in said(pysam.view("-h", "-s", "0.02", str(linked.bam)))
    one_contig = pysam.view("-h", "-e", 'rname=="chr1"', str(linked.bam))
    assert "are missing, as no read is near them" in said(one_contig)
    assert {one.GT for one in imputed(impute(linked, one_contig)) if one.contig == "chr2"} == {
        "./."
    }


def test_a_panel_of_another_build_is_refused(linked, tmp_path):
    def shifted(rows):
        return [[row[0], str(int(row[1]) + 1), *row[2:]] for row in rows[:-1]]

    arguments = "--haplotypes", with_panel(linked, tmp_path, shifted), "-o", tmp_path / "out.vcf"
    genetic_map = linked.for_imputation["genetic_map"]
    result = cli(
        linked.bam,
        "-f",
        linked.fasta,
        "--genetic-map",
        genetic_map,
        "--profile",
        "none",
        *arguments,
    )
    assert "neither allele is the reference's base" in error_of(result)
    assert not (tmp_path / "out.vcf").exists()


@pytest.mark.parametrize(
    "options",
    [{"gvcf": True}, {"all_sites": True}, {"method": "mle"}, {"haplotypes": ()}],
)
def test_options_that_do_not_go_with_it(linked, options):
    with pytest.raises(streamcall.UsageError, match=r"has no effect with"):
        lines_of(linked.bam, linked.fasta, **linked.for_imputation | options)


@pytest.mark.slow
def test_a_known_share_of_contamination_is_allowed_for(tmp_path):
    dirty = simulate(tmp_path, length=2_000_000, depth=2, contamination=0.25, panel_people=96)
    with warnings.catch_warnings(record=True, action="always") as caught:
        ignored = errors_of(impute(dirty), dirty)[0]
    assert any("ignore the haplotypes around them" in str(one.message) for one in caught)
    assert errors_of(impute(dirty, contamination=0.25), dirty)[0] < ignored / 3


@pytest.mark.slow
def test_shards_give_the_genotypes_and_the_phase_of_one_pass(tmp_path):
    settings = {"length": 17_000_000, "contigs": 2, "depth": 0.4, "samples": 3, "theta": 4e-4}
    long = simulate(tmp_path / "reads", panel_people=16, hidden_copies=0.01, **settings)
    given = (
        PROFILE
        | long.for_imputation
        | {"reference": str(long.fasta), "plink": "plink", "roh": "roh"}
    )
    found, expected = gathered_and_whole(long.bam, given, 3_000_000, tmp_path, least_shards=8)
    del found["plink.janno"], expected["plink.janno"]  # one pass judges damage by its first reads
    assert found == expected
    # Windows that were joined at random would be swapped at every other edge.
    truth = {key_of(one): one for one in parse_vcf(long.truth.read_text())}
    records, swaps = [one for one in imputed(expected["calls.vcf"]) if key_of(one) in truth], []
    for column in range(3):
        pairs = [
            (one, one.samples[column]["GT"], truth[key_of(one)].samples[column]["GT"])
            for one in records
        ]
        hets = [
            (one.position // 2_000_000, called == true)
            for one, called, true in pairs
            if {called, true} <= {"0|1", "1|0"}
        ]
        swaps += [
            one[1] != other[1] for one, other in itertools.pairwise(hets) if other[0] == one[0] + 1
        ]
    assert len(swaps) == 24 and sum(swaps) <= 5


@pytest.mark.slow
def test_runs_of_homozygosity_are_found_at_a_quarter_of_a_read(tmp_path):
    outbred = simulate(tmp_path / "outbred", length=14_000_000, depth=0.01, panel_people=150)
    lines = outbred.truth.read_text().splitlines()
    for number, cells in enumerate(map(str.split, lines)):
        if cells[0][0] != "#" and 5e6 < int(cells[1]) <= 10e6:
            lines[number] = "\t".join([*cells[:9], "|".join(cells[9][0] * 2)])
    (truth := tmp_path / "inbred.vcf").write_text("\n".join([*lines, ""]))
    inbred = simulate(tmp_path / "inbred", reference=outbred.fasta, haplotypes=truth, depth=0.25)
    impute(outbred, inbred.bam, roh=tmp_path / "roh")
    (run,) = table_rows(tmp_path / "roh")
    assert (int(run["start"]), int(run["end"])) == pytest.approx((5e6, 10e6), abs=4e5)
    said = warnings_in(outbred.bam, outbred.fasta, roh=tmp_path / "roh", **outbred.for_imputation)
    assert any("runs of homozygosity are unknown" in one for one in said)
