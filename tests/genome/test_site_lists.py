import gzip

import pysam
import pysam.bcftools
import pytest

from streamcall import InputError, StreamcallWarning
from streamcall.genome import genome
from streamcall.genome.panel import store
from streamcall.reads.filters import ReadStatus
from tests.helpers.making import Read, pile, random_sequence, write_case
from tests.helpers.running import bcftools, call, finished_run, lines_of, parse_vcf, vcf_of

CONTIGS = {
    name: random_sequence(300, seed) for seed, name in enumerate(["chr1", "chr2", "chrX", "chrM"])
}
# Before the first read, under it, in a gap, under another, after the last; on other contigs.
PLACES = [
    ("chr1", 5),
    ("chr1", 60),
    ("chr1", 120),
    ("chr1", 210),
    ("chr1", 290),
    ("chr2", 9),
    ("chrX", 30),
    ("chrM", 7),
]
CODES = {"chr1": "1", "chr2": "2", "chrX": "23", "chrM": "90"}


def other_than(base):
    return "ACGT"["ACGT".index(base) ^ 1]


SITES = [
    (name, at, CONTIGS[name][at - 1], other_than(CONTIGS[name][at - 1])) for name, at in PLACES
]


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    changed = CONTIGS["chr1"][200:209] + SITES[3][3] + CONTIGS["chr1"][210:240]
    reads = [Read(51, CONTIGS["chr1"][50:90]), Read(130, CONTIGS["chr1"][129:160])]
    reads += [
        Read(201, changed),
        Read(201, changed),
        Read(21, CONTIGS["chrX"][20:60], contig="chrX"),
    ]
    return write_case(tmp_path_factory.mktemp("listed"), CONTIGS, reads)


def table(sites):
    return "".join("{}\t{}\t{}\t{}\n".format(*site) for site in sites)


def vcf(sites):
    header = "##fileformat=VCFv4.2\n" + "".join(
        f"##contig=<ID={name}>\n" for name in dict.fromkeys(s[0] for s in sites)
    )
    header += "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n"
    return header + "".join("{}\t{}\t.\t{}\t{}\t.\t.\t.\n".format(*site) for site in sites)


def check(records):
    assert [(r.contig, r.position, *r.alleles) for r in records] == SITES
    assert [r.GT for r in records] == ["./.", "0/0", "./.", "1/1", "./.", "./.", "0/0", "./."]
    assert [r.DP for r in records] == [0, 1, 0, 2, 0, 0, 1, 0]
    assert (records[0].PL, records[1].PL, records[3].PL) == ([0, 0, 0], [0, 3, 35], [70, 6, 0])


