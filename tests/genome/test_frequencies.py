import contextlib
import gzip
import itertools

import pytest

from streamcall import InputError, StreamcallWarning
from streamcall.genome import regions
from streamcall.genome.contigs import LAST_LOCUS, POSITION_MASK, Contigs
from streamcall.genome.panel.frequencies import Frequencies

VCF = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n"


@pytest.fixture
def read(tmp_path):
    def snps(text, name="NC_000023.10"):
        (path := tmp_path / "known.gz").write_bytes(gzip.compress(text.encode()))
        contigs = Contigs([("1", 1000), (name, 1000)])
        with contextlib.ExitStack() as files:
            everywhere, _ = regions.select(contigs, (), None, None)
            table = Frequencies(path, contigs, everywhere, files, {1: "X"}).snps(0, LAST_LOCUS)
        assert contigs.names == ["1", name]
        return [
            (
                int(one["locus"] & POSITION_MASK) + 1,
                "".join("ACGT"[base] for base in one["alleles"][:2]),
                round(float(one["frequencies"][0]), 3),
            )
            for one in table
        ]

    return snps


@pytest.mark.parametrize("name", ["chrX", "NC_000023.10"])
@pytest.mark.parametrize(
    "text",
    [
        VCF + "X\t10\t.\tA\tG\t.\t.\tEUR_AF=0.9;AF=0.25\nX\t15\t.\tA\tG,T\t.\t.\tAF=0.1,0.2\n"
        "X\t16\t.\tA\tGG\t.\t.\tAF=0.1\nX\t17\t.\tA\tG\t.\t.\t.\nX\t20\t.\tC\tA\t.\t.\tAF=5e-1\n",
        "X 10 A G 0.25\nX 20 C A .5\nX 30 C A NA\nother 5 A C 0.1\n",
        "CHROM,POS,ID,REF,ALT,N,AF\r\nX,20,b,C,A,7,0.5\r\nX,10,a,A,G,7,0.25\r\n",
        "chromo\tposition\tmajor\tminor\tref\tknownEM\tnInd\nX\t10\tA\tG\tA\t0.25\t9\nX\t20\tC\tA\tC\t0.5\t9\n",
        # ANGSD's: from 0, not sorted, with a strand, and with alleles that are no bases.
        "19\tT\t0.5\t-\tG\n9\tG\t0.25\t+\tA\n50\t-\t0.1\t+\tA\n",
    ],
)
def test_every_format_gives_the_same(read, text, name):
    assert read(text, name) == [(10, "AG", 0.25), (20, "CA", 0.5)]


def as_vcf(rows):
    return VCF + "".join("X\t10\t.\t{}\t{}\t.\t.\tAF={}\n".format(*row.split()) for row in rows)


def as_table(rows):
    return "#CHROM POS REF ALT ALT_FREQS\n" + "".join(f"chrX 10 {row}\n" for row in rows)


@pytest.mark.parametrize("written", [as_vcf, as_table])
@pytest.mark.parametrize(
    ("rows", "is_used"),
    [
        (["A C 6e-06", "A G 0.25", "A T 0.01"], True),
        (["A AT 0.5", "A G 0.25", "ACC A 0.3"], True),
        (["A G 0.25", "A G 0.25", "A T ."], True),
        (["A C,G 0,0.25"], True),
        (["A G,C 0.25,6e-06", "A T 0.001"], True),
        (["A AT,*,C,ATT,G 0.4,0.1,.,0.01,0.25"], True),
        (["ACC A,GCC,GTC 0.3,0.25,0.4"], True),
        (["A G 0.25", "A T 0.2"], False),
        (["A C,G 0.03,0.25", "A T 0.03"], False),
        (["A C,T 0.5", "A G 0.25"], True),
    ],
)
def test_a_sites_alleles_may_be_in_any_rows(read, written, rows, is_used):
    for order in itertools.permutations(rows):
        assert read(written(order)) == [(10, "AG", 0.25)] * is_used


@pytest.mark.parametrize("name", ["knownEM", "unknownEM", "PPmaf", "phat", "knownBFGS"])
def test_each_of_angsds_estimates(read, name):
    heading = f"chromo position major minor ref anc {name} pK-EM nInd\n"
    rows = "X 10 A G G A 0.250000 1.0e-09 9\nX 20 C A C N -nan 1.0 0\n"
    assert read((heading + rows).replace(" ", "\t")) == [(10, "AG", 0.25)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("X 10 A G 0.2\nX 20 C A 0,1\n", "line 2: its frequency"),
        ("X 10 A G 0.2\nX 20 C A 25\n", "line 2: its frequency is not a number from 0 to 1"),
        ("X 10 A G 0.2\nX 20 C A 0,25\n", "line 2: its frequency"),
        ("X 10 A G 0.2\nX 20 C A -0.2\n", "line 2: its frequency"),
        ("X 10 A G 0.2\nX 20 C A about0.2\n", "line 2: its frequency"),
        ("X 10 A G\n", "line 1: has no column that is plainly ALT's frequency"),
        ("chrom pos ref alt MAF\nX 10 A G 0.1\n", "has no column that is plainly"),
        (VCF + "X\t10\t.\tA\tG\t.\t.\tDP=4\n", "has no INFO/AF"),
        ("X 2000 A G 0.2\n", "genome build"),
    ],
)
def test_what_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_file_of_other_contigs_only_warns(read):
    with pytest.warns(StreamcallWarning, match="no frequency is used"):
        assert read("7 10 A G 0.2\n") == []


def test_so_does_a_table_without_alt(read):
    with pytest.warns(StreamcallWarning, match="no row is a SNP"):
        assert read("CHROM POS REF AF\nX 10 A 0.2\n") == []
