import math
import zlib

import pysam
import pytest

from tests.helpers.making import Read, write_case
from tests.helpers.running import qc_of
from tests.naive.ends import terminal_damage

pytestmark = pytest.mark.slow

# None of these small sets shows a sex, each for a cause of its own.
FEW_READS = "there are too few reads to tell XY from X0"
ONLY_MT = "no contig of known length is an autosome or an X"
EMPTY_X = "X has 0.00 of the autosomes' depth"
NO_X = "no X or Z is among the sites"


@pytest.mark.parametrize(
    ("folder", "reads", "reference", "library", "why_no_sex"),
    [
        ("anc_human_halfudg_jk2067", "JK2067.bam", "ref.fa.gz", "double-stranded", FEW_READS),
        ("anc_human_mt_paired", "sample.bam", "ref.fa", "double-stranded", ONLY_MT),
        ("anc_human_ss_oase", "oase_chr9_ontarget.bam", "ref.fa.gz", "single-stranded", EMPTY_X),
        ("anc_mammoth_mt", "JK2802.bam", "ref.fa", "double-stranded", ONLY_MT),
        ("mod_na12878_chr20_giab", "NA12878.bam", "ref.fa.gz", "unknown", "no site of X is"),
        ("mod_silverside_lowdepth_30", "JIGA_02.bam", "ref.fa", "unknown", NO_X),
    ],
)
def test_a_row_is_sensible_or_unknown(data, folder, reads, reference, library, why_no_sex):
    reads, reference = data / folder / reads, data / folder / reference
    (row,) = qc_of(
        reads, reference, frequencies=data / "hapmap_x/HapMapChrX.gz" if "human" in folder else None
    )
    five, *three = terminal_damage(reads, reference)
    assert row.library == library and row.sex == "unknown"
    assert row.notes.startswith(f"sex: {why_no_sex}")
    assert (row.damage_5p, row.damage_3p) == pytest.approx(
        (five, three[library != "single-stranded"]), abs=1e-3
    )
    if "oase" in folder:  # whose libraries are known to be heavily contaminated
        assert row.udg == "mixed" and row.contamination_low > 0.05
    else:
        assert math.isnan(row.contamination)


@pytest.mark.parametrize(("copies", "karyotype"), [(1, "XY"), (2, "XX")])
def test_real_depth_tells_one_x_from_two(data, tmp_path, copies, karyotype):
    """The second half of an autosome's reads stands in for an X, with this many of its copies."""
    folder = data / "mod_na12878_chr20_giab"
    with pysam.AlignmentFile(folder / "NA12878.bam") as bam:
        mapped = [read for read in bam if not read.is_unmapped]
    first, last = mapped[0].reference_start, mapped[-1].reference_start
    half, reads = (last - first) // 2 + 1, []
    for read in mapped:
        is_x, start = divmod(read.reference_start - first, half)
        if zlib.crc32(read.query_name.encode()) % 16 < (copies if is_x else 2):
            fields = {"contig": "X" if is_x else "20", "mapq": read.mapping_quality}
            reads.append(Read(start + 1, read.query_sequence, read.cigarstring, **fields))
    with pysam.FastaFile(folder / "ref.fa.gz") as fasta:
        bases = fasta.fetch(mapped[0].reference_name, first, last + 1000)
    case = write_case(tmp_path, {"20": bases[: half + 500], "X": bases[half:]}, reads)
    (row,) = qc_of(case.sam, case.fasta, profile="none")
    assert row.sex == karyotype and row.x_rate == pytest.approx(copies / 2, rel=0.15)


def test_mates_that_count_twice_do_not_pass_for_a_second_mitochondrion(data):
    folder = data / "anc_human_mt_paired"
    (row,) = qc_of(folder / "sample.bam", folder / "ref.fa", keep_overlaps=True)
    assert math.isnan(row.contamination_mt) and "leave out --keep-overlaps" in row.notes


def test_a_second_mitochondrion_shows_in_one_of_two_living_people(data, tmp_path):
    """In HG03478, a tenth of the reads show other alleles, as at 769, 1018 and 8206."""
    folder = data / "mod_mtdna_1000g"
    (tmp_path / "ref.fa").write_text((folder / "rCRS.fasta").read_text().replace(">rCRS", ">MT"))
    mixed, plain = qc_of(sorted(folder.glob("*.bam")), tmp_path / "ref.fa")
    assert 0.05 < mixed.contamination_mt_low < mixed.contamination_mt_high < 0.15
    assert plain.contamination_mt_low == 0 and plain.contamination_mt < 0.03
