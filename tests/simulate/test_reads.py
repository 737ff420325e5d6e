"""Depth, damage, errors and alignments, measured from the BAM."""

from collections import Counter, defaultdict

import numpy as np
import pysam
import pytest

from streamcall.simulate.run import simulate
from streamcall.simulate.settings import SimulationSettings

pytestmark = [pytest.mark.slow, pytest.mark.bounds]

NO_VARIANTS = {"theta": 0, "divergence": 0}
NO_ERRORS = {"min_quality": 93, "max_quality": 93}
A, C, G, T = b"ACGT"


def make_reads(folder, **options):
    simulate(folder / "sim", SimulationSettings(**{"length": 100_000} | options))
    with pysam.AlignmentFile(str(folder / "sim.bam")) as bam:
        return list(bam)


def as_sequenced(folder, reads):
    """The reference's and the reads' bases, each (reads, length), in the order of sequencing."""
    sequence = pysam.FastaFile(str(folder / "sim.fa")).fetch("chr1")
    other_strand = str.maketrans("ACGT", "TGCA")
    rows = []
    for read in reads:
        true = sequence[read.reference_start : read.reference_end]
        rows.append(true.translate(other_strand)[::-1] if read.is_reverse else true)
    return [
        np.frombuffer("".join(texts).encode(), np.uint8).reshape(len(reads), -1)
        for texts in (rows, [read.get_forward_sequence() for read in reads])
    ]


def as_pairs(reads):
    mates = defaultdict(lambda: [None, None])
    for read in reads:
        mates[read.query_name][read.is_read2] = read
    assert len(reads) == 2 * len(mates)
    return list(mates.values())


def assert_binomial(hits, trials, chance):
    spread = np.sqrt(trials * chance * (1 - chance))
    assert np.all(abs(hits - trials * chance) <= 4.5 * spread), (hits / trials, chance)


def assert_damage(true, seen, c_to_t, g_to_a):
    for source, target, rates in ((C, T, c_to_t), (G, A, g_to_a)):
        trials = np.sum(true == source, axis=0)
        hits = np.sum((true == source) & (seen == target), axis=0)
        assert_binomial(hits, trials, rates)
        assert_binomial(hits.sum(), trials.sum(), np.average(rates, weights=trials))
    assert np.all((true == seen) | ((true == C) & (seen == T)) | ((true == G) & (seen == A)))


