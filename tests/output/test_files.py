import gzip

import pysam
import pytest

from tests.helpers.making import Read, write_case
from tests.helpers.running import bcftools, cli, error_of, lines_of, record_lines, vcf_of


@pytest.mark.parametrize(
    ("name", "index"), [("x.vcf", ""), ("x.vcf.gz", ".tbi"), ("x.bcf", ".csi")]
)
def test_bcftools_reads_each_format_without_a_warning(messy, tmp_path, name, index):
    assert (
        cli(messy.sam, "-f", messy.fasta, "--all-sites", "-o", name, cwd=tmp_path).returncode == 0
    )
    assert {path.name for path in tmp_path.iterdir()} == {name, name + index}
    expected = lines_of(messy.sam, messy.fasta, all_sites=True)
    viewed = bcftools("view", tmp_path / name)
    assert (record_lines(viewed.stdout), viewed.stderr) == (expected, "")
    if index:
        part = bcftools("view", "-r", "last", tmp_path / name)
        assert record_lines(part.stdout) == [line for line in expected if line.startswith("last")]
        assert part.stderr == ""


def test_a_contig_too_long_for_tabix_gets_a_csi_index(tmp_path):
    read = Read(900_000_000, "A", name="r", tags=("MD:Z:0C0",))
    (tmp_path / "x.vcf.gz.tbi").write_text("of an older file")
    cli(
        "-o",
        tmp_path / "x.vcf.gz",
        "--method",
        "mle",
        stdin=f"@SQ\tSN:chr1\tLN:{10**9}\n{read.line()}",
    )
    assert {path.name for path in tmp_path.iterdir()} == {"x.vcf.gz", "x.vcf.gz.csi"}
    found = bcftools("view", "-H", "-r", "chr1:900000000", tmp_path / "x.vcf.gz").stdout
    assert found.startswith("chr1\t900000000\t.\tC\tA")


def test_the_header_says_how_it_was_made(messy, tmp_path):
    pmd = "Exponential[0.3,0.3,0.01]"
    result = cli(messy.sam, "-f", messy.fasta, "--pmd", pmd, "--sample", "Ötzi <1>, b")
    (tmp_path / "x.vcf").write_bytes(result.stdout)
    header = pysam.VariantFile(tmp_path / "x.vcf").header
    assert header.version == "VCFv4.2"
    assert list(header.samples) == ["Ötzi <1>, b"]
    lengths = {name: contig.length for name, contig in header.contigs.items()}
    assert lengths == {name: len(bases) for name, bases in messy.contigs.items()}
    facts = {record.key: record.value for record in header.records}
    assert f"--pmd '{pmd}' --sample 'Ötzi <1>, b'" in facts["streamcall_command"]
    assert pmd in facts["streamcall_profile"]


def test_a_line_break_in_a_file_name_stays_inside_its_header_line(tmp_path):
    case = write_case(tmp_path, "ACGT", [Read(1, "ACGT")])
    path = case.sam.rename(tmp_path / "a\nb\t.sam")
    lines = cli(path, "-f", case.fasta).stdout.decode().splitlines()
    assert all(line.startswith("#") for line in lines)
    assert lines[-1].split("\t")[9:] == [r"a\nb\t"]


def test_the_sample_is_named_by_the_header_else_the_file(tmp_path):
    case = write_case(tmp_path, "ACGT", [Read(1, "ACGT")])
    assert vcf_of(case.sam, case.fasta).endswith(b"\treads\n")
    assert vcf_of("@RG\tID:1\tSM:La Braña\n" + case.body, case.fasta).endswith(
        "\tLa Braña\n".encode()
    )


def test_a_failed_run_leaves_the_old_file_whole(messy, tmp_path):
    (tmp_path / "x.vcf").write_text("old")
    error_of(cli("-f", messy.fasta, "-o", tmp_path / "x.vcf", stdin=messy.body + "broken\n"))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_bcf_needs_contigs(tmp_path):
    read = Read(1, "A", name="r", tags=("MD:Z:1",))
    result = cli("-o", tmp_path / "x.bcf", stdin=read.line())
    assert result.returncode == 2 and b"BCF needs the contigs" in result.stderr
    assert list(tmp_path.iterdir()) == []


def test_theta_table(simulated, tmp_path):
    text = cli("theta", simulated.bam, "-f", simulated.fasta).stdout
    heading, *rows = (line.split("\t") for line in text.decode().splitlines())
    promised = "contig start end sites depth theta theta_low theta_high heterozygosity"
    assert heading[:9] == promised.split()
    assert [row[0] for row in rows] == ["chr1", "chr2", "all"]
    assert all(float(row[6]) < float(row[5]) < float(row[7]) for row in rows)
    cli("theta", simulated.bam, "-f", simulated.fasta, "-o", tmp_path / "theta.tsv.gz")
    assert gzip.decompress((tmp_path / "theta.tsv.gz").read_bytes()) == text
