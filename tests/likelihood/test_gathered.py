"""The kernel for scattered sites must give the very bits of the one that goes by block."""

import numpy as np
import pytest

from streamcall.likelihood import engine, gathered
from streamcall.likelihood.uncertain_sites import compute_by_block
from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import lines_of, simulate


@pytest.fixture
def compared(monkeypatch):
    """Runs both kernels on each tile that suits, and collects the rows and the candidates."""
    found, compute = [], gathered.compute_gathered

    def both(pileup, tables, wanted, contaminant, out):
        ours, theirs = (engine.Found(*map(np.zeros_like, out)) for _ in range(2))
        counts = compute_by_block(pileup, tables, wanted, contaminant, theirs)
        assert compute(pileup, tables, wanted, contaminant, ours) == counts
        for one, other in zip(ours, theirs, strict=True):
            np.testing.assert_array_equal(one, other)
        found.append(counts)
        return compute(pileup, tables, wanted, contaminant, out)

    monkeypatch.setattr(gathered, "compute_gathered", both)
    return found


@pytest.mark.parametrize(
    ("depth", "options"),
    [
        (13, {"profile": "half-udg"}),
        (9, {"profile": "single-stranded", "method": "mle", "min_baseq": 0}),
        (1.5, {"profile": "double-stranded"}),
        (3, {"profile": "double-stranded", "contamination": 0.2}),
        (40, {"profile": "half-udg", "contamination": 0.05}),
        (70, {"profile": "double-stranded", "buffer_size": 30_000}),
    ],
)
def test_damaged_reads_with_gaps(tmp_path, compared, depth, options):
    settings = {"heterozygosity": 0.01, "indel_rate": 0.002, "length_sd": 12, "read_groups": 2}
    reads = simulate(
        tmp_path, length=max(6000, int(30_000 / depth)), depth=depth, min_quality=2, **settings
    )
    lines_of(reads.bam, reads.fasta, **options)
    rows, candidates = np.sum(compared, axis=0)
    assert candidates > 40 and (rows > 500 or "method" in options)


def test_a_deep_pile_and_an_unknown_reference(tmp_path, compared):
    bases = random_sequence(40)
    reads = [Read(1, bases if copy % 3 else bases[::-1]) for copy in range(700)]
    case = write_case(tmp_path, bases[:10] + "NNN" + bases[13:], reads)
    assert len(lines_of(case.sam, case.fasta, profile="double-stranded", keep_misaligned=True)) > 15
    assert len(compared) > 0


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({"depth": 20, "paired": True, "fragment_length": 70}, {}),
        ({"depth": 20}, {"method": "maq-independent", "profile": "none"}),
    ],
    ids=["overlapping mates", "capped by mapping quality"],
)
def test_other_tiles_go_by_block(tmp_path, compared, settings, options):
    reads = simulate(tmp_path, length=5000, heterozygosity=0.01, **settings)
    assert lines_of(reads.bam, reads.fasta, **{"profile": "double-stranded"} | options)
    assert compared == []
