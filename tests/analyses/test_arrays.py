import numpy as np
import pytest

import streamcall
from tests.helpers.running import TRUE_DAMAGE, parse_vcf, simulate, vcf_of

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")


@pytest.fixture(scope="module")
def reads(tmp_path_factory):
    settings = {"length": 6000, "contigs": 2, "samples": 3, "depth": 4, "theta": 0.01}
    return simulate(tmp_path_factory.mktemp("arrays"), indel_rate=0.003, **settings)


def numbers(text):
    return [np.nan if one == "." else float(one) for one in text.split(",")]


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"indels": True, "haploid": "chr2"},
        {"all_sites": True, "region": "chr2:1-300", "buffer_size": 5000},
        {"alleles": True},
        {"alleles": True, "indels": True},
        {"method": "gatk", "ploidy": 3, "indels": False},
    ],
)
def test_the_arrays_hold_the_vcf(reads, given):
    given = given | {"pmd": TRUE_DAMAGE} | ({"alleles": reads.truth} if "alleles" in given else {})
    records = parse_vcf(vcf_of(reads.bam, reads.fasta, format_fields="GT,DP,AD,GQ,PL", **given))
    batches = [*streamcall.call_arrays(reads.bam, reference=reads.fasta, **given)]
    rows = [(batch, row) for batch in batches for row in range(len(batch.positions))]
    assert len(records) > 50 and len({one.likelihoods.shape[1:] for one in batches}) == 1
    for record, (batch, row) in zip(records, rows, strict=True):
        assert (batch.contig, batch.positions[row]) == record[:2]
        assert [*filter(None, batch.alleles[row])] == record.alleles
        quality = np.nan if record.quality is None else record.quality
        assert batch.quality[row] == pytest.approx(quality, abs=0.51, rel=1e-3, nan_ok=True)
        for column, sample in enumerate(record.samples):
            genotype = [
                "." if one == -1 else str(one) for one in batch.genotypes[row, column] if one > -2
            ]
            assert "/".join(genotype) == sample["GT"]
            if "." not in sample["GT"]:
                own = batch.likelihoods[row, column]
                assert -10 * own[~np.isnan(own)] == pytest.approx(numbers(sample["PL"]), abs=0.51)
                assert [one for one in batch.allele_depths[row, column] if one >= 0] == numbers(
                    sample["AD"]
                )
                found = batch.depth[row, column], batch.genotype_quality[row, column]
                assert found == (int(sample["DP"]), int(sample["GQ"]))


def test_a_gvcf_is_refused_at_once():
    with pytest.raises(streamcall.UsageError, match="leave it out for arrays"):
        streamcall.call_arrays("x.bam", reference="x.fa", gvcf=True)
