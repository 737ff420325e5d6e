"""`streamcall atlas` against the output of ATLAS 0.9.9. Skipped where the data is absent."""

import gzip

import pytest

from tests.helpers.running import cli, parse_vcf

pytestmark = pytest.mark.slow


def test_calls_equal_those_of_atlas(data, tmp_path):
    golden = data / "error_models/atlas099_run/golden"
    result = cli(
        *("atlas", "task=call", "method=MLE", "printAll", "out=s2"),
        *(f"bam={golden}/s2.bam", f"fasta={golden}/s2.fasta"),
        *(f"pmdFile={golden}/s2_PMD_input.txt", f"recal={golden}/s2_recalibrationEM.txt"),
        cwd=tmp_path,
    )
    assert result.returncode == 0, result.stderr
    ours, theirs = (
        parse_vcf(gzip.decompress((folder / "s2_MaximumLikelihood.vcf.gz").read_bytes()))
        for folder in (tmp_path, golden)
    )
    assert len(theirs) == 4964
    assert [(one.position, one.DP, one.GQ, one.info, list(one.samples[0])) for one in ours] == [
        (one.position, one.DP, one.GQ, one.info, list(one.samples[0])) for one in theirs
    ]
    # No two genotypes tie here. The ALT of a 0/0 site often does, so it is not compared.
    assert [one.bases for one in ours] == [one.bases for one in theirs]
