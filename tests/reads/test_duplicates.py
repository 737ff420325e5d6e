"""--remove-duplicates: which reads are copies, and what is left of them."""

import io
import itertools
import json
import random
from collections import Counter, defaultdict
from dataclasses import replace

import pysam
import pytest

import streamcall
from streamcall.config.commands import make_options
from streamcall.pipeline.run import Run
from streamcall.reads.duplicates import CROWD, MOST_AGREED_QUALITY, NO_VOTE
from streamcall.reads.filters import NEIGHBOUR_REACH
from tests.helpers.amplifying import WITHOUT_ERRORS, amplify
from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import (
    TRUE_DAMAGE,
    call,
    lines_of,
    qc_of,
    simulate,
    thorough,
)
from tests.helpers.shards import gathered_and_whole

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")

REFERENCE = random_sequence(3000)
REMOVING = {"remove_duplicates": True, "profile": "none"}
LIBRARIES = "@RG\tID:a\tSM:s\tLB:x\n@RG\tID:b\tSM:s\tLB:x\n@RG\tID:c\tSM:s\n"


def read_of(start, end, **fields):
    return Read(start + 1, REFERENCE[start:end], **fields)


def pair_of(start, end, name, *, lengths=(40, 40), flags=(99, 147), **fields):
    left = read_of(start, start + lengths[0], name=name, flag=flags[0], **fields)
    right = read_of(end - lengths[1], end, name=name, flag=flags[1], **fields)
    left.mate_position, right.mate_position = right.position, left.position
    left.template_length, right.template_length = end - start, start - end
    return [left, right]


def clipped(read, left, right):
    inner = len(read.sequence) - left - right
    cigar = f"{left}S" * bool(left) + f"{inner}M" + f"{right}S" * bool(right)
    return replace(read, position=read.position + left, cigar=cigar)


def with_libraries(case):
    contigs = "".join(f"@SQ\tSN:{name}\tLN:{len(one)}\n" for name, one in case.contigs.items())
    case.sam.write_text(contigs + LIBRARIES + case.body)
    return case


def reads_left(inputs, fasta, **given):
    """Each read that reaches the pileup, as (position, reverse, bases, qualities)."""
    options = make_options("call", {"reference": fasta, "threads": 1} | REMOVING | given)
    found = []
    with Run(inputs, options, use_md=False) as run:
        for batch in run.reader.merged(run.reader.batches(run.genome.intervals)):
            for read in batch.reads:
                part = slice(read["first_base"], read["first_base"] + read["length"])
                bases = "".join("ACGTN"[base] for base in batch.bases[part])
                place = int(read["start"]) + 1, bool(read["flag"] & 16)
                found.append((*place, bases, batch.qualities[part].tolist()))
    return found


ONE = read_of(100, 150, group="a")


@pytest.mark.parametrize(
    ("other", "molecules"),
    [
        (replace(ONE), 1),
        (replace(ONE, group="b"), 1),
        (replace(ONE, flag=0x400), 1),
        (clipped(ONE, 7, 3), 1),
        (replace(read_of(105, 150, group="a"), cigar="5H45M"), 1),
        (replace(read_of(100, 148, group="a"), cigar="20M2D28M"), 1),
        (replace(ONE, group="c"), 2),
        (replace(ONE, flag=16), 2),
        (replace(ONE, flag=0x410), 2),
        (read_of(100, 151, group="a"), 2),
        (read_of(100, 151, group="a", flag=0x400), 2),
        (read_of(101, 150, group="a"), 2),
    ],
)
def test_copies_have_one_library_one_strand_and_both_ends(tmp_path, other, molecules):
    case = with_libraries(write_case(tmp_path, REFERENCE, [replace(ONE), replace(other)]))
    assert len(reads_left(case.sam, case.fasta)) == molecules


def test_without_a_header_each_read_group_is_a_library(tmp_path):
    case = write_case(tmp_path, REFERENCE, [replace(ONE, group=group) for group in "aab"])
    assert len(reads_left(io.BytesIO(case.body.encode()), case.fasta)) == 2


def test_samples_share_no_library(tmp_path):
    case = write_case(tmp_path, REFERENCE, [replace(ONE, group=group) for group in "aab"])
    case.sam.write_text(
        "@SQ\tSN:chr1\tLN:3000\n@RG\tID:a\tSM:s\tLB:x\n@RG\tID:b\tSM:t\tLB:x\n" + case.body
    )
    rows = qc_of(case.sam, case.fasta, **REMOVING)
    assert [(row.reads, row.duplicate_rate) for row in rows] == [(1, 0.5), (1, 0)]


