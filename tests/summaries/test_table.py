"""What holds for every summary in the table, and what the pass promises to any summary."""

import pickle
from functools import partial

import numpy as np
import pysam
import pytest

from streamcall.config.commands import make_options
from streamcall.genome.contigs import LAST_LOCUS, locus_of
from streamcall.likelihood import engine
from streamcall.pileup.observations import base_of
from streamcall.pipeline.run import Run
from streamcall.summaries import theta
from streamcall.summaries.depth import Depth
from streamcall.summaries.summary import Needs, Summary
from streamcall.summaries.table import reported_summaries
from tests.helpers.running import simulate

WINDOW = 5000
CUTS = [0, locus_of(0, 3 * WINDOW), locus_of(1), locus_of(1, WINDOW), LAST_LOCUS - 1]


@pytest.fixture(scope="module")
def reads(tmp_path_factory):
    settings = {"length": 60_000, "contigs": 2, "depth": 5, "samples": 2, "read_groups": 2}
    return simulate(tmp_path_factory.mktemp("summaries"), indel_rate=0.002, theta=0.005, **settings)


def summarise(reads, kinds, shard=None, **given):
    given = {"reference": reads.fasta, "profile": "double-stranded", "window": WINDOW} | given
    with Run(reads.bam, make_options("call", given), use_md=True, shard=shard) as run:
        run.summaries.include(*kinds)
        list(run.vcf(""))
    return run.summaries


def in_shards(reads, kinds, **given):
    """Saved and merged, as the workflow does."""
    shards = [summarise(reads, kinds, CUTS[at : at + 2], **given) for at in range(len(CUTS) - 1)]
    merged, *others = (pickle.loads(pickle.dumps(one)) for one in shards)
    for other in others:
        merged.merge(other)
    return merged


def leaves(value, path=""):
    if isinstance(value, dict | list | tuple | np.ndarray) and len(value):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {at: leaf for key, one in items for at, leaf in leaves(one, f"{path}/{key}").items()}
    return {path: value}


def results(summaries, kind):
    found = leaves([summaries[kind].result(sample_index) for sample_index in range(2)])
    assert found
    return found


def approximately(found):
    """Sums of floats may be taken in another order."""
    close = partial(pytest.approx, rel=1e-9, nan_ok=True)
    return {key: close(one) if isinstance(one, float) else one for key, one in found.items()}


@pytest.fixture(scope="module")
def usual(reads):
    return summarise(reads, reported_summaries(), threads=1)


@pytest.fixture(scope="module")
def merged(reads):
    return in_shards(reads, reported_summaries())


