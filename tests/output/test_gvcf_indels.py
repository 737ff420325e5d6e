"""Beside an indel too, each position of a gVCF is in one record."""

import itertools

import pytest

from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import lines_of, parse_vcf, simulate

REFERENCE = random_sequence(195, 3) + "GCTCATGCTAGG" + random_sequence(193, 4)  # A at 200
OPTIONS = {"gvcf": True, "indels": True, "profile": "none"}


def records_of(folder, haplotypes, **options):
    """A haplotype is the base at 200, the bases inserted after it, and how many are deleted."""
    reads = []
    for start, (base, inserted, deleted) in zip(range(150, 174), itertools.cycle(haplotypes)):
        after = REFERENCE[200 + deleted : 240 + deleted]
        gap = f"{len(inserted)}I" if inserted else f"{deleted}D" if deleted else ""
        cigar = f"{200 - start}M{gap}40M" if gap else ""
        reads.append(Read(start + 1, REFERENCE[start:199] + base + inserted + after, cigar))
    case = write_case(folder, REFERENCE, reads)
    lines = lines_of(case.sam, case.fasta, **OPTIONS | options)
    assert lines_of(case.sam, case.fasta, buffer_size=200, **OPTIONS | options) == lines
    return parse_vcf("\n".join(lines))


def positions_of(record):
    is_block = record.info.startswith("END=")
    end = int(record.info[4:]) if is_block else record.position + len(record.alleles[0]) - 1
    return range(record.position, end + 1)


@pytest.mark.parametrize(
    ("haplotypes", "expected", "depths"),
    [
        ([("A", "", 0), ("A", "", 4)], ["A", "ATGCT"], [12, 12]),
        ([("A", "", 4)], ["A", "A"], [24, 24]),
        ([("G", "", 0), ("A", "CC", 0)], ["ACC", "G"], [12, 12]),
        ([("A", "", 0), ("G", "CC", 0)], ["A", "GCC"], [12, 12]),
        ([("G", "", 0), ("G", "", 4)], ["G", "GTGCT"], [12, 12]),
        ([("A", "", 4), ("G", "", 4)], ["A", "G"], [12, 12]),
        ([("G", "CC", 0)], ["GCC", "GCC"], [24, 24]),
    ],
)
@pytest.mark.parametrize("method", ["bayes", "gatk"])
def test_the_record_at_the_anchor_has_both_haplotypes(
    tmp_path, haplotypes, expected, depths, method
):
    records = records_of(tmp_path, haplotypes, method=method)
    assert [at for one in records for at in positions_of(one)] == [*range(1, 401)]
    (record,) = (one for one in records if len(one.alleles) > 2)
    first, second = map(int, record.GT.split("/"))
    assert sorted(record.alleles[one] for one in (first, second)) == expected
    assert [record.AD[first], record.AD[second]] == depths
    assert record.PL.index(0) == second * (second + 1) // 2 + first
    assert len(record.PL) == len(record.alleles) * (len(record.alleles) + 1) // 2


def test_a_deletion_outside_the_region_leaves_no_gap(tmp_path):
    records = records_of(tmp_path, [("A", "", 4)], region="chr1:202-300")
    assert [at for one in records for at in positions_of(one)] == [*range(202, 301)]


@pytest.mark.parametrize("ploidy", [1, 2])
def test_on_many_indels_only_variants_overlap(tmp_path, ploidy):
    sample = simulate(tmp_path, length=30_000, depth=12, indel_rate=0.01, theta=0.03, damage=0)
    records = parse_vcf("\n".join(lines_of(sample.bam, sample.fasta, ploidy=ploidy, **OPTIONS)))
    reached = 0
    for before, record in itertools.pairwise([None, *records]):
        assert before is None or before.position < record.position
        assert record.position == reached + 1 or (
            record.position <= reached and len(record.alleles) > 2
        )
        reached = max(reached, positions_of(record)[-1])
    assert reached == 30_000