def test_the_counts_are_of_reads_that_pass_the_other_filters(tmp_path):
    reads = [replace(ONE, mapq=mapq) for mapq in (0, 0, 60, 60, 60)] + [read_of(5, 50, flag=0x400)]
    case, stats = write_case(tmp_path, REFERENCE, reads), tmp_path / "stats.json"
    (row,) = qc_of(case.sam, case.fasta, stats=stats, **REMOVING)
    assert (row.reads, row.mapped_reads, row.duplicate_rate) == (2, 6, 0.5)
    counts = json.loads(stats.read_text())["reads"]
    assert [counts[key] for key in ("total", "used", "duplicate", "low_mapq")] == [6, 2, 2, 2]


def test_duplicates_cannot_be_both_kept_and_removed():
    with pytest.raises(streamcall.UsageError, match="--keep-duplicates has no effect with --rem"):
        make_options("qc", {"keep_duplicates": True, "remove_duplicates": True})


def test_agreement_lowers_the_error_but_not_the_damage(tmp_path):
    def likelihoods(base, copies, **given):
        reads = [Read(3, base + "GTAC", quality=15) for _ in range(copies)]
        case = write_case(tmp_path, "ACCGTACA", reads)
        (site,) = (one for one in call(case, pmd=TRUE_DAMAGE, **given) if one.position == 3)
        return site.PL[0] - min(site.PL)  # against the reference's CC

    assert likelihoods("A", 2, remove_duplicates=True) >= likelihoods("A", 1) + 14
    assert likelihoods("T", 4, remove_duplicates=True) <= likelihoods("T", 1) + 1
    assert likelihoods("T", 4) >= 3 * likelihoods("T", 1)


def test_a_record_that_is_there_twice_has_one_vote(tmp_path):
    reads = [replace(ONE, name=name, quality=15) for name in "xxyy"]
    case = write_case(tmp_path, REFERENCE, reads)
    assert reads_left(case.sam, case.fasta) == [(101, False, ONE.sequence, [30] * 50)]


def test_the_chosen_copy_favours_neither_the_reference_nor_the_longer_read(tmp_path):
    """In a crowd, reads with the same ends may be different molecules, so there is no vote."""
    reads = []
    for start, end in itertools.product(range(0, 2900, 100), range(40, 60)):
        plain = read_of(start, start + end)
        reads += [plain, replace(plain, sequence="T" * end, quality=20)]
    case = write_case(tmp_path, REFERENCE, reads)
    left = Counter(set(bases) == {"T"} for _, _, bases, _ in reads_left(case.sam, case.fasta))
    assert left.total() == len(reads) / 2 and 0.43 < left[True] / left.total() < 0.57

    pairs = [
        read
        for start in range(0, 2800, 7)
        for size in (30, 60)
        for read in pair_of(start, start + 150, f"{start}.{size}", lengths=(size, size))
    ]
    case = write_case(tmp_path, REFERENCE, pairs)
    left = Counter(
        (reverse, len(bases)) for _, reverse, bases, _ in reads_left(case.sam, case.fasta)
    )
    assert left[False, 30] == left[True, 30] == 400 - left[False, 60] == 400 - left[True, 60]
    assert 160 < left[False, 30] < 240


@pytest.mark.parametrize("suffix", ["sam", "bam"])
def test_which_pairs_are_copies(tmp_path, suffix):
    def molecules(*pairs):
        folder = tmp_path / str(len([*tmp_path.iterdir()]))
        case = write_case(folder, REFERENCE, [replace(read) for pair in pairs for read in pair])
        return (
            len(reads_left(case.sam if suffix == "sam" else case.converted("bam"), case.fasta)) / 2
        )

    one = pair_of(100, 2500, "one")
    assert molecules(one, pair_of(100, 2500, "two", lengths=(25, 33))) == 1
    assert molecules(one, pair_of(100, 2501, "two")) == 2
    assert molecules(one, pair_of(100, 2500, "two", flags=(163, 83))) == 2
    improper = [
        pair_of(100, end, f"p{n}", flags=(65, 129)) for n, end in enumerate((900, 900, 950))
    ]
    assert molecules(*improper) == 2
    left, right = pair_of(100, 2500, "two")
    left, right = clipped(left, 4, 0), clipped(right, 2, 5)
    left = replace(left, mate_position=right.position, template_length=2391, tags=("MC:Z:2S33M5S",))
    right = replace(right, mate_position=left.position, template_length=-2391, tags=("MC:Z:4S36M",))
    assert molecules(one, [left, right]) == 1


