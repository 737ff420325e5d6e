"""Contigs, and the locus: one integer for a contig and a 0-based position on it.

Loci let a batch or a tile run across contigs, so that 100,000 scaffolds cost no more than one.
"""

import re
from collections.abc import Iterable

from streamcall.errors import InputError

POSITION_BITS = 40
POSITION_MASK = (1 << POSITION_BITS) - 1
MAX_POSITION = 1 << (POSITION_BITS - 1)
MAX_CONTIGS = 1 << 22
LAST_LOCUS = MAX_CONTIGS << POSITION_BITS


# SAM and VCF both forbid these. Some would break the VCF's header.
_FORBIDDEN = re.compile(r"""^[*=]|[\s\x00-\x1f\\,"'`()[\]{}<>]""")


def check_name(name: str, where: str) -> None:
    if found := _FORBIDDEN.search(name or "*"):
        problem = f"has {found[0]!r}, which SAM and VCF forbid there"
        raise InputError(f"{where}: the contig name {name!r} {problem}; rename the contig")


def locus_of(contig: int, position: int = 0) -> int:
    return (contig << POSITION_BITS) + position


class Contigs:
    """Names and lengths by number. It grows when reads without a header name a new contig."""

    def __init__(self, declared: Iterable[tuple[str, int]]) -> None:
        self.names: list[str] = []
        self.lengths: list[int] = []  # MAX_POSITION where it is not known
        self.numbers: dict[str, int] = {}
        for name, length in declared:
            self.add(name, length)
        self.declared = len(self.names)

    def add(self, name: str, length: int = MAX_POSITION) -> int:
        """The number of this contig, which is added if it is new."""
        if name not in self.numbers:
            self.numbers[name] = len(self.names)
            self.names.append(name)
            self.lengths.append(length)
        return self.numbers[name]

    def describe(self, locus: int) -> str:
        """A locus as users write it: ``chr1:100``, counted from 1."""
        return f"{self.names[locus >> POSITION_BITS]}:{(locus & POSITION_MASK) + 1}"


def some_names(names: Iterable[str]) -> str:
    """The first few names, for a message."""
    first = [name for name, _ in zip(names, range(4), strict=False)]
    return ", ".join(first[:3]) + (", ..." if len(first) > 3 else "")
