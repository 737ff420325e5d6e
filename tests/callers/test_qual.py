"""QUAL is the phred chance that the ALT column is wrong, whatever the genotypes are."""

import numpy as np
import pytest

import streamcall
from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import call

pytestmark = pytest.mark.filterwarnings("ignore:--method seqem")

REFERENCE = random_sequence(19, 1) + "ACGTA" + random_sequence(26, 2)  # the first A is at 20
METHODS = ["bayes", "mle", "multiallelic", "gatk", "seqem", "maq", "maq-independent"]


def case_of(folder, *samples):
    """Each sample is the base that each of its reads has at position 20."""
    reads = [
        Read(1, REFERENCE[:19] + base + REFERENCE[20:], group=f"g{index}", flag=16 * (number % 2))
        for index, bases in enumerate(samples)
        for number, base in enumerate(bases)
    ]
    case = write_case(folder, REFERENCE, reads)
    header = case.header
    for index in range(len(samples)):
        header = header.replace(f"g{index}\tSM:sample", f"g{index}\tSM:s{index}")
    case.sam.write_text(header + case.body)
    (folder / "sites.tsv").write_text("chr1 20 A C\nchr1 21 C T\nchr1 22 G GAA\n")
    return case


@pytest.mark.filterwarnings("ignore:.*not SNPs")
@pytest.mark.parametrize("method", METHODS)
def test_only_a_called_alt_has_a_high_quality(tmp_path, method):
    case = case_of(tmp_path, "A" * 20, "AC" * 10)
    shown, bare, listed = (
        call(case, method=method, **more)
        for more in (
            {},
            {"no_alt_if_hom_ref": True},
            {"all_sites": False, "alleles": tmp_path / "sites.tsv"},
        )
    )
    assert shown[19].quality == bare[19].quality > 30 and listed[0].quality > 30
    assert len(shown[20].alleles) == 2 and len(bare[20].alleles) == 1
    assert shown[20].quality == listed[1].quality == 0 and bare[20].quality > 30


@pytest.mark.parametrize("method", METHODS[:4])
@pytest.mark.parametrize("ploidy", [1, 2])
def test_listed_snps_and_indels_as_arrays(tmp_path, method, ploidy):
    case = case_of(tmp_path, "A" * 20)
    given = {"method": method, "ploidy": ploidy, "indels": True, "profile": "none"}
    (batch,) = streamcall.call_arrays(
        case.sam, reference=case.fasta, alleles=tmp_path / "sites.tsv", **given
    )
    assert batch.genotypes.max() == 0
    np.testing.assert_allclose(batch.quality, [0, 0, 0], atol=0.01)


def test_the_two_meanings_are_complements(tmp_path):
    case = case_of(tmp_path, "AAAA")
    one, other = (call(case, method="mle", no_alt_if_hom_ref=bare)[19] for bare in (False, True))
    assert 10 ** (-one.quality / 10) + 10 ** (-other.quality / 10) == pytest.approx(1, abs=0.015)


def test_a_gvcf_keeps_an_uncalled_alt_at_a_low_quality(tmp_path):
    records = call(case_of(tmp_path, "AAAC"), all_sites=False, gvcf=True)
    (record,) = (one for one in records if len(one.alleles) > 2)
    assert record.GT == "0/0" and 0 < record.quality < 3


def test_thin_samples_do_not_add_up_to_a_variant(tmp_path):
    record = call(case_of(tmp_path, *"A" * 20), method="mle")[19]
    assert len(record.alleles) == 2 and record.quality is None