def test_mates_count_once_even_if_some_copies_of_one_map_badly(tmp_path):
    reads = []
    for number, start in enumerate(range(0, 2800, 100)):
        copies = [pair_of(start, start + 50, f"{start}.{copy}") for copy in range(2)]
        copies[0][number % 2].mapq = 3
        reads += copies[0] + copies[1]
    sites = call(write_case(tmp_path, REFERENCE, reads), remove_duplicates=True)
    assert len(sites) == 28 * 50 and {site.DP for site in sites} == {1}


def amplified(folder, seed, molecules=250):
    """Whole molecules with errors in their copies, some clipped, and a crowd around 1000."""
    rng, reads = random.Random(seed), []
    for _ in range(molecules):
        start = rng.choice([rng.randrange(2900), rng.randrange(1000, 1006)])
        end, flag = start + rng.randint(17, 90), rng.choice([0, 16])
        for _ in range(rng.choice([1, 1, 2, 2, 3, 7])):
            bases = [b if rng.random() < 0.9 else rng.choice("ACGTN") for b in REFERENCE[start:end]]
            qualities = rng.choices([0, 2, 11, 25, 37, 60], k=end - start)
            read = Read(start + 1, "".join(bases), "", qualities, flag, group=rng.choice("abc"))
            reads.append(clipped(read, *rng.choices([0, 0, 0, 3, 8], k=2)))
    return with_libraries(write_case(folder, REFERENCE, reads))


def plain_verdict(copies):
    """The base and quality at each site where some copy has a vote."""
    for index in range(len(copies[0].sequence)):
        votes = [(one.sequence[index], one.quality[index]) for one in copies]
        votes = [(base, quality) for base, quality in votes if base != "N" and quality > NO_VOTE]
        sums = Counter()
        for base, quality in votes:
            sums[base] += quality
        for base, best in sums.most_common(1):
            lead, most = 2 * best - sums.total(), max(MOST_AGREED_QUALITY, *(q for _, q in votes))
            yield index, (base, min(lead, most)) if lead > 0 else ("N", 0)


@pytest.mark.parametrize("seed", [0, thorough(1), thorough(2)])
def test_against_a_plain_version(tmp_path, seed):
    case, by_ends = amplified(tmp_path, seed), defaultdict(list)
    for read in case.reads:
        length, code = read.operations[0]
        start = read.position - length * (code == "S")
        by_ends[read.group == "c", start, len(read.sequence), read.flag].append(read)
    found = reads_left(case.sam, case.fasta)
    assert len(found) == len(by_ends) and found == sorted(found, key=lambda read: read[0])
    voted = 0
    for (library, start, length, flag), copies in by_ends.items():
        near = [one for one in by_ends if one[:2] == (library, start)]
        neighbours = sum(abs(one[2] - length) <= NEIGHBOUR_REACH for one in near) - 1
        verdict = dict(plain_verdict(copies)) if len(copies) > 1 and neighbours < CROWD else {}
        voted += bool(verdict)
        choices = []
        for copy in copies:
            own = enumerate(zip(copy.sequence, copy.quality, strict=True))
            bases, qualities = zip(*(verdict.get(index, one) for index, one in own), strict=True)
            choices.append((copy.position, flag == 16, "".join(bases), list(qualities)))
        assert any(choice in found for choice in choices)
    assert 20 < voted < sum(len(copies) > 1 for copies in by_ends.values()) - 20


@pytest.mark.parametrize("seed", [0, thorough(1)])
def test_buffers_files_and_regions_change_nothing(tmp_path, seed):
    case = amplified(tmp_path, seed)
    whole = reads_left(case.sam, case.fasta)
    assert reads_left(case.converted("bam"), case.fasta, buffer_size=900, threads=2) == whole
    lanes = [
        with_libraries(write_case(tmp_path / lane, REFERENCE, own)).sam
        for lane in "abc"
        if (own := [read for read in case.reads if read.group == lane])
    ]
    assert sorted(reads_left(lanes, case.fasta, buffer_size=3000)) == sorted(whole)
    indexed = case.converted("bam", indexed=True)
    for first, last in [(990, 1003), (1065, 1400)]:
        part = reads_left(indexed, case.fasta, region=[f"chr1:{first}-{last}"])
        assert part and all(read in whole for read in part)
        assert all(read in part for read in whole if first <= read[0] <= last)


