"""Large but lawful inputs stay within the memory bound, and those past a limit are refused."""

import gzip
import random

import pytest

from streamcall.support import bgzf
from streamcall.support.threads import Workers
from tests.helpers.making import Read, random_sequence
from tests.helpers.running import bcftools, error_of, parse_vcf, peak_of

pytestmark = pytest.mark.slow

BOUND = 256  # MB


def test_500_000_reads_at_one_position(tmp_path):
    reference = random_sequence(100)
    other = "ACGT"["ACGT".index(reference[30]) ^ 1]
    sequences = [reference[:55], reference[:30] + other + reference[31:55]]
    (tmp_path / "ref.fa").write_text(f">chr1\n{reference}\n")
    # The alleles come one after the other, so a cap that takes the first reads would see only one.
    lines = [Read(1, sequence, name="r%d").line() for sequence in sequences]
    with (tmp_path / "reads.sam").open("w") as file:
        file.writelines(lines[number >= 250_000] % number for number in range(500_000))
    result, peak = peak_of("reads.sam", "-f", "ref.fa", "--threads", 2, cwd=tmp_path)
    (record,) = parse_vcf(result.stdout)
    assert (record.position, record.GT, record.DP) == (31, "0/1", 1000)
    assert 440 < record.AD[0] < 560 and b"over the depth cap" in result.stderr
    assert peak < BOUND


def test_100_000_contigs(tmp_path):
    rng = random.Random(0)
    with (tmp_path / "ref.fa").open("w") as fasta, (tmp_path / "reads.sam").open("w") as sam:
        sam.writelines(f"@SQ\tSN:scaffold_{number}\tLN:40\n" for number in range(100_000))
        for number in range(100_000):
            # After a repeat, an indel would explain the reads' last base as well as a SNP does.
            bases = "".join(rng.choices("ACGT", k=33)) + "GATAGT"
            fasta.write(f">scaffold_{number}\n{bases}A\n")
            read = Read(1, bases + "AC"[number % 100 == 0], contig=f"scaffold_{number}", name="r")
            sam.write(read.line() * 3 if number % 10 == 0 else "")
    arguments = ["reads.sam", "-f", "ref.fa", "-o", "x.vcf.gz", "--threads", 2]
    result, peak = peak_of(*arguments, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    records = parse_vcf(gzip.decompress((tmp_path / "x.vcf.gz").read_bytes()))
    assert [record.contig for record in records] == [
        f"scaffold_{n}" for n in range(0, 100_000, 100)
    ]
    assert peak < BOUND


def test_a_chromosome_of_1_gb(tmp_path):
    length, bases = 10**9, random_sequence(60)
    with (tmp_path / "ref.fa").open("wb") as fasta:  # with a hole, which takes no disk
        fasta.write(b">big\n" + b"N" * 70_000)
        fasta.seek(5 + length - 61)
        fasta.write(b"N" + bases.encode() + b"\n")
    (tmp_path / "ref.fa.fai").write_text(f"big\t{length}\t5\t{length}\t{length + 1}\n")
    changed = bases[:30] + "ACGT"["ACGT".index(bases[30]) ^ 1] + bases[31:]
    (tmp_path / "reads.sam").write_text(
        Read(length - 59, changed, contig="big", name="r").line() * 9
    )
    result, peak = peak_of("reads.sam", "-f", "ref.fa", "-o", "x.vcf.gz", cwd=tmp_path)
    assert (tmp_path / "x.vcf.gz.csi").exists(), result.stderr
    found = bcftools("view", "-r", f"big:{length - 100}-{length}", tmp_path / "x.vcf.gz").stdout
    assert [record.position for record in parse_vcf(found)] == [length - 29]
    assert peak < BOUND


def bam_of(data):
    return b"".join(bgzf.deflate_stream([b"BAM\1" + data], Workers(1)))


def repeated(text, megabytes):
    return gzip.compress(text * ((1 << 20) // len(text))) * megabytes


def groups(count, line):
    return "".join(line.format(number) for number in range(count)).encode()


PAST_A_LIMIT = {
    "has a line of over 64 MB": lambda: repeated(b"A", 2000),
    "header has over 128 MB": lambda: repeated(b"@CO\t" + b"x" * 100 + b"\n", 2000),
    "or 4,194,304 contigs": lambda: bam_of(bytes(4) + (1 << 23).to_bytes(4, "little")),
    "sizes are impossible": lambda: bam_of(bytes(8) + (1 << 30).to_bytes(4, "little")),
    "over 10,000 samples": lambda: groups(10_001, "@RG\tID:{0}\tSM:{0}\n"),
    "over 65,536 read groups": lambda: groups(
        70_000, Read(1, "A", name="r", group="{0}", tags=("MD:Z:1",)).line()
    ),
}


@pytest.mark.parametrize("message", PAST_A_LIMIT)
def test_past_a_limit(message):
    result, peak = peak_of(input=PAST_A_LIMIT[message]())
    assert message in error_of(result)
    assert peak < 2 * BOUND
