import itertools

import pytest

from streamcall import InputError
from streamcall.genome.contigs import MAX_POSITION
from streamcall.genome.range_files import read_ranges
from tests.helpers.making import genotyped_case
from tests.helpers.running import vcf_of

RANGES = [("2", 5, 20), ("2", 99_999, 200_000)]
POSITIONS = [("2", 5, 6), ("2", 99_999, 100_000)]
FILES = {
    "a.bed": ("track name=x\n2\t5\t20\ta b\n2\t99999\t2e+05\n", RANGES),
    "write.csv": ('"","chr","start","end"\n"1",2,5,20\n"2",2,99999,2e+05\n', RANGES),
    "write.table": ('"chr" "start" "end"\n"1" 2 5 20\n"2" 2 99999 200000\n', RANGES),
    "unnamed.table": ('"V1" "V2" "V3"\n"1" 2 5 20\n"2" 2 99999 200000\n', RANGES),
    "pandas.csv": (",chrom,start,end\n0,2,5,20\n1,2,99999,200000\n", RANGES),
    "unnamed.csv": (",0,1,2\n0,2,5,20\n1,2,99999,200000\n", RANGES),
    "unnamed.tsv": ("\t0\t1\t2\n0\t2\t5\t20\n1\t2\t99999\t200000\n", RANGES),
    "ucsc.txt": ("#bin\tchrom\tchromStart\tchromEnd\n585\t2\t5\t20\n9\t2\t99999\t200000\n", RANGES),
    "order.tsv": ("name\tend\tstart\tchr\na\t20\t5\t2\nb\t200000\t99999\t2\n", RANGES),
    "late.tsv": ("gene\tkind\tchr\tstart\tend\na\tb\t2\t5\t20\nc\td\t2\t99999\t200000\n", RANGES),
    "gaps.tsv": ("note\tchr\tstart\tend\tn\na\t2\t5\t20\t30\n\t2\t99999\t200000\t300000\n", RANGES),
    "granges.tsv": ("seqnames start end width\n2 6 20 15\n2 100000 200000 100001\n", RANGES),
    "picard": ("@HD\tVN:1.6\n@SQ\tSN:2\n2\t6\t20\t+\ta\n2\t100000\t200000\t+\tb\n", RANGES),
    "gatk.list": ("2:6-20\n2:100,000-200,000\n", RANGES),
    "a.gff": (
        "##gff-version 3\n2\t.\tgene\t6\t20\t.\t+\t.\tID=a\n"
        "2\tmy source\texon\t100000\t200000\t.\t-\t.\tID=b\n##FASTA\n>2\nACGT\n",
        RANGES,
    ),
    "a.vcf": (
        "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n"
        f"2\t6\t700\t{'A' * 15}\tA\t.\t.\t.\n2\t100000\t.\tA\t<DEL>\t.\t.\tEND=200000\n",
        RANGES,
    ),
    "samtools.pos": ("2\t6\n2\t100000\n", POSITIONS),
    "alleles.tsv": ("2\t6\tA\tG\n2\t100000\tC\tT\n", POSITIONS),
    "headed.tsv": ("chr pos depth\n2 6 30\n2 100000 7\n", POSITIONS),
    "bcftools.tsv": ("2\t6\t6\n2\t100000\t100000\n", POSITIONS),
    "a.bim": ("2\t77\t0\t6\tA\tG\n2\trs2\t0\t100000\tC\tT\n", POSITIONS),
    "a.snp": ("rs1 2 0.0 6 A G\nrs2 2 0.1 100000 C T\n", POSITIONS),
    "numpy.txt": ("2 5.0E+00 2.0E+01\n2 9.9999e+04 2.00000e+05\n", RANGES),
    "contigs.list": ("X\n2:6-20\nY\n", [("X", 0, MAX_POSITION), RANGES[0], ("Y", 0, MAX_POSITION)]),
    "contigs.txt": ("X\n2:6-20\n", [("X", 0, MAX_POSITION), RANGES[0]]),
    "further.tsv": ("chrom\tstart\tend\n2\t5\t20\tgene\n", RANGES[:1]),
    "counts.bed": ("1 0 30 60\n2 0 30 60\n3 0 30 60\n", [(name, 0, 30) for name in "123"]),
    "from.interval_list.bed": ("2\t5\t20\n", RANGES[:1]),
    "heading.bed": ("chrom\tstart\tend\n", []),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_is_counted_by_its_own_rule(tmp_path, name):
    text, expected = FILES[name]
    (tmp_path / name).write_text(text)
    assert list(read_ranges(tmp_path / name)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "2\t5\t1.23E+08\n",
        "2\t0\n",
        "chr start\n2 5\n",
        "@HD\n2\t0\t5\t+\ta\n",
        "1 2 5 20\n2 2 30 35\n3 2 40 45\n",
    ],
)
def test_what_cannot_be_so_is_refused(tmp_path, text):
    (tmp_path / "ranges").write_text(text)
    with pytest.raises(InputError, match="ranges, line"):
        list(read_ranges(tmp_path / "ranges"))


@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
@pytest.mark.parametrize("suffix", ["bam", "cram"])
@pytest.mark.parametrize("more", [{}, {"gvcf": True}])
def test_with_nothing_left_the_result_is_empty(tmp_path, suffix, more):
    case = genotyped_case(tmp_path, "1", {100: "GG"})
    (empty := tmp_path / "empty.bed").touch()
    (whole := tmp_path / "whole.bed").write_text("1\t0\t400\n")
    for indexed in (False, True):
        for options in ({"targets": empty}, {"region": "1:50-150", "mask": whole}):
            vcf = vcf_of(case.converted(suffix, indexed=indexed), case.fasta, **options, **more)
            assert vcf.splitlines()[-1].startswith(b"#CHROM")


REMARKS = [
    "# lifted from hg19 to hg38, chr prefix removed",
    "#0-based",
    "#chr\tstart\tend_pos",
    "# chr position",
]


@pytest.mark.parametrize(
    ("name", "remark"),
    [*itertools.product(["a.bed", "a.txt"], REMARKS), ("a.bed", "#CHROM\tPOS\tEND")],
)
def test_a_remark_does_not_change_a_bed_file(tmp_path, name, remark):
    (tmp_path / name).write_text(f"{remark}\n2\t5\t20\n")
    assert list(read_ranges(tmp_path / name)) == RANGES[:1]
