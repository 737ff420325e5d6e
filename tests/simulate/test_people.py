import collections

import pysam
import pytest

from streamcall import UsageError
from streamcall.simulate.settings import SimulationSettings
from tests.helpers.libraries import mismatches
from tests.helpers.running import parse_vcf


def test_copies_and_the_contaminants_share(male):
    bases, changed = collections.Counter(), collections.Counter()
    with pysam.AlignmentFile(male.bam) as bam:
        for read in bam:
            bases[read.reference_name, read.query_name[0]] += read.query_length
            if read.reference_name == "chrX":
                changed[read.query_name[0]] += len(mismatches(read))
    for contig, depth in {"chr1": 4, "chrX": 2, "chrY": 2}.items():
        found = [bases[contig, origin] / 150_000 for origin in "ms"]
        assert found == pytest.approx([0.9 * depth, 0.1 * depth], abs=0.01)
    assert changed["s"] / bases["chrX", "s"] < 0.008 < 0.015 < changed["m"] / bases["chrX", "m"]


def test_the_truth_is_the_samples_and_the_panel_is_its_populations(male):
    truth = {(one.contig, one.position): one.GT for one in parse_vcf(male.truth.read_text())}
    assert {(site[0], one) for site, one in truth.items() if site[0] in ("chr1", "chrX")} == {
        ("chr1", "0/1"),
        ("chr1", "1/1"),
        ("chrX", "1"),
    }
    with pysam.VariantFile(male.panel) as panel:
        pairs = [
            (one.info["AF"][0], truth.get(("chr1", one.pos), "").count("1"))
            for one in panel
            if one.chrom == "chr1"
        ]
    for is_common in (False, True):
        shares, copies = zip(*(pair for pair in pairs if (pair[0] > 0.4) == is_common), strict=True)
        assert sum(copies) / 2 == pytest.approx(sum(shares), rel=0.12)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"karyotype": "XY"}, "--contigs 3"),
        ({"karyotype": "YY", "contigs": 3}, "must be XX or"),
        ({"contamination": 0.1, "samples": 2}, "does not go with"),
    ],
)
def test_what_is_refused(given, message):
    with pytest.raises(UsageError, match=message):
        SimulationSettings(**given)
