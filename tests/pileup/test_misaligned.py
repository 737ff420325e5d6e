import pytest

from streamcall.pileup.observations import MASKED
from tests.helpers.making import Read, messy_case, random_sequence, write_case
from tests.helpers.running import call, lines_of, thorough
from tests.helpers.stages import molecules_in, tiles_of
from tests.naive.misaligned import misaligned_positions

LEFT, RIGHT = random_sequence(40, seed=1), random_sequence(40, seed=2)
REFERENCE = LEFT + "GAT" + RIGHT


def variants(folder, reads, **options):
    """By `mle`, which has only the pileup to go by. `bayes` also doubts SNPs near reads' ends."""
    records = call(write_case(folder, REFERENCE, reads), all_sites=False, method="mle", **options)
    return [record.position for record in records]


@pytest.mark.parametrize(
    ("witness", "cigar", "position", "sequence"),
    [
        (LEFT + RIGHT, "40M3D40M", 1, LEFT + RIGHT[:5]),
        (LEFT + RIGHT, "40M3D40M", 39, LEFT[-5:] + RIGHT),
        (LEFT + "CC" + "GAT" + RIGHT, "40M2I43M", 1, LEFT + "CCGAT"),
        (LEFT + "CC" + "GAT" + RIGHT, "40M2I43M", 36, LEFT[-3:] + "CC" + "GAT" + RIGHT),
    ],
)
def test_ends_that_miss_an_indel_make_no_snps(tmp_path, witness, cigar, position, sequence):
    reads = [Read(1, witness, cigar), *(Read(position, sequence) for _ in range(4))]
    assert variants(tmp_path, reads, keep_misaligned=True) != []
    assert variants(tmp_path, reads) == []
    assert variants(tmp_path, reads[1:]) != []  # nothing changes without an indel to go by


@pytest.mark.parametrize(("method", "is_lent"), [("mle", False), ("multiallelic", True)])
def test_only_a_joint_method_goes_by_another_samples_gap(tmp_path, method, is_lent):
    witness = write_case(tmp_path, REFERENCE, [Read(1, LEFT + RIGHT, "40M3D40M")])
    inputs = [witness.sam.rename(tmp_path / "witness.sam"), witness.sam]
    write_case(tmp_path, REFERENCE, [Read(1, LEFT + RIGHT[:5]) for _ in range(4)])
    assert (lines_of(inputs, witness.fasta, profile="none", method=method) == []) == is_lent


def test_a_true_snp_beside_an_indel_is_kept(tmp_path):
    base = next(base for base in "ACGT" if base not in ("T", RIGHT[2]))
    reads = [Read(1, LEFT + RIGHT, "40M3D40M"), *(Read(1, LEFT + "GA" + base) for _ in range(4))]
    assert variants(tmp_path, reads) == [43]


def test_an_end_that_is_garbled_past_an_indel_makes_no_snps(tmp_path):
    garbled = "".join("ACGT"["ACGT".index(b) ^ (i % 3 == 2)] for i, b in enumerate(RIGHT[:15]))
    witness = Read(1, LEFT + "GAT" + RIGHT[1:], "43M1D39M")
    for cigar, is_kept in (("58M3S", False), ("58M", True)):
        sequence = LEFT + "GAT" + garbled + "TTT" * ("S" in cigar)
        found = variants(tmp_path, [witness, *(Read(1, sequence, cigar) for _ in range(5))])
        assert bool(found) == is_kept


@pytest.mark.parametrize("seed", [11, thorough(12)])
@pytest.mark.parametrize("buffer_size", [thorough(150), 1 << 20])
def test_matches_the_plain_version(tmp_path, seed, buffer_size):
    case = messy_case(tmp_path, seed, molecules=900)
    options = {"keep_misaligned": False, "keep_overlaps": True, "min_baseq": 0}
    run, tiles = tiles_of(case.sam, case.fasta, buffer_size=buffer_size, **options)
    found = [
        run.genome.contigs.describe(int(locus))
        for pileup in (tile.pileup for tile in tiles)
        for locus, (word,) in molecules_in(pileup)
        if word & MASKED
    ]
    assert sorted(found) == sorted(misaligned_positions(case)) != []


def test_a_region_sees_the_indels_just_outside_it(tmp_path):
    reads = [Read(1, LEFT + RIGHT[:2], "40M1D2M"), *(Read(1, LEFT + RIGHT[:9]) for _ in range(4))]
    case = write_case(tmp_path, LEFT + "G" + RIGHT, reads)
    whole = lines_of(case.sam, case.fasta, all_sites=True, method="mle")
    assert all("\t0/0:" in line for line in whole[:40])
    assert [line.split("\t")[-1] for line in whole[44:]] == ["./.:4:0:.:0"] * 5
    for path in (case.sam, case.converted("bam", indexed=True)):
        part = lines_of(path, case.fasta, all_sites=True, method="mle", region="chr1:45")
        assert part == whole[44:]
