"""Handwritten gVCFs, in the forms that GATK and its kin write."""

import gzip
import itertools

import numpy as np
import pysam
import pytest

import streamcall
from tests.helpers.running import cli, error_of, lines_of, parse_vcf, vcf_of, warnings_in

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
SEQUENCE = "ACGTTGCAAC" * 30
HEADER = (
    "##fileformat=VCFv4.2\n"
    '##ALT=<ID=NON_REF,Description="Any other allele">\n'
    '##INFO=<ID=END,Number=1,Type=Integer,Description="">\n'
    '##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
    '##FORMAT=<ID=PGT,Number=1,Type=String,Description="">\n'
    '##INFO=<ID=DP,Number=1,Type=Integer,Description="">\n'
    '##INFO=<ID=BLOCK_END,Number=1,Type=Integer,Description="">\n'
    + "".join(
        f'##FORMAT=<ID={key},Number=.,Type=Integer,Description="">\n'
        for key in ("AD", "DP", "GQ", "MIN_DP", "PL", "SB")
    )
    + "##contig=<ID=one,length=300>\n##contig=<ID=two,length=300>\n"
    "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{}\n"
)


@pytest.fixture
def fasta(tmp_path):
    (path := tmp_path / "ref.fa").write_text(f">one\n{SEQUENCE}\n>two\n{SEQUENCE}\n")
    return path


def block(start, end, phreds="0,30,450", depth=10, contig="one"):
    genotype = "0/0" if phreds.count(",") > 1 else "0"
    sample = f"GT:DP:GQ:MIN_DP:PL\t{genotype}:{depth}:30:{depth}:{phreds}"
    return f"{contig}\t{start}\t.\t{SEQUENCE[start - 1]}\t<NON_REF>\t.\t.\tEND={end}\t{sample}"


def variant(start, ref, alts, depths, phreds, mark="."):
    assert SEQUENCE.startswith(ref, start - 1)
    sample = f"GT:AD:GQ:PGT:PL:SB\t0/1:{depths}:99:0|1:{phreds}:1,2,3,4"
    return f"one\t{start}\t.\t{ref}\t{alts},<NON_REF>\t50\t{mark}\tDP=9;BLOCK_END=7\t{sample}"


def write(fasta, *samples):
    paths = [fasta.with_name(f"s{number}.g.vcf") for number in range(len(samples))]
    for path, lines in zip(paths, samples, strict=True):
        path.write_text(HEADER.format(path.name[:2]) + "".join(line + "\n" for line in lines))
    return paths


def called(fasta, *samples, **options):
    given = {"method": "gatk"} | options
    return parse_vcf(vcf_of(write(fasta, *samples), fasta, **given))


def genotypes(record):
    return [one["GT"] for one in record.samples]


HET = variant(11, "A", "G", "5,5,0", "150,0,150,170,160,320")
WITH_SNP = [block(1, 10), HET, block(12, 300)]


def test_non_ref_stands_in_for_the_alleles_that_a_sample_did_not_see(fasta):
    other = [variant(11, "A", "T", "0,8,0", "300,24,0,310,25,330"), block(12, 300)]
    empty = [block(1, 300, "0,0,0", 0)]
    (record,) = called(fasta, WITH_SNP, other, [block(1, 300)], empty)
    assert record.alleles == ["A", "G", "T"]
    assert genotypes(record) == ["0/1", "2/2", "0/0", "./."]
    assert [record.sample(column).PL for column in range(3)] == [
        [150, 0, 150, 170, 160, 320],
        [300, 310, 330, 24, 25, 0],
        [0, 30, 450, 30, 450, 450],
    ]
    assert [one["AD"] for one in record.samples[:3]] == ["5,5,0", "0,0,8", "10,0,0"]


@pytest.mark.parametrize("seed", range(3))
def test_any_order_of_alleles_gives_the_likelihoods_that_a_plain_merge_does(fasta, seed):
    rng, samples, stored = np.random.default_rng(seed), [[], [], []], {}
    for position, (column, lines) in itertools.product(range(1, 300, 7), enumerate(samples)):
        ref = SEQUENCE[position - 1]
        alts = [*rng.permutation([*{*"ACGT"} - {ref}])[: rng.integers(1, 3)]]
        pairs = [(one, two) for two in range(len(alts) + 2) for one in range(two + 1)]
        phreds = dict(zip(pairs, rng.integers(1, 500, len(pairs)).tolist(), strict=True))
        stored[position, column] = [ref, *alts], phreds
        depths, listed = "3," * (len(alts) + 1) + "0", ",".join(map(str, phreds.values()))
        lines.append(variant(position, ref, ",".join(alts), depths, listed))
    records = called(fasta, *samples)
    assert len(records) > 30
    for record, column in itertools.product(records, range(3)):
        own, phreds = stored[record.position, column]
        places = [own.index(one) if one in own else len(own) for one in record.alleles]
        pairs = [(places[one], two) for at, two in enumerate(places) for one in range(at + 1)]
        expected = np.array([phreds[min(pair), max(pair)] for pair in pairs])
        assert (expected - expected.min()).tolist() == record.sample(column).PL


