import itertools
import json

import numpy as np
import pytest

from streamcall.checks import homozygosity
from streamcall.config.commands import make_options
from streamcall.genome.contigs import Contigs
from streamcall.pipeline.run import Run
from streamcall.summaries.local_heterozygosity import RATES, WINDOW, WINDOW_ROW, LocalHeterozygosity
from tests.helpers import pedigrees
from tests.helpers.analyses import fasta_records, table_rows
from tests.helpers.making import Read, fasta_text, random_sequence, write_case
from tests.helpers.running import (
    TRUE_DAMAGE,
    need_package,
    parse_vcf,
    simulate,
    vcf_of,
    warnings_in,
)
from tests.helpers.shards import gathered_and_whole

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
RUN = (620_000, 1_520_000)


@pytest.fixture(scope="module")
def inbred(tmp_path_factory):
    folder, bases = tmp_path_factory.mktemp("inbred"), random_sequence(2_500_000)
    (folder / "ref.fa").write_text(fasta_text({"chr1": bases}))
    people = pedigrees.write_inbred(folder / "people.vcf", "chr1", bases, RUN, seed=1)
    reads = simulate(folder, reference=folder / "ref.fa", haplotypes=people, depth=3)
    return reads._replace(fasta=folder / "ref.fa")


@pytest.mark.slow
def test_a_run_is_found_and_reported(inbred, tmp_path):
    vcf_of(inbred.bam, inbred.fasta, roh=tmp_path / "out", stats=tmp_path / "stats")
    (row,) = table_rows(tmp_path / "out")
    assert (int(row["start"]), int(row["end"])) == pytest.approx(RUN, abs=2 * WINDOW)
    found = json.loads((tmp_path / "stats").read_text())["samples"][0]["roh"]
    assert found["share"] == pytest.approx(0.36, abs=0.05) and len(found["runs"]) == 1
    assert found["heterozygosity_outside"] == pytest.approx(0.001, rel=0.15)


@pytest.mark.slow
def test_the_page_marks_a_run(inbred, tmp_path):
    need_package("matplotlib")
    vcf_of(
        inbred.bam, inbred.fasta, pmd=TRUE_DAMAGE, roh=tmp_path / "out", report=tmp_path / "page"
    )
    assert "Runs of homozygosity hold 3" in (tmp_path / "page").read_text()


@pytest.mark.slow
def test_shards_give_the_runs_of_one_pass(inbred, tmp_path):
    given = {"reference": str(inbred.fasta), "pmd": TRUE_DAMAGE, "window": 410_000, "roh": "out"}
    found, expected = gathered_and_whole(inbred.bam, given, 820_000, tmp_path)
    assert found == expected and found["out"].count(b"\n") == 2


@pytest.mark.slow
@pytest.mark.bounds
@pytest.mark.parametrize("given", [{"haploid": "chr1"}, {"chromosomes": "X=chr1"}])
def test_only_diploid_autosomes_count(inbred, tmp_path, given):
    given = given | {"pmd": TRUE_DAMAGE, "roh": tmp_path / "out", "region": "chr1:1-1200000"}
    found = warnings_in(inbred.bam, inbred.fasta, **given)
    assert table_rows(tmp_path / "out") == [] and any(
        "homozygosity are unknown" in one for one in found
    )


@pytest.mark.parametrize("buffer_size", [100, 1 << 20])
def test_a_windows_likelihood_follows_the_formula(tmp_path, buffer_size):
    """Ten good reads of the reference at 5 sites, and a plain heterozygote at another."""
    reads = [Read(1, "AAAAA" + "AG"[at % 2], quality=40) for at in range(10)]
    case = write_case(tmp_path, {"chr1": "A" * 500_000}, reads)
    given = {"reference": case.fasta, "profile": "none", "roh": tmp_path / "out"}
    with Run(
        case.sam, make_options("call", given | {"buffer_size": buffer_size}), use_md=True
    ) as run:
        list(run.vcf(""))
    (window,) = run.summaries[LocalHeterozygosity].windows(0)
    of_reference = 1 - RATES + np.minimum(RATES, 1.6 * 0.001) / 2  # at a distance of 0.001
    expected = 5 * np.log(of_reference + RATES / 2**10) + np.log(RATES)
    assert window["sites"] == 6
    np.testing.assert_allclose(np.diff(window["logs"]), np.diff(expected), atol=1e-3)


def test_posteriors_are_the_sum_over_all_paths():
    evidence, is_first = np.random.default_rng(1).normal(2, 3, 8), np.arange(8) % 5 == 0
    enter, leave = homozygosity._ENTER, homozygosity._LEAVE
    moves, paths = (
        [[1 - enter, enter], [leave, 1 - leave]],
        np.array([*itertools.product((0, 1), repeat=8)]),
    )
    weights = np.exp(paths @ evidence) * [
        np.prod(
            [
                (leave, enter)[path[at]] if is_first[at] else moves[path[at - 1]][path[at]]
                for at in range(8)
            ]
        )
        for path in paths
    ]
    np.testing.assert_allclose(
        homozygosity._posteriors(evidence, is_first), weights @ paths / weights.sum()
    )


@pytest.mark.parametrize(
    ("seen", "rate", "note"),
    [
        (50_000, 1e-3, ""),
        (500, 1e-3, "may be missed"),
        (30, 1e-3, "too low"),
        (50_000, 0, "next to no"),
    ],
)
def test_thin_windows_weigh_little(seen, rate, note):
    """In each window, so many sites have a known genotype."""
    windows = np.zeros(4000, WINDOW_ROW)
    events = np.random.default_rng(1).poisson(seen * rate, len(windows))
    windows["start"], windows["sites"] = np.arange(len(windows)) * WINDOW, seen
    windows["logs"] = np.outer(events, np.log(RATES)) - seen * RATES
    runs = homozygosity.find_runs(windows, Contigs([("1", 200_000_000)]), rate)
    assert runs.stretches == [] and note in runs.note and bool(note) == bool(runs.note)
    assert np.isnan(runs.share) == (note in ("too low", "next to no"))


@pytest.mark.slow
@pytest.mark.bounds
def test_psmcfa_marks_the_true_heterozygotes(tmp_path):
    reads = simulate(tmp_path, length=100_100, contigs=2, depth=25, heterozygosity=0.003)
    (tmp_path / "mask").write_text("chr1\t1005\t1300\nchr2\t9000\t50050\n")
    given = {"pmd": TRUE_DAMAGE, "psmcfa": tmp_path / "out", "mask": tmp_path / "mask"}
    assert not any("PSMC" in one for one in warnings_in(reads.bam, reads.fasta, **given))
    ((name, found),) = fasta_records(tmp_path / "out").items()
    true = [one for one in parse_vcf(reads.truth.read_text()) if one.contig == name == "chr1"]
    bins = {(one.position - 1) // 100 for one in true if len(set(one.bases)) == 2}
    expected = ["N" if at in (10, 11, 12) else "TK"[at in bins] for at in range(501)]
    assert (
        found[10:13] == "NNN" and sum(map(str.__ne__, found, expected)) <= 3 and len(found) == 501
    )
    vcf_of(reads.bam, reads.fasta, buffer_size=100_000, threads=3, **given)
    assert fasta_records(tmp_path / "out") == {"chr1": found}
    assert any(
        "too low for PSMC" in one
        for one in warnings_in(reads.bam, reads.fasta, max_depth=8, **given)
    )
