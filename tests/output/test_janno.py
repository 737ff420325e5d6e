import csv

import pytest

from streamcall import StreamcallWarning
from tests.helpers.running import qc_of, vcf_of


def write(male, prefix, **more):
    given = {"alleles": male.panel, "frequencies": male.panel, "contamination": 0.1}
    vcf_of(
        male.bam, male.fasta, method="random-base", eigenstrat=prefix, plink=prefix, **given, **more
    )
    with prefix.with_suffix(".janno").open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_it_agrees_with_the_genotypes_and_the_checks(male, tmp_path):
    (found,) = write(male, tmp_path / "out", sample='a "b"', population="Bell Beaker")
    (row,) = qc_of(male.bam, male.fasta, alleles=male.panel, frequencies=male.panel)
    assert (
        [*found.values()][:3]
        == (tmp_path / "out.ind").read_text().split()
        == ['a_"b"', "M", "Bell_Beaker"]
    )
    assert (tmp_path / "out.fam").read_text().split()[4] == "1"
    genotypes = (tmp_path / "out.geno").read_text().split()
    assert int(found["Nr_SNPs"]) == len(genotypes) - genotypes.count("9")
    assert float(found["Coverage_on_Target_SNPs"]) == pytest.approx(row.listed_depth, rel=1e-3)
    numbers = [float(found[name]) for name in ("Damage", "Contamination")]
    assert numbers == pytest.approx([row.damage_5p, row.contamination], abs=0.02)
    assert [found[name] for name in ("UDG", "Library_Built", "Genotype_Ploidy")] == [
        "minus",
        "ds",
        "haploid",
    ]


def test_a_file_with_the_users_own_facts_is_kept(male, tmp_path):
    write(male, tmp_path / "out", population="first")
    assert write(male, tmp_path / "out", population="second")[0]["Group_Name"] == "second"
    (path := tmp_path / "out.janno").write_text(path.read_text().replace("Note", "Note\tSite"))
    with pytest.warns(StreamcallWarning, match="has facts of your own"):
        assert write(male, tmp_path / "out", population="third")[0]["Group_Name"] == "second"