@pytest.mark.slow
def test_many_samples_with_a_file_for_each_lane(tmp_path):
    """There are too many to hold, so their starts are read twice."""
    case, paths = amplified(tmp_path, 3), []
    for sample, lane in itertools.product("vwxyz", "abc"):
        header = "@SQ\tSN:chr1\tLN:3000\n" + LIBRARIES.replace("SM:s", f"SM:{sample}")
        paths.append(path := tmp_path / f"{sample}{lane}.sam")
        path.write_text(header + "".join(one.line() for one in case.reads if one.group == lane))
    molecules = len(reads_left(case.sam, case.fasta))
    rows = qc_of(paths, case.fasta, remove_duplicates=True)
    assert [row.reads for row in rows] == [molecules] * 5
    assert {round(row.duplicate_rate * len(case.reads)) for row in rows} == {
        len(case.reads) - molecules
    }


def test_contigs_may_come_in_any_order(tmp_path):
    reads = [replace(ONE, contig=contig) for contig in ("chr2", "chr2", "chr1", "chr1", "chr1")]
    case = write_case(tmp_path, {"chr1": REFERENCE, "chr2": REFERENCE}, reads, sort=False)
    assert len(reads_left(case.sam, case.fasta)) == 2


def test_a_contig_that_the_reference_lacks_may_have_badly_mapped_pairs(tmp_path):
    reads = pair_of(0, 60, "one") + pair_of(0, 60, "two", contig="decoy", mapq=0)
    case = write_case(tmp_path, {"chr1": REFERENCE, "decoy": REFERENCE}, reads)
    case.fasta.write_text(f">chr1\n{REFERENCE}\n")
    assert len(reads_left(case.sam, case.fasta)) == 2


@pytest.mark.slow
@pytest.mark.bounds
def test_every_kind_of_read_with_any_buffer(messy):
    given = REMOVING | {"all_sites": True, "exclude_flags": 4}
    twice = messy.header + "".join(f"{copy}{read.line()}" for read in messy.reads for copy in "ab")
    lines = lines_of(twice, messy.fasta, **given)
    assert lines_of(twice, messy.fasta, **given, buffer_size=500) == lines
    once = lines_of(messy.sam, messy.fasta, **given, min_baseq=0)
    depths = [
        [line.split("\t")[1::6] for line in some]
        for some in (once, lines_of(twice, messy.fasta, **given, min_baseq=0))
    ]
    assert depths[0] == depths[1]


@pytest.mark.slow
@pytest.mark.bounds
@pytest.mark.parametrize("paired", [False, True])
def test_shards_give_the_result_of_one_pass(tmp_path, paired):
    settings = {"length": 12_000, "depth": 6, "paired": paired} | WITHOUT_ERRORS
    reads = simulate(tmp_path / "reads", **settings)
    amplify(reads.bam, tmp_path / "copies.sam", 1.0)
    pysam.sort("-o", str(bam := tmp_path / "copies.bam"), str(tmp_path / "copies.sam"))
    pysam.index(str(bam))
    given = {"reference": str(reads.fasta), "window": 1000, "threads": 1, "all_sites": True}
    given |= {"remove_duplicates": True, "qc_output": "qc"}
    found, expected = gathered_and_whole(bam, given, 3000, tmp_path)
    assert found == expected


@pytest.mark.slow
def test_heterozygosity_and_the_rate_are_those_of_the_molecules(tmp_path):
    settings = {"read_length": 150, "fragment_length": 55, "length_sd": 15} | WITHOUT_ERRORS
    reads = simulate(tmp_path, length=600_000, depth=3, heterozygosity=0.002, **settings)
    amplify(reads.bam, tmp_path / "once.sam", 0)
    rate = amplify(reads.bam, tmp_path / "copies.sam", 0.5)
    (once,) = qc_of(tmp_path / "once.sam", reads.fasta, threads=1)
    (row,) = qc_of(tmp_path / "copies.sam", reads.fasta, threads=1, remove_duplicates=True)
    assert row.duplicate_rate == pytest.approx(rate, abs=0.003)
    assert row.heterozygosity == pytest.approx(once.heterozygosity, rel=0.1)
    assert row.damage_5p == pytest.approx(once.damage_5p, abs=0.01)
