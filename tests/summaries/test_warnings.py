"""Warnings and --stats must not depend on where threads and buffers cut the reads."""

import json
import random

from streamcall.learning import learner
from streamcall.summaries import model_fit
from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import warnings_in

REFERENCE = random_sequence(20_000)
CUTS = [
    {"threads": 1},
    {"threads": 1, "buffer_size": 7000},
    {"threads": 2, "buffer_size": 100_000},
    {"threads": 4, "buffer_size": 100_000},
]


def reads_over(first, end, count, damage=0.0, group=""):
    """``damage`` is the share of those that start at a C which show a T there."""
    rng, reads = random.Random(first), []
    for start in rng.choices(range(first, end - 50), k=count):
        bases = REFERENCE[start : start + 50]
        is_damaged = bases[0] == "C" and rng.random() < damage
        reads.append(Read(start + 1, "T" + bases[1:] if is_damaged else bases, group=group))
    return reads


def same_warnings(inputs, fasta, **given):
    """Those that every way of cutting gives, with the same --stats."""
    found, path = [], fasta.with_name("stats.json")
    for cuts in CUTS:
        warnings = warnings_in(inputs, fasta, stats=path, **given, **cuts)
        found.append((warnings, json.loads(path.read_text()) | {"command": ""}))
    for other in found[1:]:
        assert other == found[0]
    return " ".join(found[0][0])


def test_later_reads_that_do_not_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(learner, "room_for", lambda *counts: 100_000)
    monkeypatch.setattr(model_fit, "_PERIOD", 16)
    monkeypatch.setattr(model_fit, "_SPELL", 50_000)
    reads = reads_over(0, 10_000, 2000) + reads_over(10_000, 20_000, 2000, damage=0.5)
    case = write_case(tmp_path, REFERENCE, reads)
    assert "does not fit later ones" in same_warnings(case.sam, case.fasta)


def test_a_given_profile_that_does_not_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(model_fit, "_ENOUGH_TO_JUDGE", 50_000)
    case = write_case(tmp_path, REFERENCE, reads_over(0, 20_000, 2000, damage=0.5))
    assert "does not fit" in same_warnings(case.sam, case.fasta, profile="none")


def test_duplicates_that_lie_in_two_batches(tmp_path):
    reads = [Read(at + 1, REFERENCE[at : at + 50]) for at in range(0, 19_000, 20) for _ in "1234"]
    case = write_case(tmp_path, REFERENCE, reads)
    assert "about 75% of the reads are duplicates" in same_warnings(
        case.sam, case.fasta, profile="none"
    )


def test_read_groups_that_turn_up_late_in_several_inputs(tmp_path):
    first = reads_over(0, 15_000, 1500, group="early") + reads_over(
        15_000, 20_000, 900, 0.5, "late"
    )
    cases = [
        write_case(tmp_path / "first", REFERENCE, first),
        write_case(tmp_path / "second", REFERENCE, reads_over(0, 20_000, 900, 0.5, "other")),
    ]
    found = same_warnings([case.sam for case in cases], cases[0].fasta, profile="none")
    assert "does not fit read group late" in found
