import itertools
import zlib

import numpy as np
import pysam
import pytest

import streamcall
from streamcall.checks.kinship import kinship_rows
from streamcall.summaries.mismatches import OwnSums, PairSums
from tests.helpers import pedigrees
from tests.helpers.analyses import table_rows
from tests.helpers.making import Read, fasta_text, random_sequence, write_case
from tests.helpers.running import TRUE_DAMAGE, simulate, vcf_of, warnings_in
from tests.helpers.shards import gathered_and_whole

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
NAMES = [*pedigrees.FAMILY]


def rows_of(shares, reads, names, baseline=None, contamination=0.0):
    """Both arrays: (sites, samples)."""
    sums, own = PairSums(len(names)), OwnSums(len(names))
    values = np.dstack([shares, reads]).astype(float)
    sums.add(values, np.arange(len(shares)) * 40 // len(shares))
    own.add(values)
    return kinship_rows(sums, own, names, baseline, [contamination] * len(names))


def drawn(seed, depth, sites=40_000, contamination=0.0):
    rng = np.random.default_rng(seed)
    frequencies = rng.uniform(0.05, 0.95, sites)
    own = np.array([one.mean(axis=0) for one in pedigrees.family(frequencies, rng).values()]).T
    reads = rng.poisson(depth, own.shape)
    chances = own * (1 - contamination) + frequencies[:, None] * contamination
    return rng.binomial(reads, chances) / reads.clip(1), reads


@pytest.mark.parametrize(("depth", "contamination"), [(0.1, 0), (1, 0), (1, 0.2)])
def test_intervals_hold_the_truth_and_strangers_stay_so(depth, contamination):
    rows = [
        row
        for seed in range(5)
        for row in rows_of(
            *drawn(seed, depth, contamination=contamination), NAMES, None, contamination
        )
    ]
    true = [pedigrees.kinship(row.first, row.second) for row in rows]
    pairs = list(zip(rows, true, strict=True))
    assert np.mean([row.kinship_low <= own <= row.kinship_high for row, own in pairs]) > 0.85
    assert {row.degree for row, own in pairs if own == 0} <= {"unrelated", "third", "unknown"}
    assert depth < 1 or all(
        row.degree == pedigrees.DEGREES[own] for row, own in pairs if own >= 0.25
    )


def test_two_samples_need_a_baseline_and_three_are_unsafe():
    shares, reads = drawn(1, 1)
    twins = [NAMES.index("stranger"), NAMES.index("twin")]
    with pytest.warns(streamcall.StreamcallWarning, match="kinship is unknown"):
        (row,) = rows_of(shares[:, twins], reads[:, twins], "ab")
    assert row.degree == "unknown" and np.isnan(row.kinship) and row.mismatch_rate > 0
    assert rows_of(shares[:, twins], reads[:, twins], "ab", 0.365)[0].degree == "same"
    with pytest.warns(streamcall.StreamcallWarning, match="kinship is unsafe"):
        rows_of(shares[:, :3], reads[:, :3], "abc")


def test_warnings_blame_neither_overlap_nor_a_baseline_that_was_given():
    shares, reads = drawn(1, 1, 4000)
    with pytest.warns(streamcall.StreamcallWarning, match="does not differ at all"):
        rows_of(0 * shares[:, :4], reads[:, :4], "abcd")
    for baseline, cause in ((0.1, "own reads differ"), (0.29, "differ more than unrelated")):
        with pytest.warns(
            streamcall.StreamcallWarning, match=f"{cause}.*; check --kinship-baseline$"
        ):
            rows_of(shares[:, :2], reads[:, :2], "ab", baseline)


def is_unknown(row):
    numbers = [row.kinship, row.kinship_low, row.kinship_high, row.baseline]
    return row.degree == "unknown" and np.isnan(numbers).all() and row.mismatch_rate > 0


@pytest.mark.parametrize(("depth", "contamination"), [(0.2, 0), (1, 0), (8, 0), (1, 0.2)])
def test_libraries_of_one_person_give_no_baseline(depth, contamination):
    rng = np.random.default_rng(1)
    frequencies = rng.uniform(0.05, 0.95, (40_000, 1))
    chances = rng.binomial(2, frequencies) / 2 * (1 - contamination) + frequencies * contamination
    reads = rng.poisson(depth, (len(chances), 6))
    shares = rng.binomial(reads, chances) / reads.clip(1)
    with pytest.warns(streamcall.StreamcallWarning, match="own reads differ.*; add unrelated"):
        assert all(map(is_unknown, rows_of(shares, reads, "abcdef", None, contamination)))
    assert {row.degree for row in rows_of(shares, reads, "abcdef", 0.365, contamination)} == {
        "same"
    }


def test_copies_too_thin_to_compare_with_themselves_give_no_baseline():
    shares, reads = (one[:, [0] * 6] for one in drawn(1, 0.05))
    with pytest.warns(streamcall.StreamcallWarning, match="exactly alike.*; add unrelated"):
        assert all(map(is_unknown, rows_of(shares, reads, "abcdef")))


@pytest.mark.parametrize("depth", [0.07, 0.1, 0.3, 4])
def test_a_fit_baseline_is_kept(depth):
    for seed in range(5):
        assert rows_of(*drawn(seed, depth), NAMES)[0].baseline == pytest.approx(0.365, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("are_copies", [True, False], ids=["copies", "libraries"])
def test_six_files_of_one_damaged_person(tmp_path, are_copies):
    bases = random_sequence(200_000)
    (fasta := tmp_path / "ref.fa").write_text(fasta_text({"chr1": bases}))
    panel = pedigrees.write_family(tmp_path / "people.vcf", "chr1", bases, 2000, seed=1)
    person = {"reference": fasta, "haplotypes": panel, "sample": NAMES[:1]}
    with pysam.AlignmentFile(simulate(tmp_path, depth=12, **person).bam) as bam:
        reads = [(read.query_name, read.to_string().split("\t")[:11]) for read in bam]
    files = [tmp_path / f"{name}.sam" for name in "abcdef"]
    for at, file in enumerate(files):
        part = 0 if are_copies else at
        kept = (fields for name, fields in reads if zlib.crc32(name.encode()) % 6 == part)
        file.write_text("".join("\t".join(fields) + "\n" for fields in kept))
    found = warnings_in(files, fasta, alleles=panel, kinship=tmp_path / "out", pmd=TRUE_DAMAGE)
    (warning,) = (one for one in found if "kinship" in one)
    assert warning.startswith("kinship is unknown, as a sample's own reads differ")
    assert {(row["kinship"], row["degree"]) for row in table_rows(tmp_path / "out")} == {
        ("NaN", "unknown")
    }


def test_the_known_pair_of_real_genotypes(data):
    text = np.fromfile(data / "anc_kinship_eigenstrat/example.geno.txt", np.uint8)
    genotypes = text.reshape(-1, 7)[:, :6] - ord("0")
    rows = rows_of(genotypes / 2, genotypes != 9, "123456")
    (pair,) = (row for row in rows if row.degree not in ("unrelated", "unknown"))
    assert (pair.first, pair.second, pair.sites, pair.degree) == ("3", "4", 133_984, "same")
    assert pair.mismatch_rate == pytest.approx(15_137 / 133_984)


def test_the_mismatch_rate_follows_the_formula(tmp_path):
    """One site has reads of both. A stated quality of 20 is wrong once in 300 for each base."""
    piles = {"one": "AAC", "two": "AA"}
    case = write_case(tmp_path, {"chr1": "A" * 9}, [])
    (tmp_path / "sites").write_text("chr1 5 A C\nchr1 7 A C\n")
    for name, bases in piles.items():
        lines = (Read(5, base, quality=20, name=f"r{at}").line() for at, base in enumerate(bases))
        (tmp_path / f"{name}.sam").write_text("".join(lines))
    given = {"alleles": tmp_path / "sites", "kinship": tmp_path / "out", "profile": "none"}
    found = warnings_in([tmp_path / f"{name}.sam" for name in piles], case.fasta, **given)
    right, wrong = 0.99, 0.01 / 3
    lean = wrong / (right + wrong)
    mean = right * lean + wrong * (1 - lean) + 2 * wrong / 2
    one, two = (((1 - 2 * lean) * share + lean - mean) / (1 - 2 * mean) for share in (1 / 3, 0))
    (row,) = table_rows(tmp_path / "out")
    assert float(row["mismatch_rate"]) == pytest.approx(one + two - 2 * one * two, abs=1e-4)
    assert (row["sites"], row["degree"]) == ("1", "unknown") and any(
        "kinship" in one for one in found
    )


@pytest.mark.slow
def test_a_damaged_family_in_one_pass_and_in_shards(tmp_path):
    bases = random_sequence(600_000)
    (fasta := tmp_path / "ref.fa").write_text(fasta_text({"chr1": bases}))
    panel = pedigrees.write_family(tmp_path / "people.vcf", "chr1", bases, 6000, seed=1)
    reads = simulate(tmp_path, reference=fasta, haplotypes=panel, sample=NAMES, depth=1.5)
    given = {"reference": str(fasta), "alleles": str(panel), "pmd": TRUE_DAMAGE, "window": 100_000}
    found, expected = gathered_and_whole(reads.bam, given | {"kinship": "out"}, 200_000, tmp_path)
    rows = table_rows(tmp_path / "whole/out")
    assert found == expected
    assert [(row["first"], row["second"]) for row in rows] == [*itertools.combinations(NAMES, 2)]
    deviations = []
    for row in rows:
        true = pedigrees.kinship(row["first"], row["second"])
        width = float(row["kinship_high"]) - float(row["kinship_low"])  # four standard errors
        assert abs(float(row["kinship"]) - true) < width < 0.12
        assert true < 0.25 or row["degree"] == pedigrees.DEGREES[true]
        deviations.append((float(row["kinship"]) - true) / (width / 4))
    # This is 1 if the intervals are right, and 2 or 1/2 if they are half or twice as wide.
    assert 2**-0.5 < np.sqrt(np.mean(np.square(deviations))) < 2**0.5
    assert float(rows[0]["baseline"]) == pytest.approx(0.365, rel=0.03)


@pytest.mark.parametrize(
    ("given", "problem"),
    [
        ({"kinship": "out"}, "give --alleles"),
        ({"kinship_baseline": 0.2}, "without --kinship"),
        ({"ancestral": "old.fa"}, "without --saf"),
        ({"consensus_depth": 3}, "without --consensus"),
        ({"consensus": "out", "consensus_indels": True}, "without --indels"),
        ({"roh": "out", "ploidy": 1}, "with --ploidy 1"),
    ],
)
def test_options_that_lack_their_partner_are_refused(given, problem):
    with pytest.raises(streamcall.UsageError, match=problem):
        vcf_of(b"", None, **given)
