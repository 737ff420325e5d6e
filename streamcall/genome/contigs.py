"""Contigs, and the locus: one integer for a contig and a 0-based position on it.

Loci let a batch or a tile run across contigs, so that 100,000 scaffolds cost no more than one.
"""

import heapq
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
    """Raise InputError if SAM and VCF forbid this name for a contig."""
    if found := _FORBIDDEN.search(name or "*"):
        problem = f"has {found[0]!r}, which SAM and VCF forbid there"
        raise InputError(f"{where}: the contig name {name!r} {problem}; rename the contig")


def locus_of(contig: int, position: int = 0) -> int:
    return (contig << POSITION_BITS) + position


def plain_name(name: str) -> str:
    """A contig's name without its spelling: 1 for chr1, and MT for chrM."""
    plain = name.upper().removeprefix("CHR")
    return "MT" if plain == "M" else plain


class Contigs:
    """Names and lengths by number. It grows when reads without a header name a new contig."""

    def __init__(self, declared: Iterable[tuple[str, int]]) -> None:
        self.names: list[str] = []
        self.lengths: list[int] = []  # MAX_POSITION where it is not known
        self.numbers: dict[str, int] = {}
        # With neither header nor reference: the names in each option or file, by plain name.
        self._expected: dict[str, dict[str, set[str]]] = {}
        self._met: set[str] = set()  # the names that reads have had since
        for name, length in declared:
            self._number(name, length)
        self.declared = len(self.names)

    def add(self, name: str) -> int:
        """The number of a contig that reads name, which is added if it is new."""
        if self._expected and name not in self._met:
            self._met.add(name)
            for source, expected in self._expected.items():
                spellings = expected.get(plain_name(name), set())
                if spellings and spellings.isdisjoint(self._met):
                    raise InputError(
                        f"{source}: its contig {min(spellings)} is {name} in the reads; "
                        f"write {name}, or give -f or keep the SAM header (-h) to have it matched"
                    )
        return self._number(name)

    def expect(self, name: str, source: str, plain_names: Iterable[str]) -> int:
        """The number of a contig that ``source`` names before any read does. It is too late to
        match another spelling once the reads come, so ``add`` refuses those."""
        for plain in plain_names:
            self._expected.setdefault(source, {}).setdefault(plain, set()).add(name)
        return self._number(name)

    def unmet_sources(self) -> list[str]:
        """The options and files that named contigs, none of which any read has had."""
        return [
            source
            for source, expected in self._expected.items()
            if all(map(self._met.isdisjoint, expected.values()))
        ]

    def _number(self, name: str, length: int = MAX_POSITION) -> int:
        if name not in self.numbers:
            self.numbers[name] = len(self.names)
            self.names.append(name)
            self.lengths.append(length)
        return self.numbers[name]

    def declared_lengths(self) -> dict[str, int]:
        return dict(zip(self.names[: self.declared], self.lengths, strict=False))

    def longest(self, count: int) -> list[int]:
        """The numbers of the ``count`` longest declared contigs."""
        return heapq.nlargest(count, range(self.declared), key=self.lengths.__getitem__)

    def describe(self, locus: int) -> str:
        """A locus as users write it: ``chr1:100``, counted from 1."""
        return f"{self.names[locus >> POSITION_BITS]}:{(locus & POSITION_MASK) + 1}"


def some_names(names: Iterable[str]) -> str:
    """The first few names, for a message."""
    first = [name for name, _ in zip(names, range(4), strict=False)]
    return ", ".join(first[:3]) + (", ..." if len(first) > 3 else "")
