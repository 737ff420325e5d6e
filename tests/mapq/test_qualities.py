import io
import math
import random

import pytest

from streamcall.config.commands import make_options
from streamcall.mapq import warm_up
from streamcall.mapq.run import recompute_mapq
from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import TRUE_DAMAGE
from tests.naive import mapq as naive

UNIT = 120


def qualities(case, **options):
    output = case.folder / "out.sam"
    totals = recompute_mapq(
        io.BytesIO(case.body.encode()), output, make_options("call", options), ""
    )
    return [int(line.split("\t")[4]) for line in output.read_text().splitlines()], totals


def mutated(bases, rate, rng, letters="ACGT"):
    return "".join(rng.choice(letters) if rng.random() < rate else base for base in bases)


def true_rate(distance):
    return 0.3 * math.exp(-0.3 * distance) + 0.01


def deaminated(bases, rng, rate=true_rate):
    rates = [{"C": rate(at), "G": rate(len(bases) - 1 - at)} for at in range(len(bases))]
    return "".join(
        {"C": "T", "G": "A"}[base] if rng.random() < chances.get(base, 0) else base
        for base, chances in zip(bases, rates, strict=True)
    )


def alignment(bases, stated, hit, contigs, tags):
    """The SAM record, with MD, of a read as it was sequenced."""
    under = naive.template(hit, contigs)
    if hit.reverse:
        bases, stated, under = naive.turned(bases), stated[::-1], naive.turned(under)
    read = Read(hit.position, bases, hit.cigar, stated, 16 * hit.reverse, contig=hit.contig)
    md, run, at = "", 0, 0
    for length, code in read.operations:
        if code == "D":
            md, run = f"{md}{run}^{'A' * length}", 0
            continue
        for step in range(at, at + length * (code == "M")):
            md, run = (
                (md, run + 1) if bases[step] == under[step] else (f"{md}{run}{under[step]}", 0)
            )
        at += length
    read.tags = (*tags, f"MD:Z:{md}{run}")
    return read


def some_hit(contig, start, length, reverse, rng):
    """Gaps lie near an end, where a hit can have one and still compete."""
    cigar = rng.choice([f"{length}M"] * 6 + [f"{length - 3}M2I1M", f"{length - 2}M1D2M"])
    if contig == "turned":
        start, reverse = UNIT - start - length, not reverse
    return naive.Hit(contig, start + 1, reverse, cigar, rng.randint(0, 3))


def generated(folder, seed):
    rng = random.Random(seed)
    unit = random_sequence(UNIT, seed)
    contigs = {name: mutated(unit, 0.02, rng) + "ACGT" for name in ("one", "HLA:2", "turned")}
    contigs["turned"] = naive.turned(contigs["turned"][:UNIT]) + "ACGT"
    contigs["short"] = mutated(unit, 0.02, rng, "ACGTN")[:75]  # hits hang over its end
    reads, facts = [], []
    for _ in range(400):
        length, start, reverse = rng.randint(20, 50), rng.randint(0, 60), rng.random() < 0.5
        names = rng.sample(["one", "HLA:2", "turned"], 3)
        names[1:] = rng.sample([*names[1:], "short", "absent"], rng.choice([0, 0, 1, 1, 2, 3]))
        chosen, *listed = (some_hit(name, start, length, reverse, rng) for name in names)
        bases = naive.template(chosen, contigs).replace("N", "A")
        bases = mutated(deaminated(bases, rng), 0.02, rng, "ACGTN")
        stated = [rng.choice([0, 2, *range(10, 42)]) for _ in bases]
        counts = rng.choice([1] * 6 + [2, 3]), rng.choice([0, len(listed), len(listed), 7])
        tags = [f"X0:i:{counts[0]}", f"X1:i:{counts[1]}"]
        tags += ["XA:Z:" + "".join(hit.text() for hit in listed)] * bool(listed)
        reads.append(alignment(bases, stated, chosen, contigs, tags))
        facts.append((bases, stated, chosen, listed, counts))
    return write_case(folder, contigs, reads, sort=False), facts


@pytest.mark.parametrize("buffer_size", [64, 1 << 20])
@pytest.mark.parametrize("damaged", [False, True])
@pytest.mark.parametrize("exact", [False, True])
def test_the_kernel_matches_the_formulas(tmp_path, exact, damaged, buffer_size):
    case, facts = generated(tmp_path, seed=exact + 2 * damaged)
    found, _ = qualities(
        case,
        reference=case.fasta if exact else None,
        pmd=TRUE_DAMAGE if damaged else "none",
        buffer_size=buffer_size,
    )
    both = []
    for bases, stated, chosen, listed, counts in facts:
        rates = [damaged * true_rate(at) for at in range(len(bases))]
        damage = [{"C": near, "G": far} for near, far in zip(rates, rates[::-1], strict=True)]
        read = naive.Sequenced(bases, stated, damage)
        both.append(
            (
                naive.type_2(read, chosen, case.contigs),
                naive.type_3(read, chosen, listed, counts, case.contigs, exact),
            )
        )
    # Half a unit is the rounding; the rest allows for tables of single precision.
    assert found == pytest.approx([min(max(min(pair), 0), 60) for pair in both], abs=0.501)
    assert 50 < sum(second < third for second, third in both) < 350
    assert len(set(found)) > 30


