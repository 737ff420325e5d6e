"""The warnings of duplicates come when they should, and on no clean library."""

import random
import re

import numpy as np
import pytest

from streamcall.config.commands import make_options
from streamcall.pipeline.run import Run
from streamcall.summaries.duplicates import UnmarkedDuplicates

LENGTHS = {"chr1": 10_000_000, "MT": 16_000}
HEADER = "".join(f"@SQ\tSN:{name}\tLN:{length}\n" for name, length in LENGTHS.items()) + (
    "@RG\tID:a\tSM:s\tLB:x\n@RG\tID:b\tSM:s\tLB:x\n@RG\tID:c\tSM:s\tLB:y\n@RG\tID:d\tSM:t\n"
)


def molecules(count, depth, *, lengths=(35, 75), contig="chr1", group="a", flags=(0, 16), seed=0):
    """Each as (contig, start, length, flag, read group)."""
    rng, size = random.Random(seed), int(count * sum(lengths) / 2 / depth)
    return [
        (contig, rng.randrange(size), rng.randint(*lengths), rng.choice(flags), group)
        for _ in range(count)
    ]


def sam_text(reads, *, paired=False):
    lines = []
    for number, (contig, start, length, flag, group) in enumerate(reads):
        parts = [(start, length, flag, 0, 0)]
        if paired:
            first, second = (163, 83) if flag else (99, 147)
            other = start + length - 30
            parts = [(start, 30, first, other + 1, length), (other, 30, second, start + 1, -length)]
        for at, size, own, mate, fragment in parts:
            place = f"{own}\t{contig}\t{at + 1}\t60\t{size}M\t=\t{mate}\t{fragment}"
            bases = f"{'A' * size}\t{'F' * size}"
            lines.append((contig == "MT", at, f"r{number}\t{place}\t{bases}\tRG:Z:{group}\n"))
    return HEADER + "".join(line for _, _, line in sorted(lines))


def counted(path, shard=None, **given):
    options = make_options("call", {"profile": "none", "threads": 1} | given)
    with Run(path, options, use_md=False, shard=shard) as run:
        run.summaries.include(UnmarkedDuplicates)
        batches = run.reader.merged(run.reader.batches(run.genome.intervals))
        for _ in run.summaries.add_reads(batches, run.genome):
            pass
    return run.summaries[UnmarkedDuplicates]


@pytest.fixture
def warned(tmp_path, recwarn):
    def warnings_of(reads, *, paired=False, **given):
        (path := tmp_path / "reads.sam").write_text(sam_text(reads, paired=paired))
        recwarn.clear()
        counted(path, **given).warn()
        return " | ".join(str(one.message) for one in recwarn)

    return warnings_of


def by_one_end(reads):
    """What is left if only the longest read with each 5' end is kept."""
    ends = {}
    for read in sorted(reads, key=lambda read: read[2]):
        contig, start, length, flag, _ = read
        ends[contig, flag, start + length if flag else start] = read
    return list(ends.values())


def with_breaks_after_purines(reads):
    """As in a single-stranded library, where each strand has its own likely ends."""
    rng = random.Random(1)
    is_purine = [rng.random() < 0.5 for _ in range(LENGTHS["MT"])]
    return [
        read
        for read in reads
        for at in [read[1] + read[2] if read[3] else read[1]]
        if is_purine[at] != bool(read[3]) or rng.random() < 1 / 3
    ]


