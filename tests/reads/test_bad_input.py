import re

import pysam
import pytest

from streamcall import InputError, StreamcallWarning
from streamcall.support import bgzf
from tests.helpers.making import Read, fasta_text, random_sequence, write_case
from tests.helpers.running import cli, error_of, lines_of, vcf_of

GOOD = "r\t0\tchr1\t5\t60\t4M\t*\t0\t0\tACGT\tIIII\tMD:Z:4"


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        (1, "x", "FLAG"),
        (1, "70000", "FLAG"),
        (2, "chr9", "contig chr9 is not in the header"),
        (3, "-1", "POS"),
        (3, "9" * 30, "POS"),
        (3, "1", "chr1:1 comes after chr1:5.*samtools sort"),
        (5, "1M1S2M", "a clip that is not at an end"),
        (10, '"III,"', "QUAL is in quotes"),
        (4, "256", "MAPQ"),
        (5, "4Q", "CIGAR is malformed"),
        (5, "M", "CIGAR is malformed"),
        (5, "4", "CIGAR is malformed"),
        (5, "", "CIGAR is malformed"),
        (5, "5M", "CIGAR and SEQ differ"),
        (8, "x", "TLEN"),
        (9, "AC-T", "SEQ holds"),
        (10, "III", "SEQ and QUAL differ"),
        (10, "II I", "QUAL holds"),
        (11, "NM:i:0", "no MD tag"),
        (11, "MD:Z:5", "MD tag does not fit"),
        (11, "MD:Z:1^A3", "MD tag does not fit"),
    ],
)
@pytest.mark.parametrize("buffer_size", [16, 1 << 20])
def test_a_bad_field_names_its_line(column, value, message, buffer_size):
    fields = GOOD.split("\t")
    fields[column] = value
    text = f"@SQ\tSN:chr1\tLN:100\n{GOOD}\n\n" + "\t".join(fields) + "\n"
    with pytest.raises(InputError, match=rf"line 4 \(read r\): .*{message}"):
        vcf_of(text, None, buffer_size=buffer_size)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("hello\n", "line 1: has fewer than SAM's 11"),
        ("@read\nACGT\n+\nIIII\n", "line 2: has fewer than"),
        (f"{GOOD}\n@HD\tVN:1.6\n", "line 2: a header line comes after"),
        ("@SQ\tSN:chr1\n", "line 1: a contig needs"),
        ("@SQ\tSN:a\tLN:5\n@SQ\tSN:a\tLN:5\n", "line 2: contig a is declared twice"),
        (f"{GOOD}\n{GOOD.replace('chr1', 'chr2')}\n{GOOD}\n", "line 3 .*returns to chr1"),
        (f"{GOOD}\n{GOOD[:-8]}", "truncated"),
        (f"@RG\tID:1\tSM:a\n@RG\tID:2\tSM:b\n{GOOD}\n", "line 3 .*several samples"),
    ],
)
def test_a_bad_stream(text, message):
    with pytest.raises(InputError, match=message):
        vcf_of(text, None)


def test_a_header_without_reads_is_an_empty_result(messy):
    with pytest.warns(StreamcallWarning, match="no base passed"):
        assert vcf_of(messy.header, messy.fasta).endswith(b"FORMAT\tsample\n")


@pytest.fixture(scope="module")
def broken(simulated, tmp_path_factory):
    folder = tmp_path_factory.mktemp("broken")
    bam, sam = simulated.bam.read_bytes(), pysam.view(str(simulated.bam)).encode()
    cram = pysam.view("-C", "-T", str(simulated.fasta), str(simulated.bam))
    pysam.sort("-n", "-o", str(folder / "by name"), "-O", "bam", str(simulated.bam))
    middle = len(bam) // 2
    contents = {
        "cut bam": bam[:middle],
        "bam cut between blocks": bam[: -len(bgzf.END_OF_FILE)],
        "flipped bit": bam[:middle] + bytes([bam[middle] ^ 1]) + bam[middle + 1 :],
        "cut sam": sam[: sam.index(b"55M", len(sam) // 2) + 40],
        "cut cram": cram[: len(cram) // 2],
        "cram cut between containers": cram[:-38],
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return folder


@pytest.mark.slow
@pytest.mark.bounds
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("by name", "record .* not sorted by coordinate"),
        ("cut bam", "truncated"),
        ("bam cut between blocks", "truncated"),
        ("flipped bit", "corrupt"),
        ("cut sam", "truncated"),
        ("cut cram", "truncated"),
        ("cram cut between containers", "truncated"),
    ],
)
@pytest.mark.parametrize("suffix", [".vcf", ".bcf"])
def test_one_line_and_no_file(broken, simulated, tmp_path, name, message, suffix):
    arguments = ["-f", simulated.fasta, "-o", tmp_path / f"out{suffix}", "--window", 10_000]
    result = cli(*arguments, stdin=(broken / name).read_bytes())
    assert re.search(message, error_of(result))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("has_header", [True, False])
class TestWrongReference:
    def check(self, folder, has_header, contigs, message):
        reference = random_sequence(3000)
        reads = [Read(at + 1, reference[at : at + 50]) for at in range(0, 2950, 25)]
        case = write_case(folder, reference, reads)
        case.fasta.write_text(fasta_text(contigs(reference)))
        with pytest.raises(InputError, match=f"{message}.*the FASTA the reads were aligned to"):
            lines_of(case.header * has_header + case.body, case.fasta)

    def test_other_names(self, tmp_path, has_header):
        message = r"\(I\).*\(chr1\)" if has_header else r"chr1 is not in .*which has I\)"
        self.check(tmp_path, has_header, lambda bases: {"I": bases}, message)

    def test_other_length(self, tmp_path, has_header):
        message = "2,000 bases, but 3,000" if has_header else "past the end"
        self.check(tmp_path, has_header, lambda bases: {"chr1": bases[:2000]}, message)

    def test_other_sequence(self, tmp_path, has_header):
        self.check(tmp_path, has_header, lambda bases: {"chr1": bases[::-1]}, "no read has")

    def test_shifted_halfway(self, tmp_path, has_header):
        def shifted(bases):
            return {"chr1": bases[:1500] + bases[1501:] + "A"}

        self.check(tmp_path, has_header, shifted, "no read has")


def test_a_read_past_the_end_of_its_contig(tmp_path):
    case = write_case(tmp_path, "ACGTACGT", [Read(1, "ACGT"), Read(9, "ACGT")])
    with pytest.warns(StreamcallWarning, match="1 reads start past the end"):
        assert len(lines_of(case.sam, case.fasta, all_sites=True, profile="none")) == 4
    with pytest.raises(InputError, match="starts at 9, past the end of chr1"):
        lines_of(case.body, case.fasta)
