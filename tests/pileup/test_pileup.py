import collections

import pysam
import pytest

from streamcall.pileup.pileup import BaseStatus
from tests.helpers.making import Read, messy_case, pile, random_sequence, write_case
from tests.helpers.running import call, finished_run, lines_of, thorough
from tests.helpers.stages import pileup_of, tiles_of
from tests.naive import pileup as naive


def unordered(sites):
    return {site: sorted(map(sorted, molecules)) for site, molecules in sites.items()}


@pytest.mark.parametrize(
    ("seed", "options"),
    [
        (1, {}),
        (2, {"min_mapq": 0, "min_baseq": 0}),
        (3, {"trim5": 3, "trim3": 7}),
        (4, {"keep_overlaps": True}),
        (5, {"min_baseq": 30, "trim3": 2}),
    ],
)
@pytest.mark.parametrize("buffer_size", [thorough(200), 1 << 20])
def test_every_observation_matches_the_plain_pileup(tmp_path, seed, options, buffer_size):
    case = messy_case(tmp_path, seed)
    found = pileup_of(case.converted("bam"), case.fasta, buffer_size=buffer_size, **options)
    assert unordered(found) == unordered(naive.pileup(case.reads, **options))
    pairs = [molecule for site in found.values() for molecule in site if len(molecule) == 2]
    assert bool(pairs) != ("keep_overlaps" in options)
    assert all(better.quality >= worse.quality for better, worse in pairs)


def test_depth_matches_samtools(messy):
    text = pysam.mpileup("-BAx", "-q20", "-Q13", "--ff=0xF04", str(messy.converted("bam")))
    expected = {}
    for contig, position, _, _, bases, _ in (line.split("\t") for line in text.splitlines()):
        if depth := len(pileup_letters(bases)):
            expected[contig, int(position)] = depth
    assert {(r.contig, r.position): r.DP for r in call(messy, keep_overlaps=True)} == expected


def pileup_letters(column):
    letters, at = "", 0
    while at < len(column):
        if column[at] in "+-":
            digits = "".join(c for c in column[at + 1 : at + 3] if c.isdigit())
            at += len(digits) + int(digits)
        elif column[at] == "^":
            at += 1
        elif column[at].upper() in "ACGT":
            letters += column[at]
        at += 1
    return letters


@pytest.mark.slow
@pytest.mark.bounds
@pytest.mark.parametrize("options", [{}, {"max_depth": 3, "trim5": 2}, {"region": "chr1:300-500"}])
def test_every_aligned_base_is_counted_once_whatever_the_buffer(messy, options):
    small, large = (
        finished_run(messy.sam, reference=messy.fasta, buffer_size=size, **options)
        for size in (100, 1 << 20)
    )
    assert small.pileups.filter_counts.tolist() == large.pileups.filter_counts.tolist()
    assert small.reader.filter_counts.tolist() == large.reader.filter_counts.tolist()
    assert small.reader.filter_counts.sum() == len(messy.reads)
    assert small.pileups.filter_counts[BaseStatus.USED] == sum(
        record.DP for record in call(messy, **options)
    )
    if "region" not in options:
        used = [read for read in messy.reads if read.mapq >= 20 and not read.flag & 0xF04]
        assert small.pileups.filter_counts.sum() == sum(
            len(list(naive.observations(read))) for read in used
        )


@pytest.mark.parametrize("flags", [(99, 147), (97, 145), (161, 81)])
class TestOverlappingMates:
    def case(self, folder, flags, bases, qualities):
        reads = [
            Read(1, f"AC{base}GT", quality=quality, flag=flag, name="pair", mate_position=1)
            for flag, base, quality in zip(flags, bases, qualities, strict=True)
        ]
        return write_case(folder, "ACCGT", reads)

    def test_agreement_counts_once_and_lowers_error(self, tmp_path, flags):
        both = call(self.case(tmp_path / "a", flags, "TT", (30, 30)))[2]
        one = call(pile(tmp_path / "b", "C", "T"))[0]
        assert (both.DP, both.AD) == (1, [0, 1])
        assert both.PL[0] == 2 * one.PL[0]

    def test_agreement_does_not_rule_out_damage(self, tmp_path, flags):
        record = call(self.case(tmp_path, flags, "TT", (40, 40)), pmd="Empiric[0.1]", method="mle")[
            2
        ]
        assert record.PL[0] == 10

    def test_disagreement_leaves_the_difference(self, tmp_path, flags):
        record = call(self.case(tmp_path, flags, "CT", (20, 35)), method="mle")[2]
        assert (record.DP, record.AD, record.PL[0]) == (1, [0, 1], 15)


