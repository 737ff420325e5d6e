"""Indels that overlap or lie close together."""

import itertools
import random
from collections import Counter

import pytest

from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import lines_of, parse_vcf, thorough

REFERENCE = random_sequence(96, 1) + "ATGACTGCATCGTAGCTAGT" + random_sequence(104, 2)  # from 97
OPTIONS = {"indels": True, "profile": "none"}

# An indel is the position of its anchor, the bases that it deletes, and those that it inserts.
PAIRS = {
    "adjacent": [(100, 1, ""), (101, 1, "")],
    "overlapping": [(100, 4, ""), (102, 5, "")],
    "nested": [(100, 12, ""), (105, 2, "")],
    "insertion under a deletion": [(100, 6, ""), (102, 0, "GG")],
    "insertions": [(100, 0, "G"), (101, 0, "G")],
    "apart": [(100, 1, ""), (103, 1, "")],
}


def read_of(start, indels, **fields):
    bases, cigar, at = "", "", start
    for anchor, deleted, inserted in indels:
        bases += REFERENCE[at:anchor] + inserted
        cigar += f"{anchor - at}M" + (f"{deleted}D" if deleted else f"{len(inserted)}I")
        at = anchor + deleted
    return Read(start + 1, bases + REFERENCE[at : at + 40], f"{cigar}40M", **fields)


def case_of(folder, *samples, depth=10):
    """Each sample is its haplotypes, each of those some indels. ``depth`` is each haplotype's."""
    reads = [
        read_of(70 + step, haplotype, group=f"g{index}")
        if haplotype
        else Read(71 + step, REFERENCE[70 + step : 150], group=f"g{index}")
        for index, haplotypes in enumerate(samples)
        for haplotype in haplotypes
        for step in range(depth)
    ]
    case = write_case(folder, REFERENCE, reads)
    header = case.header
    for index in range(len(samples)):
        header = header.replace(f"g{index}\tSM:sample", f"g{index}\tSM:s{index}")
    case.sam.write_text(header + case.body)
    return case


def listing(folder, indels):
    rows = (
        f"chr1 {at} {REFERENCE[at - 1 : at + deleted]} {REFERENCE[at - 1]}{inserted}\n"
        for at, deleted, inserted in indels
    )
    (folder / "sites.tsv").write_text("".join(rows))
    return folder / "sites.tsv"


def called(case, **options):
    lines = lines_of(case.sam, case.fasta, **OPTIONS | options)
    return [one for one in parse_vcf("\n".join(lines)) if "END" not in one.info]


def genotypes(records):
    return [(one.position, *(sample["GT"] for sample in one.samples)) for one in records]


@pytest.mark.parametrize("method", ["bayes", "mle", "multiallelic", "gatk"])
@pytest.mark.parametrize("pair", PAIRS.values(), ids=PAIRS)
def test_each_sample_has_its_own_haplotypes(tmp_path, pair, method):
    one, other = ([indel] for indel in pair)
    case = case_of(tmp_path, [one, other], [one, one], [other, other], [[], other])
    expected = [(pair[0][0], "0/1", "1/1", "0/0", "0/0"), (pair[1][0], "0/1", "0/0", "1/1", "0/1")]
    records = called(case, method=method)
    assert genotypes(records) == expected
    assert [record.AD for record in records] == [[10, 10], [10, 10]]
    assert genotypes(called(case, method=method, alleles=listing(tmp_path, pair))) == expected


@pytest.mark.parametrize("pair", PAIRS.values(), ids=PAIRS)
def test_in_a_gvcf_a_region_or_a_list_of_only_one(tmp_path, pair):
    case = case_of(tmp_path, [[indel] for indel in pair])
    assert genotypes(called(case, gvcf=True)) == [(indel[0], "0/1") for indel in pair]
    for indel, record in zip(pair, called(case), strict=True):
        assert called(case, region=f"chr1:{indel[0]}-{indel[0]}") == [record]
        assert genotypes(called(case, alleles=listing(tmp_path, [indel]))) == [(indel[0], "0/1")]


