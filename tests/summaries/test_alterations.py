"""Each alteration is named, and is taken for no other."""

import pytest

from tests.helpers import libraries
from tests.helpers.libraries import ANCIENT, HALF_UDG, altered, profile_of, records_of, warnings_of
from tests.helpers.running import simulate

pytestmark = [pytest.mark.slow, pytest.mark.bounds]


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("ancient"), length=80_000, theta=0.01, **ANCIENT)


def mask(read):
    bases, qualities = read.query_sequence, list(read.query_qualities)
    read.query_sequence = f"NN{bases[2:-2]}NN"
    read.query_qualities = [0, 0, *qualities[2:-2], 0, 0]
    read.set_tag("MD", None)
    return True


def rescale(read):
    qualities = read.query_qualities
    for at in libraries.deaminations(read):
        qualities[at] = min(qualities[at], 2 + min(at, len(qualities) - 1 - at))
    read.query_qualities = qualities
    return True


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (mask, "2 bases at each read's 5' end and 2 at its 3' end are masked"),
        (lambda read: libraries.clip(read, 2, 2), "trimmed by clipping"),
        (libraries.align_locally, "a local aligner"),
        (rescale, "rescaled for damage"),
        (libraries.deaminations, "only damaged reads"),
    ],
)
def test_an_alteration_is_named(library, change, words):
    (warning,) = warnings_of(altered(library, change))
    assert words in warning


@pytest.mark.parametrize(
    "settings", [{}, HALF_UDG, {"udg": "full"}, {"damage": 0}, {"paired": True}]
)
def test_plain_reads_get_no_warning(tmp_path, settings):
    assert warnings_of(simulate(tmp_path, length=80_000, **ANCIENT | settings)) == []


def test_masked_ends_are_not_reported_as_undamaged(library):
    profile = profile_of(altered(library, mask))
    assert "past 2 and 2 unseen bases" in profile.describe()
    whole = profile_of(library)._contents.pooled.overall.rates()[0, 0, 2]
    assert profile._contents.pooled.terminal_rates()[0, 0] == pytest.approx(whole, abs=0.02)


def test_listed_sites_are_balanced_after_local_alignment(library):
    true, clipped = libraries.truth_of(library), altered(library, libraries.align_locally)

    def alt_share(**options):
        records = records_of(clipped, alleles=library.truth, **options)
        depths = [r.AD for r in records if len(set(true[r.contig, r.position])) == 2]
        return sum(one[1] for one in depths) / sum(map(sum, depths))

    assert alt_share(bias_correction=False) < 0.46
    assert alt_share() == pytest.approx(0.5, abs=0.025)


def test_the_length_that_is_named_removes_foreign_reads(tmp_path):
    mixed = simulate(tmp_path, length=200_000, depth=4, foreign_depth=0.2, **ANCIENT)
    mixed = altered(mixed, lambda read: len(libraries.mismatches(read)) <= 3)
    (warning,) = warnings_of(mixed)
    words, _, length = warning.rpartition(" ")
    assert "foreign" in words and words.endswith("--min-length") and int(length) < 45
    assert warnings_of(mixed, min_length=int(length)) == []
