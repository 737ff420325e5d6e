import math

import pytest

from tests.helpers.running import qc_of
from tests.naive.ends import terminal_damage


@pytest.mark.parametrize(
    ("folder", "reads", "reference", "library"),
    [
        ("anc_human_halfudg_jk2067", "JK2067.bam", "ref.fa.gz", "double-stranded"),
        ("anc_human_mt_paired", "sample.bam", "ref.fa", "double-stranded"),
        ("anc_human_ss_oase", "oase_chr9_ontarget.bam", "ref.fa.gz", "single-stranded"),
        ("anc_mammoth_mt", "JK2802.bam", "ref.fa", "double-stranded"),
        ("mod_na12878_chr20_giab", "NA12878.bam", "ref.fa.gz", "unknown"),
        ("mod_silverside_lowdepth_30", "JIGA_02.bam", "ref.fa", "unknown"),
    ],
)
def test_a_row_is_sensible_or_unknown(data, tmp_path, folder, reads, reference, library):
    reads, reference = data / folder / reads, data / folder / reference
    (row,) = qc_of(
        reads, reference, frequencies=data / "hapmap_x/HapMapChrX.gz" if "human" in folder else None
    )
    five, *three = terminal_damage(reads, reference)
    assert row.library == library and row.sex == "unknown"
    assert (row.damage_5p, row.damage_3p) == pytest.approx(
        (five, three[library != "single-stranded"]), abs=1e-3
    )
    if "oase" in folder:  # whose libraries are known to be heavily contaminated
        assert row.udg == "mixed" and row.contamination_low > 0.05
    else:
        assert math.isnan(row.contamination)


def test_a_second_mitochondrion_shows_in_one_of_two_living_people(data, tmp_path):
    """In HG03478, a tenth of the reads show other alleles, as at 769, 1018 and 8206."""
    folder = data / "mod_mtdna_1000g"
    (tmp_path / "ref.fa").write_text((folder / "rCRS.fasta").read_text().replace(">rCRS", ">MT"))
    mixed, plain = qc_of(sorted(folder.glob("*.bam")), tmp_path / "ref.fa")
    assert 0.05 < mixed.contamination_mt_low < mixed.contamination_mt_high < 0.15
    assert plain.contamination_mt_low == 0 and plain.contamination_mt < 0.03