CLEAN = {
    "shallow": lambda: molecules(10_000, 0.1),
    "deep": lambda: molecules(10_000, 40),
    "of one length": lambda: molecules(10_000, 30, lengths=(50, 50)),
    "of one length and strand": lambda: molecules(10_000, 10, lengths=(50, 50), flags=(16,)),
    "captured": lambda: [
        (contig, start // 60 * 3000 + start % 60, *rest)
        for contig, start, *rest in molecules(10_000, 80)
    ],
    "mitochondrial": lambda: molecules(3000, 1) + molecules(10_000, 5000, contig="MT"),
    "uneven breaks": lambda: with_breaks_after_purines(molecules(20_000, 300, contig="MT")),
    "two samples alike": lambda: molecules(5000, 2) + molecules(5000, 2, group="d"),
}


@pytest.mark.parametrize("kind", CLEAN)
def test_a_clean_library_gets_none(warned, kind):
    assert warned(CLEAN[kind]()) == ""


@pytest.mark.parametrize("paired", [False, True])
def test_one_copy_in_a_hundred_matters_at_2x_but_not_at_30x(warned, paired):
    reads = molecules(10_000, 2)
    found = warned(reads + reads[:100], paired=paired)
    assert found.startswith("s: about") and found.endswith("give --remove-duplicates")
    assert float(re.search(r"about ([\d.]+)% of the reads", found)[1]) == pytest.approx(1, abs=0.15)
    reads = molecules(10_000, 30)
    assert warned(reads + reads[:100], paired=paired) == ""


def test_neither_a_deep_organelle_nor_a_deep_companion_hides_copies(warned):
    own = molecules(2000, 0.5, group="d")
    reads = molecules(8000, 300) + molecules(8000, 3000, contig="MT", group="d") + own + own[:60]
    assert warned(reads).startswith("t: about 2.9% of the reads are duplicates")
    assert warned(reads, keep_duplicates=True) == ""


def test_copies_in_another_library_are_warned_of_despite_the_option(warned):
    reads = molecules(2000, 2)
    for group, expected in (("b", False), ("c", True)):
        found = warned(reads + [(*read[:4], group) for read in reads[:200]], remove_duplicates=True)
        assert ("of reads in another library" in found) == bool(found) == expected


def test_copies_that_were_trimmed_to_different_lengths(warned):
    reads = molecules(5000, 2)
    copies = [(name, at + 4 * bool(flag), size - 4, flag, "a") for name, at, size, flag, _ in reads]
    assert "were trimmed to different lengths" in warned(
        reads + copies[:500], remove_duplicates=True
    )


def test_marking_by_one_end(warned):
    reads = molecules(5000, 1) + molecules(5000, 100, contig="MT")
    kept = set(by_one_end(reads))
    marked = [read if read in kept else (*read[:3], read[3] | 0x400, "a") for read in reads]
    for some in (kept, marked):
        found = warned(some)
        assert found.startswith("s: 0% of the organelle's reads share only their 5' end")
        assert "give --remove-duplicates" in found
    assert "give --remove-duplicates" not in warned(kept, remove_duplicates=True) != ""
    assert warned(marked, remove_duplicates=True) == ""
    assert warned(by_one_end(molecules(5000, 30, lengths=(50, 50)))) == ""


def test_molecules_that_are_taken_for_copies_by_chance(warned):
    reads = molecules(20_000, 2500, contig="MT")
    lost = 1 - len(set(reads)) / len(reads)
    said = re.search(r"about (\d+)% of the molecules", warned(reads, remove_duplicates=True))
    assert int(said[1]) / 100 == pytest.approx(lost, abs=0.03)


def test_the_counts_against_a_plain_version_with_any_buffer_and_shards(tmp_path):
    reads = molecules(1500, 200, lengths=(35, 40))
    (path := tmp_path / "reads.sam").write_text(sam_text(reads))
    sets, starts = np.zeros((33, 2), int), {read[1] for read in reads}
    for ends in {read[1:3] for read in reads}:
        flags = [read[3] for read in reads if read[1:3] == ends]
        sets[len(flags), len(set(flags)) - 1] += len(flags) > 1
    shards = [counted(path, (0, 100), buffer_size=2000), counted(path, (100, 1 << 41))]
    shards[0].merge(shards[1])
    for summary in (counted(path), shards[0]):
        counts = summary.coincidences(0)["the reads"].counts
        assert (counts["sets"] == sets).all() and counts["starts"] == len(starts)
        assert counts["next_starts"] == sum(start - 1 in starts for start in starts)
        for strand, flag in enumerate((0, 16)):
            own = {read[1:3] for read in reads if read[3] == flag}
            assert counts["same_start"][strand] == len(own) - len({start for start, _ in own})


def test_a_few_molecules_with_hundreds_of_copies(tmp_path, warned):
    reads = molecules(10_000, 2)
    assert "about 17% of the reads are duplicates" in warned(reads + reads[:10] * 199)
    sizes = np.array([200] * 10 + [1] * 9990)
    found = counted(tmp_path / "reads.sam").repetition(0)
    assert found == pytest.approx(sizes @ sizes / sizes.sum(), rel=0.01)


def test_copies_that_are_kept_on_purpose_are_warned_of_beside_estimates(tmp_path, warned):
    reads = molecules(2000, 2)
    marked = [(*read[:3], read[3] | 0x400, "a") for read in reads[:500]]
    found = warned(reads + marked, keep_duplicates=True, theta_output=tmp_path / "theta.tsv")
    assert "about 20% of the reads" in found and found.endswith("in place of --keep-duplicates")
