"""Circles whose start was appended to their end, so that reads could map across the origin."""

from collections.abc import Sequence

import numpy as np

from streamcall.errors import UsageError
from streamcall.genome.contig_names import NameMatcher
from streamcall.genome.contigs import MAX_POSITION, Contigs, locus_of
from streamcall.genome.reference import Reference

_FLAG = "--consensus-circle"
_LONGEST = 20_000_000


def circles(
    entries: Sequence[str], contigs: Contigs, reference: Reference | None
) -> dict[int, int]:
    """By contig, the length that it truly has."""
    found = {}
    for entry in entries:
        name, _, text = entry.rpartition("=")
        if not (name and text.isascii() and text.isdecimal() and 0 < int(text[:12]) <= _LONGEST):
            raise UsageError(
                f"{_FLAG}: {entry!r} is unknown; write NAME=LENGTH, with at most {_LONGEST:,} bases"
            )
        matcher = NameMatcher(contigs)
        if (contig := matcher.find(name, _FLAG)) is None:
            raise UsageError(f"{_FLAG}: {matcher.describe_unknown(name)}")
        length, whole = int(text), contigs.lengths[contig]
        if whole != MAX_POSITION and not length < whole <= 2 * length:
            raise UsageError(
                f"{_FLAG}: {name} has {whole:,} bases; give its length before it was lengthened"
            )
        if reference and whole != MAX_POSITION:
            head = locus_of(contig) + np.arange(whole - length)
            if (reference.bases_at(head) != reference.bases_at(head + length)).any():
                raise UsageError(
                    f"{_FLAG}: {name} does not start over after {length:,} bases; check that length"
                )
        found[contig] = length
    return found
