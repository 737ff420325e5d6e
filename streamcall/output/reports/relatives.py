"""The report's section on kinship. It stays small, however many pairs were compared."""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

from streamcall.checks.kinship import UNKNOWN, KinshipRow
from streamcall.output.reports.markup import fold, plot, table, tag

UNRELATED = "unrelated"
_ALL_UP_TO, _MOST_PEOPLE = 24, 40  # in the square
_MOST_OPEN, _MOST_LISTED = 12, 500  # pairs of relatives


class Relatives(NamedTuple):
    """What the picture of kinship shows."""

    pairs: Sequence[KinshipRow]
    people: list[str]  # those in the square, family by family
    title: str  # of the square


def kinship_section(pairs: Sequence[KinshipRow], samples: Container[str]) -> Iterator[str]:
    """Of the pairs with a person of --genotypes, only the related are given."""
    related = sorted(
        (pair for pair in pairs if pair.degree not in (UNKNOWN, UNRELATED)),
        key=lambda pair: -pair.kinship,
    )
    yield tag("h2", "Kinship")
    if not pairs:
        yield tag("p", "No published person is shown to be a relative; see the table of --kinship.")
        return
    if own := Counter(pair.degree for pair in pairs if pair.second in samples):
        yield tag("p", f"Pairs of samples, by degree: {_in_words(own)}.")
    if published := Counter(pair.degree for pair in pairs if pair.second not in samples):
        words = f"Relatives among the published people, by degree: {_in_words(published)}."
        yield tag("p", f"{words} Their other pairs are only in the table of --kinship.")
    yield plot("kinship_plot", Relatives(pairs, *_people(pairs, related)), "Kinship of the pairs")
    if related:
        heading = ["one", "other", "shared sites", "kinship (95% interval)", "degree"]
        title = "The related pairs"
        if len(related) > _MOST_LISTED:
            title = f"The {_MOST_LISTED} closest pairs; --kinship has all"
        listed = table(heading, map(_cells, related[:_MOST_LISTED]))
        yield fold(title, [listed], is_open=len(related) <= _MOST_OPEN)


def _in_words(degrees: Counter[str]) -> str:
    names = ("same", "first", "second", "third", UNRELATED, UNKNOWN)
    return ", ".join(f"{degrees[name]:,} {name}" for name in names if degrees[name])


def _people(pairs: Sequence[KinshipRow], related: list[KinshipRow]) -> tuple[list[str], str]:
    """Everyone if they are few, or else those with relatives; and a title that says which."""
    everyone = dict.fromkeys(name for pair in pairs for name in (pair.first, pair.second))
    people = by_family(related)
    if len(everyone) <= _ALL_UP_TO:
        return [*dict.fromkeys([*people, *everyone])], ""
    if len(people) > _MOST_PEOPLE:
        return people[:_MOST_PEOPLE], f"{_MOST_PEOPLE} of the {len(people):,} people with relatives"
    return people, f"the {len(people)} people with relatives, of {len(everyone):,}"


def by_family(related: Sequence[KinshipRow]) -> list[str]:
    """The people of these pairs, each family together, in the order of its first pair."""
    relatives: dict[str, list[str]] = defaultdict(list)
    for pair in related:
        relatives[pair.first].append(pair.second)
        relatives[pair.second].append(pair.first)
    placed: dict[str, None] = {}
    waiting = [*reversed(relatives)]
    while waiting:
        if (name := waiting.pop()) not in placed:
            placed[name] = None
            waiting += reversed(relatives[name])
    return [*placed]


def _cells(pair: KinshipRow) -> list[str]:
    kinship = f"{pair.kinship:.3f}"
    if not math.isnan(pair.kinship_low):
        kinship += f" ({pair.kinship_low:.3f} to {pair.kinship_high:.3f})"
    degree = pair.degree if pair.relation == UNKNOWN else f"{pair.degree}: {pair.relation}"
    return [pair.first, pair.second, f"{pair.sites:,}", kinship, degree]