def one_read(folder, read, rival=None, **options):
    """The quality of a Q30 read at the start of chr1, which is `ORIGINAL`."""
    tags = ("X0:i:1", "X1:i:1", "XA:Z:chr2,+1,40M,1;") if rival else ("X0:i:1", "X1:i:0")
    contigs = {"chr1": ORIGINAL, "chr2": rival or "A"}
    case = write_case(folder, contigs, [Read(1, read, tags=tags)])
    return qualities(case, reference=case.fasta, **options)[0][0]


ORIGINAL = "CT" + random_sequence(38)


def test_values_worked_out_from_the_paper(tmp_path):
    # 4 + 2 (30 - 14) - 10 log10(0.03) = 51.2, and 4 + (30 - 14) - 10 log10(0.05) = 33.0
    assert one_read(tmp_path, "AT" + ORIGINAL[2:], profile="none") == 51
    assert one_read(tmp_path, "AA" + ORIGINAL[2:], profile="none") == 33
    # One rival with one mismatch: 10 log10(1 + 0.999 / (0.001 / 3)) = 34.8
    assert one_read(tmp_path, ORIGINAL, "CC" + ORIGINAL[2:], profile="none") == 35


def test_mismatches_that_damage_explains_weigh_less(tmp_path):
    assert one_read(tmp_path, "TT" + ORIGINAL[2:], pmd=TRUE_DAMAGE) == 60
    assert one_read(tmp_path, "AT" + ORIGINAL[2:], pmd=TRUE_DAMAGE) == 51
    # The rival's C is read as T at a rate of 0.232: 10 log10(1 + 1 / 0.232) = 7.2
    assert one_read(tmp_path, ORIGINAL, "CC" + ORIGINAL[2:], pmd=TRUE_DAMAGE) == 7
    assert one_read(tmp_path, ORIGINAL, "CG" + ORIGINAL[2:], pmd=TRUE_DAMAGE) == 35


def test_hits_of_a_clipped_read_go_by_edit_distance(tmp_path):
    tags = ("X0:i:1", "X1:i:1", "XA:Z:chr2,+1,40M,1;")
    reads = [Read(1, ORIGINAL, cigar, tags=tags) for cigar in ("40M", "35M5S")]
    case = write_case(tmp_path, {"chr1": ORIGINAL, "chr2": ORIGINAL}, reads)
    found, totals = qualities(case, reference=case.fasta, profile="none")
    assert (found, totals.listed_hits, totals.exact_hits) == ([3, 35], 2, 1)


def library(folder, rate):
    rng = random.Random(5)
    contigs = {"chr1": random_sequence(5000)}
    reads = []
    for number in range(3000):
        hit = naive.Hit("chr1", rng.randint(1, 4900), rng.random() < 0.5, "40M", 0)
        bases = deaminated(naive.template(hit, contigs), rng, rate)
        tags = ["X0:i:1", f"X1:i:{int(number % 3 == 0)}"]
        reads.append(alignment(bases, [30] * 40, hit, contigs, tags))
    return write_case(folder, contigs, reads, sort=False)


def test_damage_is_learnt_from_the_unique_reads(tmp_path):
    case = library(tmp_path, true_rate)
    learnt, totals = qualities(case)
    words = totals.profile.replace(",", "").split()
    five, other, three = (float(word[:-1]) for word in words if word.endswith("%"))
    assert "2000" in words and other < 3
    assert [five, three] == pytest.approx([31, 31], abs=6)  # three standard errors

    def distance(found):
        return sum(abs(a - b) for a, b in zip(found, true, strict=True)) / len(true)

    true, _ = qualities(case, pmd=TRUE_DAMAGE)
    assert distance(learnt) < 0.5 and distance(qualities(case, profile="none")[0]) > 3


def test_the_warm_up_is_bounded_whatever_the_buffer(tmp_path, monkeypatch):
    monkeypatch.setattr(warm_up, "WARM_UP_BYTES", 100_000)
    case = library(tmp_path, true_rate)
    early = case.body[: case.body.index("\n", 100_000 - 1)].count("X1:i:0")
    whole, totals = qualities(case)
    assert f"from {early} reads" in totals.profile and len(whole) == 3000
    assert qualities(case, buffer_size=777, threads=1, reference=case.fasta)[0] == whole