def test_a_record_with_a_snp_and_indels_is_taken_apart(fasta):
    mixed = variant(11, "ACG", "TCG,A", "0,6,5,0", "600,250,240,260,0,280,610,270,290,620")
    insertion = variant(11, "A", "ATT", "4,4,0", "120,0,120,130,130,250")
    under = variant(13, "G", "C", "0,7,0", "280,21,0,280,21,280")
    snp, indel, spanned = called(fasta, [mixed], [insertion, block(12, 12), under])
    assert (snp.alleles, genotypes(snp)) == (["A", "T"], ["0/1", "0/0"])
    assert (indel.alleles, genotypes(indel)) == (["ACG", "A", "ATTCG"], ["0/1", "0/2"])
    assert (spanned.position, genotypes(spanned)) == (13, ["0/.", "1/1"])


def test_spanning_deletions_and_runs_of_snps(fasta):
    deletion = variant(11, "ACG", "A", "5,5,0", "150,0,150,170,160,320")
    star = variant(12, "C", "*,T", "0,5,5,0", "400,200,190,200,0,190,400,200,200,400")
    both = variant(12, "CG", "TA", "5,5,0", "150,0,150,170,160,320")
    records = called(fasta, [deletion, star], [block(1, 11), both])
    assert [(one.position, one.alleles, genotypes(one)) for one in records] == [
        (11, ["ACG", "A"], ["0/1", "0/0"]),
        (12, ["C", "T"], ["1/.", "0/1"]),
        (13, ["G", "A"], ["0/.", "0/1"]),
    ]


def test_haploids_beside_diploids_and_blocks_of_other_tools(fasta):
    haploid = [variant(11, "A", "G", "0,4,0", "160,0,160").replace("0/1", "1")]
    reblocked = ["one\t1\t.\tA\t<NON_REF>\t.\t.\tEND=300\tGT:DP:GQ\t0/0:12:20"]
    deep_variant = ["one\t1\t.\tA\t<*>\t0\t.\tEND=300\tGT:GQ:MIN_DP:PL\t0/0:50:17:0,51,509"]
    (record,) = called(fasta, WITH_SNP, haploid, [block(1, 300, "0,90")], reblocked, deep_variant)
    assert genotypes(record) == ["0/1", "1", "0", "0/0", "0/0"]
    assert [one["PL"] for one in record.samples[1:]] == ["160,0", "0,90", "0,20,200", "0,51,509"]
    homozygote = [variant(11, "A", "G", "0,8,0", "300,24,0,310,25,330")]
    assert called(fasta, homozygote, haploid="one")[0].GT == "1"


def test_collapsed_repeats_stay_marked(fasta):
    marked = [HET.replace("\t.\tDP", "\tLow;CollapsedRepeat\tDP"), HET.replace("11", "21")]
    assert [one.filter for one in called(fasta, WITH_SNP, marked)] == ["CollapsedRepeat", "."]


def test_listed_sites_are_called_with_or_without_a_record(fasta, tmp_path):
    rows = "a one 0 11 A G\nb one 0 22 C T\nc two 0 3 G A\n"
    (sites := tmp_path / "sites.snp").write_text(rows)
    options = {"method": "mle", "alleles": sites, "eigenstrat": tmp_path / "out", "min_depth": 1}
    called(fasta, WITH_SNP, [block(1, 300)], **options)
    assert (tmp_path / "out.geno").read_text().split() == ["12", "22", "99"]
    assert (tmp_path / "out.janno").read_text().splitlines()[1].split("\t")[4:7] == [
        "2",
        "n/a",
        "n/a",
    ]


