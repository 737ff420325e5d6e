"""An --ancestral that is out of step with the reference is refused, and a true outgroup is not."""

import random

import numpy as np
import pytest

import streamcall
from tests.helpers.making import Read, fasta_text, random_sequence, write_case
from tests.helpers.running import vcf_of, warnings_in

LENGTHS = {"chr1": 60_000, "chr2": 30_000, "bit": 500, "chrM": 3000}
CONTIGS = {name: random_sequence(length, name) for name, length in LENGTHS.items()}


def diverged(bases, rate, letters="ACGT"):
    rng, old = np.random.default_rng(len(letters)), np.array([*bases])
    return "".join(np.where(rng.random(len(old)) < rate, rng.choice([*letters], len(old)), old))


def shifted(bases, start=0):
    return bases[:start] + bases[start + 1 :] + "A"


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    reads = [
        Read(at + 1, bases[at : at + 100], contig=name, tags=("MD:Z:100",))
        for name, bases in CONTIGS.items()
        for at in range(0, len(bases) // 20 - 100, 100)
    ]
    return write_case(tmp_path_factory.mktemp("ancestor"), CONTIGS, reads)


@pytest.fixture
def given(tmp_path):
    def options(**changed):
        (tmp_path / "old.fa").write_text(fasta_text(CONTIGS | changed))
        return {"profile": "none", "sfs": tmp_path / "sfs", "ancestral": tmp_path / "old.fa"}

    return options


@pytest.mark.parametrize(
    "change",
    [
        lambda bases: random_sequence(len(bases)),
        shifted,
        lambda bases: bases[::-1],
        lambda bases: shifted(bases, 26_000),
        lambda bases: diverged(shifted(bases), 0.98, "N").lower(),
    ],
    ids=["unrelated", "shifted", "reversed", "its end shifted", "shifted and nearly all N"],
)
def test_one_long_contig_that_does_not_fit_is_refused_before_the_pass(case, given, change):
    options = given(chr2=change(CONTIGS["chr2"]))
    with pytest.raises(streamcall.InputError, match=r"old.fa: in stretches of chr2, [67]\d% of"):
        next(streamcall.call(case.sam, reference=case.fasta, **options))


@pytest.mark.parametrize(
    "change",
    [
        lambda bases: diverged(bases, 0.4),
        lambda bases: diverged(diverged(bases, 0.1), 0.9, "N-.").lower(),
        lambda bases: "N" * len(bases),
        lambda bases: bases[:9000] + random_sequence(1000) + bases[10_000:],
    ],
    ids=["distant", "mostly unknown", "all unknown", "one misaligned stretch"],
)
def test_a_true_outgroup_passes(case, given, change):
    options = given(chr2=change(CONTIGS["chr2"]), chrM=shifted(CONTIGS["chrM"]))
    assert not [one for one in warnings_in(case.sam, case.fasta, **options) if "old.fa" in one]


@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
def test_only_the_sites_in_use_count(case, given, tmp_path):
    options = given(chr2=shifted(CONTIGS["chr2"], 15_000))
    assert vcf_of(case.sam, case.fasta, region=["chr1", "chr2:1-10000"], **options)
    with pytest.raises(streamcall.InputError, match="stretches of chr2"):
        vcf_of(case.sam, case.fasta, region="chr2:20001-20300", **options)
    bases, sites = [*CONTIGS["chr1"]], random.Random(0).sample(range(2500), 200)
    for site in sites:
        bases[site] = "CATG"["ACGT".index(bases[site])]
    (tmp_path / "derived.bed").write_text("".join(f"chr1\t{at}\t{at + 1}\n" for at in sites))
    options = given(chr1="".join(bases))
    assert vcf_of(case.sam, case.fasta, targets=tmp_path / "derived.bed", **options)


def test_a_small_scaffold_that_does_not_fit_is_a_warning(case, given):
    found = warnings_in(case.sam, case.fasta, **given(bit=shifted(CONTIGS["bit"])))
    assert any("in stretches of bit" in one for one in found)


@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
@pytest.mark.parametrize("output", ["sfs", "saf"])
def test_without_a_fasta_the_md_tags_show_it(case, given, tmp_path, output):
    options = given(chr2=shifted(CONTIGS["chr2"])) | {"sfs": None, output: tmp_path / "x"}
    messages = set()
    for size in (500, 100_000):
        with pytest.raises(streamcall.InputError, match="stretches of chr2") as caught:
            vcf_of(case.sam, None, buffer_size=size, **options)
        messages.add(str(caught.value))
    assert len(messages) == 1 and [path.name for path in tmp_path.iterdir()] == ["old.fa"]
    assert vcf_of(case.sam, None, **given(chr2=diverged(CONTIGS["chr2"], 0.3)))