@pytest.fixture(scope="module")
def with_tiny_buffers(reads):
    return summarise(reads, reported_summaries(), buffer_size=3000, threads=3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", reported_summaries())
class TestEverySummary:
    def test_shards_merge_to_the_result_of_one_pass(self, usual, merged, kind):
        assert results(merged, kind) == approximately(results(usual, kind))

    def test_buffers_and_threads_change_nothing(self, usual, with_tiny_buffers, kind):
        assert results(with_tiny_buffers, kind) == approximately(results(usual, kind))

    @pytest.mark.filterwarnings("ignore:no base passed")
    def test_a_run_without_reads_has_the_same_keys(self, reads, usual, kind):
        empty = summarise(reads, [kind], min_mapq=255)
        assert empty[kind].result(0).keys() == usual[kind].result(0).keys()

    def test_it_needs_no_other_summary(self, reads, usual, kind):
        assert results(summarise(reads, [kind]), kind) == approximately(results(usual, kind))


def test_thinned_windows_merge_to_those_of_one_pass(reads, monkeypatch):
    monkeypatch.setattr(theta, "_MOST_ESTIMATES", 10)
    kind = theta.ThetaByWindow
    whole, merged = summarise(reads, [kind]), in_shards(reads, [kind])
    assert whole[kind].step == merged[kind].step == 4
    assert results(merged, kind) == results(whole, kind)


class ReadStarts(Summary):
    needs = Needs.READS

    def __init__(self, setup):
        self.starts = []

    def add_reads(self, batch, genome):
        self.starts += batch.reads["start"].tolist()

    def merge(self, other):
        self.starts += other.starts

    def result(self, sample_index):
        return {}


@pytest.mark.parametrize("indels", [False, True])
@pytest.mark.filterwarnings("ignore:no base passed")
def test_each_read_in_the_regions_is_seen_once(reads, indels):
    """The second region lies within a read's length of the first, but in the next shard."""
    regions = [(0, 14_000, 14_990), (0, 15_010, 16_000), (1, 0, 9000)]
    given = {"region": [f"chr{contig + 1}:{start + 1}-{end}" for contig, start, end in regions]}
    given |= {"indels": indels}
    with pysam.AlignmentFile(reads.bam) as bam:
        expected = [
            locus_of(read.reference_id, read.reference_start)
            for read in bam
            if any(
                contig == read.reference_id
                and start < read.reference_end
                and read.reference_start < end
                for contig, start, end in regions
            )
        ]
    for gather in (summarise, in_shards):
        assert sorted(gather(reads, [ReadStarts], **given)[ReadStarts].starts) == expected


class Likelihoods(Summary):
    needs = Needs.BASES | Needs.LIKELIHOODS
    merge = result = None

    def __init__(self, setup):
        self.in_tiles = self.in_windows = 0

    def measure(self, tile):
        return np.count_nonzero(tile.likelihoods[1].depths)

    def add(self, part):
        self.in_tiles += part

    def end_window(self, window):
        self.in_windows += window.histograms[1].sites


@pytest.mark.filterwarnings("ignore:.*not SNPs")
def test_likelihoods_are_computed_only_if_something_needs_them(reads, monkeypatch):
    make, wanted = engine.Wanted, []  # every kernel that computes them is told what is wanted
    monkeypatch.setattr(engine, "Wanted", lambda *given: wanted.append(make(*given)) or wanted[-1])
    summarise(reads, [Likelihoods], alleles=reads.truth)
    summarise(reads, [], method="mle", all_sites=True)
    assert wanted == []
    summarise(reads, [], method="mle")
    assert wanted and not any(one.keeps_rows for one in wanted)

    wanted.clear()
    found = summarise(reads, [Likelihoods], method="mle", all_sites=True)[Likelihoods]
    assert found.in_tiles == found.in_windows > 55_000
    assert all(one.margin == np.inf for one in wanted)  # no candidates are searched for


@pytest.mark.parametrize("kind", [ReadStarts, Likelihoods])
@pytest.mark.parametrize("given", [{}, {"prior": "theta", "theta": 0.01, "equal_base_freq": True}])
@pytest.mark.filterwarnings("ignore:.*not SNPs", "ignore:too few reads")
def test_a_summary_changes_no_call_and_no_other_summary(reads, kind, given):
    options = make_options("call", {"reference": reads.fasta, "alleles": reads.truth} | given)

    def calls_and_depths(*kinds):
        with Run(reads.bam, options, use_md=True) as run:
            run.summaries.include(Depth, *kinds)
            return b"".join(run.vcf("")), results(run.summaries, Depth)

    assert calls_and_depths(kind) == calls_and_depths()


class SecondSampleBases(Summary):
    needs = Needs.BASES
    merge = result = None
    counts = 0

    def measure(self, tile):
        return np.bincount(base_of(tile.observations(1)), minlength=4)

    def add(self, part):
        self.counts += part


def test_a_tile_gives_the_bases_of_one_sample(reads):
    found = summarise(reads, [SecondSampleBases], min_baseq=0)
    with pysam.AlignmentFile(reads.bam) as bam:
        sample = found.setup.samples[1]
        groups = {group["ID"] for group in bam.header["RG"] if group["SM"] == sample}
        counts = [
            bam.count_coverage(
                contig, quality_threshold=0, read_callback=lambda read: read.get_tag("RG") in groups
            )
            for contig in bam.references
        ]
    assert found[SecondSampleBases].counts.tolist() == np.sum(counts, axis=(0, 2)).tolist()
