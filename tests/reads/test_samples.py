"""Several samples and several files."""

import resource

import pysam
import pytest

import streamcall
from streamcall import InputError, UsageError
from streamcall.config.methods import METHODS
from tests.helpers.making import Read, write_case
from tests.helpers.running import TRUE_DAMAGE, cli, lines_of, parse_vcf, simulate, vcf_of

pytestmark = pytest.mark.filterwarnings("ignore:--method seqem")


@pytest.fixture(scope="module")
def trio(tmp_path_factory):
    """One file with three samples of two read groups each; and a file for each read group."""
    folder = tmp_path_factory.mktemp("trio")
    settings = {
        "samples": 3,
        "read_groups": 2,
        "paired": True,
        "length_sd": 20,
        "indel_rate": 0.001,
    }
    simulation = simulate(
        folder, length=30_000, contigs=2, depth=5, theta=0.01, divergence=0.005, **settings
    )
    files = []
    for group in (f"sample{n}.rg{m}" for n in (1, 2, 3) for m in (1, 2)):
        text = pysam.view("-h", "-r", group, str(simulation.bam))
        files.append(folder / f"{group}.sam")
        files[-1].write_text(text)
    return simulation, files


@pytest.mark.slow
@pytest.mark.bounds
@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_several_samples_from_one_file_or_many(trio, method):
    simulation, files = trio
    options = {"method": method, "pmd": TRUE_DAMAGE}
    expected = lines_of(files, simulation.fasta, **options)
    assert lines_of(files, simulation.fasta, buffer_size=150_000, threads=3, **options) == expected
    records = parse_vcf(vcf_of(simulation.bam, simulation.fasta, **options))
    assert len(records) > 200
    if not METHODS[method].draws_one_allele:  # draws go by the order of the reads
        assert [r.samples[0]["DP"] for r in records] == [
            r.samples[0]["DP"] for r in parse_vcf("\n".join(expected))
        ]
    for record in records:
        alleles = [allele for sample in record.samples for allele in sample["GT"].split("/")]
        assert len(record.samples) == 3 and record.note("AN") == len(alleles) - alleles.count(".")
        counts = ",".join(
            str(alleles.count(str(allele))) for allele in range(1, len(record.alleles))
        )
        assert f";AC={counts};" in record.info


@pytest.mark.slow
@pytest.mark.bounds
@pytest.mark.parametrize("method", METHODS)
def test_tiny_buffers_change_no_call_of_several_files(trio, method):
    simulation, files = trio
    # Across the change of contig. Each read is a batch of its own, so more would take long.
    options = {"method": method, "pmd": TRUE_DAMAGE, "region": ["chr1:14001-15000", "chr2:1-1000"]}
    expected = lines_of(files, simulation.fasta, **options)
    assert len(expected) > 20
    assert lines_of(files, simulation.fasta, buffer_size=2000, threads=3, **options) == expected


@pytest.mark.slow
@pytest.mark.bounds
@pytest.mark.parametrize("options", [{"method": "mle", "max_depth": 3}, {"window": 5000}])
def test_a_sample_is_called_as_it_is_alone(trio, options):
    """With its own profile and prior, and its own share of the depth cap."""
    simulation, _ = trio
    options = options | {"all_sites": True, "keep_misaligned": True}
    together = {
        (r.contig, r.position): r.sample(1)
        for r in parse_vcf(vcf_of(simulation.bam, simulation.fasta, **options))
    }
    own = pysam.view("-r", "sample2.rg1", "-r", "sample2.rg2", str(simulation.bam))
    alone = parse_vcf(vcf_of(own, simulation.fasta, **options))
    assert len(alone) == sum(record.DP > 0 for record in together.values())
    for record in alone:
        other = together[record.contig, record.position]
        assert (record.bases, record.DP, record.GQ) == (other.bases, other.DP, other.GQ)


def test_theta_by_sample(trio):
    simulation, files = trio
    options = {
        "reference": simulation.fasta,
        "keep_misaligned": True,
    }  # else samples share their indels
    rows = list(streamcall.estimate_theta(files, **options))
    assert [row.sample for row in rows] == ["sample1", "sample2", "sample3"] * 3
    assert rows[-2] == list(streamcall.estimate_theta(files[2:4], **options))[-1]