class TestDepthCap:
    def spike(self, folder, count):
        """Reference reads first in the file, then as many with a T, and a shallow flank."""
        reads = [Read(11, "ACCGT" if index < count // 2 else "ACTGT") for index in range(count)]
        return write_case(folder, "A" * 10 + "ACCGT", [Read(1, "A" * 10 + "ACC"), *reads])

    def test_is_unbiased_and_reported(self, tmp_path):
        case = self.spike(tmp_path, 20_000)
        records = call(case, buffer_size=20_000)
        assert [record.DP for record in records] == [1] * 10 + [1000] * 5
        assert abs(records[12].AD[0] - 500) < 4 * 15.8
        run = finished_run(case.sam, reference=case.fasta, buffer_size=20_000)
        assert run.pileups.filter_counts[BaseStatus.OVER_MAX_DEPTH] == 5 * 19_000 + 3

    def test_the_seed_picks_the_sample(self, tmp_path):
        case = self.spike(tmp_path, 2000)
        counts = collections.Counter(call(case, max_depth=100, seed=s)[12].AD[0] for s in range(8))
        assert len(counts) > 3

    def test_a_pile_is_thinned_as_it_arrives(self, tmp_path):
        case = self.spike(tmp_path, 20_000)
        _, tiles = tiles_of(case.sam, case.fasta, max_depth=50, buffer_size=4000)
        assert (
            max(tile.pileup.filter_counts.sum() for tile in tiles) < 2000
        )  # those over the cap too

    def test_counts_molecules_and_agrees_across_regions(self, messy):
        free, capped = call(messy), call(messy, max_depth=4, min_baseq=0)
        assert max(record.DP for record in free) > 4 == max(record.DP for record in capped)
        options = {"max_depth": 4, "all_sites": True, "method": "mle", "profile": "none"}
        whole = lines_of(messy.sam, messy.fasta, region="chr1", **options)
        parts = [
            lines_of(messy.sam, messy.fasta, region=region, buffer_size=300, **options)
            for region in ("chr1:1-555", "chr1:556")
        ]
        assert parts[0] + parts[1] == whole


@pytest.mark.parametrize("suffix", ["sam", "bam"])
def test_reads_of_100_kb_with_more_operations_than_bam_can_list(tmp_path, suffix):
    reference = random_sequence(140_000)
    gapped = "".join(reference[at : at + 3] for at in range(0, 136_000, 4))
    reads = [Read(1, gapped, "3M1D" * 34_000), Read(5, reference[4:100_004], flag=16)]
    case = write_case(tmp_path, reference, reads)
    path = case.sam if suffix == "sam" else case.converted("bam")
    lines = lines_of(path, case.fasta, all_sites=True, buffer_size=50_000)
    assert all("\t0/0:" in line for line in lines)
    assert sum(int(line.split("DP=")[1].split()[0]) for line in lines) == 102_000 + 100_000


@pytest.mark.parametrize(
    ("cigar", "sequence", "positions"),
    [
        ("4S", "ACGT", []),
        ("4I", "ACGT", []),
        ("*", "ACGT", []),
        ("4M", "*", []),
        ("2S1M1S", "ACGT", [3]),
        ("5H2M", "GT", [3, 4]),
        ("2I2M", "ACGT", [3, 4]),
        ("2D2M", "AC", [5, 6]),
        ("1M100N1M", "GT", [3]),
        ("0M2M0D", "GT", [3, 4]),
        ("8M", "GTACGTAC", [3, 4, 5, 6, 7, 8]),
    ],
)
@pytest.mark.filterwarnings("ignore:no base passed")
def test_odd_alignments(tmp_path, cigar, sequence, positions):
    case = write_case(tmp_path, "ACGTACGT", [Read(3, sequence, cigar)])
    assert [record.position for record in call(case)] == positions


def test_reads_without_names_are_not_mates(tmp_path):
    reads = [Read(1, "ACGT", flag=flag, name="*") for flag in (65, 129)]
    assert call(write_case(tmp_path, "ACGT", reads))[0].DP == 2
