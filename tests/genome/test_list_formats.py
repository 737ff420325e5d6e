"""Lists of sites as other programs write them."""

import random
import warnings

import pytest

from streamcall import InputError, StreamcallWarning
from streamcall.genome.chromosome_codes import CodeReader, eigensoft_places, written_codes
from tests.helpers.making import genotyped_case
from tests.helpers.running import call, lines_of

HUMAN = [*map(str, range(1, 23)), "X", "Y", "MT"]


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return genotyped_case(
        tmp_path_factory.mktemp("lists"), "1 2 X MT", {100: "AG", 200: "GG", 300: "AT"}
    )


def called(case, folder, name, text, **options):
    (folder / name).write_text(text)
    records = call(case, alleles=folder / name, all_sites=False, **options)
    return [f"{one.contig}:{one.position}={one.bases}" for one in records]


SPELLINGS = {
    "a.bim": "2\trs1;rs2\t0\t100\tG\tA\n2\t2:200[b37]A,G\t0\t200\tG\tA\n",
    "spaces.bim": "2 a;b;c;d 0 100 G A\n2 x,y,z,w 0 200 G A\n",
    "short.bim": "2 a 100 G A\n2 b 200 G A\n",
    "more.bim": "2 a 0 100 G A note 7\n2 b 0 200 G A\n",
    "numbered.bim": "2 1 0 100 G A\n2 2 0 200 G A\n",
    "r.snp": "a 2 1e-06 1e+02 A G\nb 2 2e-06 2e+02 A G\n",
    "ending.snp": "a;;b; 2 0.0 100 A G\nb 2 0.0 200 A G\n",
    "first.snp": "a,b,c,d 2 0.0 100 A G\n       b    2  0.0   200 A G\n",
    "a.pvar": "##fileformat=PVARv1.0\n#CHROM POS ID REF ALT CM\n2 100 a;b A G 0\n2 200 . A G 0\n",
    "order.pvar": "#CHROM\tID\tPOS\tALT\tREF\n2\ta\t100\tG\tA\n2\tb\t200\tG\tA\n",
    "headless.pvar": "2 a 0 100 G A\n2 b 0 200 G A\n",
    "write.csv": '"","chr","pos","ref","alt"\n"1",2,100,"A","G"\n"2",2,2e+02,"A","G"\n',
    "write.table": '"chr" "pos" "ref" "alt"\n"1" 2 100 "A" "G"\n"2" 2 200 "A" "G"\n',
    "unnamed.table": '"V1" "V2" "V3" "V4"\n"1" 2 100 "A" "G"\n"2" 2 200 "A" "G"\n',
    "pandas.csv": ",chrom,pos,ref,alt\n0,2,100.0,A,G\n1,2,200.0,A,G\n",
    "pandas.tsv": "\tchrom\tpos\tref\talt\n0\t2\t100\tA\tG\n1\t2\t200\tA\tG\n",
    "unnamed.csv": ",0,1,2,3\n0,2,100,A,G\n1,2,200,A,G\n",
    "gaps.csv": "id,note,chr,pos,ref,alt\n,,2,100,A,G\nb,one or 2 words,2,200,A,G\n",
    "gaps.tsv": "id\tnote\tchr\tpos\tref\talt\na\t\t2\t100\tA\tG\n\ttwo words\t2\t200\tA\tG\n",
    "angsd.mafs": "chromo\tposition\tmajor\tminor\tknownEM\n2\t100\tA\tG\t0.1\n2\t200\tA\tG\t0.2\n",
    "gwas.txt": "SNP CHR BP A1 A2 P\na 2 100 G A 0.5\nb 2 200 G A 0.1\n",
    "regenie.txt": "CHROM POS ALLELE0 ALLELE1\n2 100 A G\n2 200 A G\n",
    "numpy.txt": "2 1.00E+02 A G\n2 2.000000e+02 A G\n",
    "unheaded.txt": "chr pos ref alt\n2 100 A G 0.3\n2 200 A G 0.1\n",
    "trailing.tsv": "chr\tpos\tref\talt\n2\t100\tA\tG\t\n2\t200\tA\tG\t\n",
    "pairs.tsv": "chrom pos ref major minor\n2 100 A G A\n2 200 A G A\n",
    "named.bed": "2\t99\t100\t.\tA\tG\n2\t199\t200\trs2\tA\tG\n",
    "like_vcf.pvar": "2\t100\trs1\tA\tG\n2\t200\trs2\tA\tG\n",
    "further.txt": "2 100 A G 0.5 7\n2 200 A G 0.5 9\n",
    "ancestral.txt": "2 100 A G C\n2 200 A G T\n",
    "alleles.bed": "2\t99\t100\tA\tG\n2\t199\t200\tA\tG\n",
    "annovar.txt": "2 100 100 A G\n2 200 200 A G\n",
    "glimpse.tsv": "2\t100\tA,G\n2\t200\tA,G\n",
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_gives_the_same_calls(case, tmp_path, name):
    assert called(case, tmp_path, name, SPELLINGS[name]) == ["2:100=AG", "2:200=GG"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 2 100 A G\n2 2 200 A G\n", "row number"),
        ("2 100 A G\n2 2E+02 A G\n", "line 2: its position"),
        ("2 100 A G\n2 1.23457e+08 A G\n", "line 2: its position"),
        ("2 100.5 A G\n", "line 1: its position"),
    ],
)
def test_what_might_be_misread_is_refused(case, tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        called(case, tmp_path, "list", text)


def test_unplaced_markers_are_left_out(case, tmp_path):
    text = "0 lost 0 0 G A\n1 a 0 100 G A\n1 unmapped 0 0 G A\n1 excluded 0 -200 G A\n"
    with pytest.warns(StreamcallWarning, match="3 markers are unplaced"):
        assert called(case, tmp_path, "a.bim", text) == ["1:100=AG"]


@pytest.mark.parametrize("text", ["1 300 A G,T\n", 'chr,pos,ref,alt\n1,300,A,"G,T"\n'])
def test_a_third_allele_is_called(case, tmp_path, text):
    assert called(case, tmp_path, "list", text) == ["1:300=AT"]


@pytest.mark.parametrize("method", ["bayes", "mle", "multiallelic", "gatk", "maq", "random-base"])
def test_reads_of_an_unlisted_allele_leave_the_site_uncalled(case, tmp_path, method):
    text = "1 100 A .\n1 110 A .\n1 300 A G\n"
    found = called(case, tmp_path, "list", text, method=method)
    assert [set(one.partition("=")[2]) for one in found] == [{"."}, {"A"}, {"."}]


def test_a_site_with_one_allele_is_only_as_sure_as_its_reads(case, tmp_path):
    (tmp_path / "list").write_text("1 110 A .\n")
    (record,) = call(case, alleles=tmp_path / "list", max_depth=3)
    assert (record.GT, record.GQ) == ("0/0", 49)  # 3 for each read, and 40 for the prior


def test_a_list_that_is_shifted_on_one_contig_is_refused(case, tmp_path):
    bases, other = case.contigs["1"], dict(zip("ACGT", "GTAC", strict=True))
    rows = [
        f"{contig} {at} {bases[at - 1 + shift]} {other[bases[at - 1 + shift]]}\n"
        for contig, step, shift in (("1", 1, 0), ("MT", 9, 2))
        for at in range(1, 390, step)
    ]
    with pytest.raises(InputError, match="on MT, neither allele"):
        called(case, tmp_path, "list", "".join(rows))


def test_a_contig_outside_the_region_cannot_stop_the_run(case, tmp_path):
    assert called(case, tmp_path, "list", "1 100 A G\nMT 900 A G\n", region="1") == ["1:100=AG"]


@pytest.mark.parametrize(
    ("autosomes", "codes", "expected"),
    [
        (22, "23 24 25 26 90 91", "X Y XY MT MT XY"),
        (19, "20 21 22 23", "X Y XY MT"),
        (19, "23 24 26", "X Y MT"),
        (38, "39 40 41 42", "X Y XY MT"),
        (25, "26 29", "X MT"),
        (2, "3 4 23", "3 4 X"),
    ],
)
def test_codes_follow_the_species(autosomes, codes, expected):
    reader = CodeReader([f"chr{one}" for one in range(1, autosomes + 1)])
    assert " ".join(map(reader.name_of, codes.split())) == expected


def test_written_codes():
    def codes(names, kind):
        lengths = dict.fromkeys(names, 300_000_000)
        return written_codes(lengths, kind, eigensoft_places(lengths) if kind == "snp" else {})

    assert codes(HUMAN, "bim")[-3:] == ["23", "24", "26"]
    assert codes([*HUMAN, "GL1"], "snp")[-4:] == ["23", "24", "90", "61"]
    assert codes(HUMAN[:19] + HUMAN[-3:], "bim")[-3:] == ["X", "Y", "MT"]
    assert codes(["NC_1", "chrX", "NC_2", "NC_3"], "snp") == ["1", "X", "2", "3"]
    assert codes([f"s{one}" for one in range(64)], "snp")[-5:] == ["60", "61", "61", "61", "62"]


GENOMES = [
    "chr1 chr2 chrX chrM",
    "NC_01.1 a;b HLA:1-2 X",
    "1 2 3 scaffold_9 1001 X MT",
    "s" * 40 + " t",
]


@pytest.mark.parametrize("seed", range(8))
def test_a_random_list_comes_back_through_every_writer(tmp_path, seed):
    rng, contigs = random.Random(seed), GENOMES[seed % len(GENOMES)]
    genotypes = {at: rng.choice(["AA", "AG", "GG", "AC"]) for at in range(10, 400, 10)}
    case = genotyped_case(tmp_path, contigs, genotypes)
    rows = [
        (contig, at, f"{number}" + "".join(rng.choices("rs;,:_[]/|=", k=5)), rng.choice("GGCT."))
        for number, (contig, at) in enumerate(
            (contig, at) for contig in contigs.split() for at in rng.sample([*genotypes], 12)
        )
    ]
    text = "".join("{}\t{}\t{}\tA\t{}\n".format(*row) for row in rows)
    (tmp_path / "list").write_text("#CHROM\tPOS\tID\tREF\tALT\n" + text)

    def through(sites, prefix):
        outputs = {"eigenstrat": tmp_path / prefix, "plink": tmp_path / prefix}
        with warnings.catch_warnings(action="ignore"):
            lines = lines_of(case.sam, case.fasta, profile="none", alleles=sites, **outputs)
        return lines, [
            (tmp_path / f"{prefix}.{end}").read_bytes() for end in ("snp", "geno", "bim", "bed")
        ]

    lines, files = through(tmp_path / "list", "first")
    assert sorted(tuple(line.split("\t")[:5]) for line in lines) == sorted(
        (contig, str(at), name, "A", other) for contig, at, name, other in rows
    )
    (tmp_path / "first.vcf").write_text("##fileformat=VCFv4.2\n" + "\n".join(lines) + "\n")
    for ending in ("snp", "bim", "vcf"):
        assert through(tmp_path / f"first.{ending}", "again") == (lines, files)