def test_equal_read_group_ids_in_different_files_stay_apart(tmp_path):
    files = []
    for name, damage, length in (("old", 0.3, 55), ("new", 0, 50)):
        simulation = simulate(tmp_path, length=60_000, damage=damage, read_length=length)
        files.append(simulation.bam.rename(tmp_path / f"{name}.bam"))
    profile = streamcall.learn_profile(files, reference=simulation.fasta)
    old, new = (profile.describe(f"sample1.rg1 in {path}") for path in files)
    assert old.startswith("double-stranded") and new.startswith("undamaged")
    text = vcf_of(files, simulation.fasta)
    assert b"FORMAT\tsample1\n" in text and old.encode() in text


def test_tables_of_several_samples(trio, tmp_path):
    simulation, _ = trio
    outputs = {"eigenstrat": tmp_path / "e", "plink": tmp_path / "p", "beagle": tmp_path / "b"}
    records = parse_vcf(vcf_of(simulation.bam, simulation.fasta, sex="sample2=F", **outputs))
    digits = {"0/0": "2", "0/1": "1", "1/1": "0", "./.": "9"}
    rows = [
        "".join(digits[sample["GT"]] for sample in r.samples)
        for r in records
        if len(r.alleles) == 2
    ]
    assert (tmp_path / "e.geno").read_text().split() == rows
    assert (tmp_path / "e.ind").read_text().split()[1::3] == ["U", "F", "U"]
    codes = [
        sum({"2": 0, "9": 1, "1": 2, "0": 3}[digit] << 2 * at for at, digit in enumerate(row))
        for row in rows
    ]
    assert list((tmp_path / "p.bed").read_bytes()) == [0x6C, 0x1B, 1, *codes]
    assert {len(line.split()) for line in (tmp_path / "b").read_text().splitlines()} == {12}


def test_regions_of_indexed_files(trio):
    simulation, files = trio
    bams = [path.with_suffix(".bam") for path in files[:3]]
    for path, bam in zip(files, bams, strict=False):
        pysam.sort("-o", str(bam), str(path))
        pysam.index(str(bam))
    options = {"region": "chr2:100-3000", "method": "multiallelic", "profile": "none"}
    assert (
        lines_of(bams, simulation.fasta, **options)
        == lines_of(files[:3], simulation.fasta, **options)
        != []
    )


@pytest.mark.slow
@pytest.mark.bounds
def test_500_files_from_a_list_under_a_limit_of_open_files(tmp_path):
    case = write_case(tmp_path, "ACGT", [Read(1, "ATGT")] * 3)
    for number in range(500):
        (tmp_path / f"fish {number}.sam").write_text(case.header + case.body)
    (tmp_path / "list").write_text(
        "bam\r\n" + "".join(f'"fish {n}.sam"\r\n' for n in range(500)), "utf-16"
    )
    result = cli(
        "--input-list",
        tmp_path / "list",
        "-f",
        case.fasta,
        "--method",
        "multiallelic",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024)),
    )
    assert b"\tfish 498\tfish 499\n" in result.stdout
    assert parse_vcf(result.stdout)[0].info == "DP=1500;AC=1000;AN=1000;AF=1"


def test_what_does_not_go_with_several(trio, tmp_path):
    simulation, files = trio
    with pytest.raises(UsageError, match="--gvcf takes one sample, not 3"):
        vcf_of(simulation.bam, simulation.fasta, gvcf=True)
    with pytest.raises(UsageError, match="a profile is of one sample"):
        streamcall.learn_profile(files)
    with pytest.raises(UsageError, match="given twice"):
        vcf_of([files[0], files[0]], simulation.fasta)
    (tmp_path / "x.sam").write_text("@SQ\tSN:chr1\tLN:7\nr\t0\tchr1\t1\t60\t1M\t*\t0\t0\tA\tI\n")
    with pytest.raises(InputError, match="gives chr1 7 bases"):
        vcf_of([files[0], tmp_path / "x.sam"], None)
    lines = [line for line in files[1].read_text().splitlines(True) if line[0] != "@"]
    (tmp_path / "x.sam").write_text("".join(sorted(lines, key=lambda line: "\tchr1\t" in line)))
    with pytest.raises(InputError, match="another order than the first input's"):
        vcf_of([files[0], tmp_path / "x.sam"], simulation.fasta)