def test_every_form_of_file_and_a_region_give_the_same_records(fasta):
    lines = [*WITH_SNP, block(1, 10, contig="two"), HET.replace("one", "two")]
    (path,) = write(fasta, lines)
    expected = lines_of(path, fasta)
    pysam.tabix_index(str(path), preset="vcf", keep_original=True)
    with pysam.VariantFile(path) as text:  # noqa: SIM117
        with pysam.VariantFile(path.with_suffix(".bcf"), "wb", header=text.header) as binary:
            for record in text:
                binary.write(record)
    (windows := path.with_name("windows")).write_bytes(
        gzip.compress(path.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    )
    assert len(expected) == 2
    for one in (path.with_suffix(".vcf.gz"), path.with_suffix(".bcf"), windows):
        assert lines_of(one, fasta) == expected
        assert lines_of(one, fasta, region="two:5-20") == expected[1:]
        assert lines_of(one, fasta, region="one:1-10") == []


def test_it_warns_of_a_file_that_ends_early_and_of_long_indels(fasta):
    long = variant(21, "A", "A" + "T" * 60, "5,5,0", "150,0,150,170,160,320")
    paths = write(fasta, [*WITH_SNP, block(1, 300, contig="two")], [block(1, 20), long])
    early, too_long = warnings_in(paths, fasta, indels=True)
    assert f"after the end of {paths[1]} (at one:21)" in early and "1 alleles" in too_long
    assert warnings_in(paths, fasta, region="one:1-20") == []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:-9], "line 19: the file ends within this line"),
        (lambda text: text + block(5, 6) + "\n", "line 20: one:5 comes after one:12; sort it"),
        (lambda text: text.replace("one\t1\t", "two\t1\t"), "line 18: one:11 comes after two:1"),
        (lambda text: text.replace("one\t12", "six\t12"), "has no contig six"),
        (lambda text: text.replace("11\t.\tA", "11\t.\tC"), "line 18: its REF starts with C, but"),
        (lambda text: text.replace("=300>", "=301>"), "has 301 bases in its header, but 300"),
        (lambda text: text.replace("END=300", "END=301"), "ends past the end of one"),
        (lambda text: text.replace("END=300", "END=3"), "line 19: its END is no position"),
        (lambda text: text.replace("s1", "s0"), "its sample s0 is in"),
        (lambda text: text.replace("s1", "s1\ts2"), "has 2 samples"),
        (lambda text: text.replace("ID=NON_REF", "ID=DEL"), "is a VCF without <NON_REF>"),
        (lambda text: text.replace("150,0,150,", "150,0,x,"), "line 18: its AD, DP, GQ or PL is"),
        (lambda text: text.replace("5,5,0", "5,5,0,0"), "line 18: its AD, DP, GQ or PL is"),
        (lambda text: text.replace("\t0/1:", "\t0/1/1:"), "not that of a haploid or a diploid"),
        (lambda text: text.replace(",160,320", ""), "not that of a haploid or a diploid"),
        (lambda text: text.replace("\t50\t", "\t"), "line 18: has not the ten columns"),
        (lambda text: text.replace("one\t11", "one\t0"), "line 18: its position is no number"),
    ],
)
def test_a_faulty_file_gets_one_line(fasta, change, words):
    good, bad = write(fasta, WITH_SNP, WITH_SNP)
    bad.write_text(change(bad.read_text()))
    line = error_of(cli(good, bad, "-f", fasta, "-o", out := fasta.with_name("out.vcf")))
    assert words in line and str(bad) in line and not out.exists()


def test_a_cut_bgzipped_file_is_refused_before_any_work(fasta):
    (path,) = write(fasta, WITH_SNP)
    pysam.tabix_compress(str(path), str(packed := path.with_suffix(".gz")))
    packed.write_bytes(packed.read_bytes()[:-28])
    assert "is truncated" in error_of(cli(packed, "-f", fasta, "-r", "one:1-5"))


def test_no_change_to_a_file_crashes_a_run(fasta):
    (path,) = write(fasta, [*WITH_SNP[:2], variant(12, "CG", "*,C", "1,2,3,0", "9," * 9 + "0")])
    text, rng, outcomes = path.read_bytes(), np.random.default_rng(1), set()
    for _ in range(150):
        changed = bytearray(text)
        for at in rng.integers(text.index(b"one\t1"), len(text), 2):
            changed[at : at + rng.integers(1, 4)] = bytes([rng.choice([*b"\t\n,:;.<*/A09"])])
        path.write_bytes(changed)
        try:
            outcomes.add(bool(vcf_of(path, fasta, method="gatk")))
        except streamcall.InputError:
            outcomes.add(False)
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    "arguments",
    [
        "--method random-base",
        "--method seqem",
        "--all-sites",
        "--min-mapq 30",
        "--no-bias-correction",
        "--contamination 0.1",
        "--consensus out.fa",
        "--stats out.json",
    ],
)
def test_a_job_that_needs_reads_says_so(fasta, arguments):
    (path,) = write(fasta, WITH_SNP)
    line = error_of(cli(path, "-f", fasta, *arguments.split(), cwd=fasta.parent), 2)
    assert arguments.split()[0] in line and "needs reads" in line


def test_other_commands_and_mixed_inputs_say_what_they_need(fasta, simulated):
    (path,) = write(fasta, WITH_SNP)
    assert "this needs reads" in error_of(cli("qc", path, "-f", fasta))
    assert "give -f" in error_of(cli(path), 2)
    assert "give only reads, or only gVCFs" in error_of(cli(path, simulated.bam, "-f", fasta), 2)