@pytest.mark.parametrize("paired", [False, True])
def test_depth_is_met_in_each_sample_contig_and_read_group(tmp_path, paired):
    reads = make_reads(
        tmp_path, depth=4, samples=2, contigs=2, read_groups=2, paired=paired, length_sd=20
    )
    sample_of = {group["ID"]: group["SM"] for group in reads[0].header.to_dict()["RG"]}
    bases = Counter()
    for read in reads:
        bases[sample_of[read.get_tag("RG")], read.reference_name] += read.query_length
    expected = {(s, c): 200_000 for s in ("sample1", "sample2") for c in ("chr1", "chr2")}
    assert bases == pytest.approx(expected, abs=220)  # a pair for each haplotype

    molecules = [read for read in reads if not read.is_read2]
    groups = Counter(read.get_tag("RG") for read in molecules)
    assert_binomial(np.array([groups[name] for name in sample_of]), len(molecules), 1 / 4)
    assert_binomial(sum(read.is_reverse for read in molecules), len(molecules), 1 / 2)
    tenths = np.bincount([read.reference_start // 5000 for read in molecules])
    assert_binomial(tenths, len(molecules), 1 / 10)
    assert {read.mapping_quality for read in reads} == {60}


def test_depth_holds_below_one_read_per_contig(tmp_path):
    reads = make_reads(tmp_path, contigs=1000, depth=0.22)
    assert_binomial(len(reads), 2000, 0.2)


@pytest.mark.parametrize("library", ["double-stranded", "single-stranded"])
@pytest.mark.parametrize("molecule", [30, 35])
def test_damage_follows_the_distance_to_the_molecule_ends(tmp_path, library, molecule):
    shape = {"damage": 0.4, "damage_decay": 0.25, "damage_background": 0.02, "library": library}
    reads = make_reads(
        tmp_path, read_length=30, fragment_length=molecule, **shape, **NO_VARIANTS, **NO_ERRORS
    )
    at_5_prime = 0.4 * np.exp(-0.25 * np.arange(30))
    at_3_prime = 0.4 * np.exp(-0.25 * (molecule - 1 - np.arange(30)))
    if library == "double-stranded":
        assert_damage(*as_sequenced(tmp_path, reads), at_5_prime + 0.02, at_3_prime + 0.02)
    else:
        assert_damage(*as_sequenced(tmp_path, reads), at_5_prime + at_3_prime + 0.02, np.zeros(30))


def test_mate_two_reads_the_other_strand_from_the_3_prime_end(tmp_path):
    reads = make_reads(tmp_path, paired=True, library="single-stranded", **NO_VARIANTS, **NO_ERRORS)
    first, second = zip(*as_pairs(reads), strict=True)
    rates = 0.3 * np.exp(-0.3 * np.arange(55)) + 0.01
    assert_damage(*as_sequenced(tmp_path, first), rates, np.zeros(55))
    assert_damage(*as_sequenced(tmp_path, second), np.zeros(55), rates)


@pytest.mark.parametrize("scale", [1, 0.75])
def test_true_error_rates_follow_the_scaled_qualities(tmp_path, scale):
    reads = make_reads(
        tmp_path, damage=0, min_quality=5, max_quality=30, quality_scale=scale, **NO_VARIANTS
    )
    true, seen = as_sequenced(tmp_path, reads)
    stated = np.array([read.get_forward_qualities() for read in reads])
    counts = np.bincount(stated.ravel() - 5)
    assert_binomial(counts, stated.size, np.full(26, 1 / 26))
    errors = np.bincount(stated[true != seen] - 5)
    assert_binomial(errors, counts, 10 ** (-scale * np.arange(5, 31) / 10))
    wrong = seen[(true == C) & (seen != C)]
    assert_binomial(np.bincount(wrong)[[A, G, T]], len(wrong), 1 / 3)


def test_overlapping_mates_share_damage(tmp_path):
    reads = make_reads(tmp_path, paired=True, fragment_length=40, **NO_VARIANTS, **NO_ERRORS)
    assert all(one.query_sequence == two.query_sequence for one, two in as_pairs(reads))
    true, seen = as_sequenced(tmp_path, reads)
    assert true.shape[1] == 40
    assert np.mean(true != seen) > 0.01


def test_overlapping_mates_have_their_own_errors(tmp_path):
    qualities = {"min_quality": 10, "max_quality": 10}
    reads = make_reads(
        tmp_path, paired=True, fragment_length=40, damage=0, **qualities, **NO_VARIANTS
    )
    first, second = (as_sequenced(tmp_path, mates) for mates in zip(*as_pairs(reads), strict=True))
    both_wrong = (first[0] != first[1]) & (second[0] != second[1])[:, ::-1]
    assert_binomial(both_wrong.sum(), both_wrong.size, 0.01)


def test_molecule_lengths_have_the_mean_and_spread_asked(tmp_path):
    reads = make_reads(tmp_path, paired=True, fragment_length=70, length_sd=20, depth=20)
    lengths = np.array([abs(read.template_length) for read in reads])
    assert lengths.mean() == pytest.approx(70, abs=0.6)
    assert lengths.std() == pytest.approx(20, abs=0.6)
    assert [read.query_length for read in reads] == list(np.minimum(lengths, 55))


def test_pair_fields_agree(tmp_path):
    reads = make_reads(tmp_path, paired=True, length_sd=50, indel_rate=0.02, read_groups=3, depth=5)
    pairs = as_pairs(reads)
    assert {(one.flag, two.flag) for one, two in pairs} == {(99, 147), (83, 163)}
    for pair in pairs:
        left, right = sorted(pair, key=lambda read: read.is_reverse)
        assert left.reference_start <= right.reference_start
        assert left.next_reference_name == right.next_reference_name == "chr1"
        assert left.next_reference_start == right.reference_start
        assert right.next_reference_start == left.reference_start
        span = right.reference_end - left.reference_start
        assert (left.template_length, right.template_length) == (span, -span)
        assert left.get_tag("RG") == right.get_tag("RG")


def test_md_tags_match_samtools(tmp_path):
    reads = make_reads(tmp_path, indel_rate=0.02, theta=0.02, min_quality=3, contigs=3, depth=5)
    bam, fasta, bare = (str(tmp_path / name) for name in ("sim.bam", "sim.fa", "bare.bam"))
    pysam.view("-b", "-x", "MD", "-o", bare, bam, catch_stdout=False)
    (tmp_path / "calmd.bam").write_bytes(pysam.calmd("-b", bare, fasta))
    with pysam.AlignmentFile(str(tmp_path / "calmd.bam")) as filled:
        expected = [read.get_tag("MD") for read in filled]
    assert [read.get_tag("MD") for read in reads] == expected
    assert any("^" in tag for tag in expected)


@pytest.mark.parametrize("read_length", [10, 100])
def test_reads_spell_the_true_haplotype_with_the_true_alignment(tmp_path, read_length):
    variation = {"ploidy": 1, "samples": 2, "indel_rate": 0.02, "divergence": 0.02}
    reads = make_reads(
        tmp_path, length=20_000, read_length=read_length, damage=0, **variation, **NO_ERRORS
    )
    sequence = pysam.FastaFile(str(tmp_path / "sim.fa")).fetch("chr1")
    for sample in ("sample1", "sample2"):
        alleles = list(sequence)
        for site in pysam.VariantFile(str(tmp_path / "sim.truth.vcf")):
            if site.samples[sample]["GT"] == (1,):
                alleles[site.start : site.stop] = [site.alts[0]] + [""] * (len(site.ref) - 1)
        haplotype = "".join(alleles)
        positions = [
            None if index else position
            for position, allele in enumerate(alleles)
            for index in range(len(allele))
        ]
        offset_of = {position: offset for offset, position in enumerate(positions)}
        for read in reads:
            if read.get_tag("RG") == f"{sample}.rg1":
                start = offset_of[read.reference_start] - read.query_alignment_start
                span = slice(start, start + read_length)
                assert read.query_sequence == haplotype[span]
                assert read.get_reference_positions(full_length=True) == positions[span]
    assert {"MIDS"[(0, 1, 2, 4).index(op)] for r in reads for op, _ in r.cigartuples} == set("MIDS")


def test_reads_come_from_both_haplotypes_of_their_own_sample(tmp_path):
    variation = {"theta": 0.02, "divergence": 0.01, "samples": 2}
    reads = make_reads(tmp_path, length=30_000, damage=0, **variation, **NO_ERRORS)
    sites = {site.start: site for site in pysam.VariantFile(str(tmp_path / "sim.truth.vcf"))}
    counts = np.zeros((3, 2), int)  # by the sample's ALT alleles, then by whether ALT was read
    for read in reads:
        sample = read.get_tag("RG").split(".")[0]
        for position, base in enumerate(read.query_sequence, read.reference_start):
            if site := sites.get(position):
                counts[sum(site.samples[sample]["GT"]), site.alleles.index(base)] += 1
    assert_binomial(counts[:, 1], counts.sum(axis=1), np.array([0, 0.5, 1]))
    assert counts.sum(axis=1).min() > 1000