FILES = {
    "atlas.txt": table(SITES),
    "heading.txt": "Chr Pos Ref Alt\n" + table(SITES).replace("\t", " "),
    "reordered.csv": "alt,ref,pos,chrom\r\n"
    + "".join(f'"{s[3]}",{s[2].lower()},{s[1]},{s[0]}\r\n' for s in SITES),
    "titled.txt": "My sites\n\n" + table(SITES).replace("\t", ";")[:-1],
    "shuffled.txt": table(SITES[1::2] + SITES[::2][::-1]),
    "swapped.txt": table((name.removeprefix("chr"), at, alt, ref) for name, at, ref, alt in SITES),
    "sites.vcf": vcf(SITES),
    "x.snp": "".join(f"  rs{s[1]}  {CODES[s[0]]} 0.01 {s[1]} {s[3]} {s[2]}\n" for s in SITES),
    "x.bim": "".join(
        f"{CODES[s[0]].replace('90', '26')}\trs{s[1]}\t0\t{s[1]}\t{s[2]}\t{s[3]}\n" for s in SITES
    ),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("form", ["plain", "gzip", "utf-16", "unnamed"])
def test_one_record_for_each_site_in_any_format(case, tmp_path, name, form):
    path = tmp_path / {"gzip": f"{name}.gz", "unnamed": "sites"}.get(form, name)
    content = FILES[name].encode("utf-16" if form == "utf-16" else "utf-8")
    path.write_bytes(gzip.compress(content) if form == "gzip" else content)
    check(call(case, alleles=path))


def test_bcf(case, tmp_path):
    (tmp_path / "x.vcf").write_text(vcf(SITES))
    pysam.bcftools.view(
        "-Ob", "-o", str(tmp_path / "x.bcf"), str(tmp_path / "x.vcf"), catch_stdout=False
    )
    check(call(case, alleles=tmp_path / "x.bcf"))


@pytest.fixture
def listed(tmp_path):
    def write(text, name="sites"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.parametrize("order", [1, -1])
def test_headerless_reads_in_any_contig_order(case, listed, order):
    reads = sorted(case.reads, key=lambda read: order * (read.contig == "chrX"))
    body = "".join(read.line() for read in reads)
    check(parse_vcf(vcf_of(body, case.fasta, alleles=listed(table(SITES)), buffer_size=64)))


def test_a_large_list_is_streamed_and_gives_the_same(messy, listed, monkeypatch):
    sites = [
        (name, at, base.upper(), other_than(base.upper()))
        for name, bases in messy.contigs.items()
        for at, base in enumerate(bases, 1)
        if base.upper() in "ACGT" and at % 3
    ]
    path = listed(table(sites[:99] + sites[98:]))
    options = {"alleles": path, "profile": "none", "window": 400}
    expected = lines_of(messy.sam, messy.fasta, **options)
    assert len(expected) == len(sites) + 1
    monkeypatch.setattr(store, "_BLOCK_SITES", 11)
    monkeypatch.setattr(store, "_IN_MEMORY", 100)
    monkeypatch.setattr(genome, "_SPARSE_PANEL", 0)
    assert lines_of(messy.converted("bam"), messy.fasta, buffer_size=900, **options) == expected
    part = lines_of(messy.sam, messy.fasta, region="chr1:401-800", **options)
    assert part == [
        line for line in expected if line.startswith("chr1") and 400 < int(line.split()[1]) <= 800
    ]


def test_reads_that_touch_no_site_are_skipped(case, listed):
    run = finished_run(case.sam, reference=case.fasta, alleles=listed(table(SITES)))
    assert run.reader.filter_counts[[ReadStatus.USED, ReadStatus.OUTSIDE_REGIONS]].tolist() == [
        4,
        1,
    ]


def test_a_vcf_keeps_its_own_names_and_alleles(case, listed, tmp_path):
    """Imputation matches sites as strings."""
    sites = [(name.removeprefix("chr"), at, alt, ref) for name, at, ref, alt in SITES[:5]]
    sites += [
        ("1", 295, "AT", "A"),
        ("2", 9, SITES[5][2], ",".join("ACGT".replace(SITES[5][2], ""))),
    ]
    with pytest.warns(StreamcallWarning, match="1 sites are not SNPs"):
        text = vcf_of(case.sam, case.fasta, alleles=listed(vcf(sites)))
    records = parse_vcf(text)
    assert [(r.contig, r.position, r.alleles[0], ",".join(r.alleles[1:])) for r in records] == sites
    assert (records[1].GT, records[1].PL, records[5].GT, len(records[6].PL)) == (
        "1/1",
        [35, 3, 0],
        "./.",
        10,
    )
    assert b"##FORMAT=<ID=PL,Number=G,Type=Integer" in text
    assert bcftools("view", listed(text.decode(), "out.vcf")).stderr == ""


@pytest.mark.parametrize(
    "method", ["bayes", "mle", "allele-presence", "random-base", "majority-base"]
)
def test_a_third_allele_gives_a_missing_call_unless_it_may_be_an_error(tmp_path, listed, method):
    options = {"alleles": listed("chr1 3 A G\n"), "method": method}
    (alone,) = call(pile(tmp_path / "a", "A", "TTT"), **options)
    (mixed,) = call(pile(tmp_path / "b", "A", "TTTGG"), **options)
    (stray,) = call(pile(tmp_path / "c", "A", "TGGGG"), **options)
    assert [set(one.bases) for one in (alone, mixed, stray)] == [{"."}, {"."}, {"G"}]


def test_the_prior_at_listed_sites_lets_one_read_speak(tmp_path, listed):
    (record,) = call(pile(tmp_path, "A", "C", quality=20), alleles=listed("chr1 3 A C\n"))
    assert "C" in record.bases


def test_a_site_on_the_other_strand_is_left_uncalled(tmp_path, listed):
    with pytest.warns(StreamcallWarning, match="1 sites lack the reference's base"):
        (record,) = call(pile(tmp_path, "A", "AC"), alleles=listed("chr1 3 T C\n"))
    assert (record.alleles, record.GT) == (["T", "C"], "./.")


def test_a_contig_that_the_reference_lacks(case, listed):
    with pytest.warns(StreamcallWarning, match="lacks chrY"):
        records = call(case, alleles=listed(table([("chrY", 5, "A", "C"), *SITES])))
    check(records[:-1])
    assert (records[-1].contig, records[-1].GT) == ("chrY", "./.")


SHIFTED = [("chr1", at, base, other_than(base)) for at, base in enumerate(CONTIGS["chr1"][1:], 1)]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x", table(SHIFTED), "neither allele is the reference's base.*genome build"),
        ("x", "chr1 301 A C\n", "lists chr1:301.*genome build"),
        ("x", "scaffold1 5 A C\n", r"\(scaffold1\) is among the reads' \(chr1, chr2"),
        ("x.snp", "rs1 1 0.0 5\n", "line 1: has 4 columns"),
        ("x.snp", "1 rs1 0.0 5 A C\n", r"line 1: has the columns of a \.bim"),
        ("x", "chr1 5 A C\nchr1 x A C\n", "line 2: its position"),
        ("x", "chr1 5 A C\n\nchr1 0 A C\n", "line 3: its position"),
        ("x", "chr1 5 A C\nchr1 6 A\n", "line 2: has too few columns"),
        ("x", "chr1 5 A A\n", "line 1: lists one allele twice"),
        ("x", "chr1\t4\t5\n", "line 1: not a list of sites"),
        ("x", "", "lists no sites"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_lists(case, listed, name, text, message):
    with pytest.raises(InputError, match=message):
        call(case, alleles=listed(text, name))


def test_an_ambiguous_name_shows_both(tmp_path, listed):
    case = write_case(tmp_path, {"chrM": "ACGT", "MT": "ACGT"}, [Read(1, "ACGT", contig="MT")])
    with pytest.raises(InputError, match="90 could be the reads' chrM or MT"):
        call(case, alleles=listed("rs1 90 0 1 A C\n"))