def test_the_likelihoods_are_those_of_a_mismatch_in_each_read(tmp_path):
    """Either deletion explains the other's reads with one wrong base, at quality 30 or by a SNP."""
    records = called(case_of(tmp_path, [[indel] for indel in PAIRS["adjacent"]]))
    for record in records:
        assert record.PL == pytest.approx([10 * 31.8 - 60.2, 0, 10 * 31.8 - 60.2], abs=5)


def test_two_on_one_haplotype(tmp_path):
    both = [(100, 1, ""), (110, 0, "CC")]
    case = case_of(tmp_path, [both, both], [both, []], [both, both[:1]])
    assert genotypes(called(case)) == [(100, "1/1", "0/1", "1/1"), (110, "1/1", "0/1", "0/1")]


def test_any_ploidy(tmp_path):
    one, other = ([indel] for indel in PAIRS["adjacent"])
    case = case_of(tmp_path, [one, other, other, []])
    assert genotypes(called(case, method="gatk", ploidy=4)) == [(100, "0/0/0/1"), (101, "0/0/1/1")]
    assert genotypes(called(case_of(tmp_path, [one, other, other]), ploidy=1)) == [(101, "1")]


def test_listed_rows_of_one_anchor(tmp_path):
    short, long = (100, 1, ""), (100, 2, "")
    case = case_of(tmp_path, [[short], [long]], [[long], [long]])
    found = genotypes(called(case, alleles=listing(tmp_path, [short, long, long])))
    assert found == [(100, "0/1", "0/0"), (100, "0/1", "1/1"), (100, "0/1", "1/1")]


def test_reads_without_gaps_cannot_give_two_homozygotes(tmp_path):
    """They are clipped at a deletion of three bases, which one of four explains in part."""
    bases = REFERENCE[70:100] + REFERENCE[103:130]
    case = write_case(tmp_path, REFERENCE, [Read(71, bases, "30M27S") for _ in range(8)])
    records = called(case, alleles=listing(tmp_path, [(100, 4, ""), (100, 3, "")]))
    assert [(one.GT, one.GQ is None) for one in records] == [("./.", True), ("1/1", False)]


def test_a_snp_at_the_anchor_of_a_gvcfs_second_indel(tmp_path):
    first, second = ([indel] for indel in PAIRS["overlapping"])
    case = case_of(tmp_path, [first, second])
    for read in case.reads:
        if "5D" in read.cigar:
            at = 102 - read.position
            read.sequence = read.sequence[:at] + "A" + read.sequence[at + 1 :]
    records = called(write_case(tmp_path, REFERENCE, case.reads), gvcf=True)
    assert genotypes(records) == [(100, "0/1"), (102, "0/1")] and records[1].alleles[1] == "A"


@pytest.mark.parametrize("seeds", [range(1), thorough(range(1, 12))])
def test_no_base_has_more_alleles_than_the_ploidy(tmp_path, seeds):
    """Even where a read or two show each of more haplotypes than there can be."""
    for rng in map(random.Random, seeds):
        indels = [
            (rng.randint(100, 104), *rng.choice([(rng.randint(1, 6), ""), (0, rng.choice("ACGT"))]))
            for _ in range(3)
        ]
        case = case_of(tmp_path, [[indel] for indel in indels], depth=rng.randint(1, 3))
        modes = ({}, {"gvcf": True}, {"alleles": listing(tmp_path, sorted({*indels}))})
        for mode, ploidy in itertools.product(modes, (1, 2)):
            options = mode | {"method": "mle", "ploidy": ploidy}
            records, copies = called(case, **options), Counter()
            assert called(case, buffer_size=200, **options) == records
            for record in records:
                for index in (int(one) for one in record.GT.split("/") if one not in ".0"):
                    deleted = max(len(record.alleles[0]) - len(record.alleles[index]), 0)
                    copies.update(range(record.position, record.position + deleted + 1))
            assert max(copies.values(), default=0) <= ploidy


def test_a_site_with_every_allele_and_more_neighbours_than_there_is_room_for(tmp_path):
    around = [(anchor, 0, "CC") for anchor in (122, 132, 142, 152)]
    haplotypes = [[(100, 0, "G" * length), *around] for length in (1, 2, 3)]
    records = called(case_of(tmp_path, haplotypes), method="gatk", ploidy=3)
    assert genotypes(records)[0] == (100, "1/2/3") and len(records) == 5
