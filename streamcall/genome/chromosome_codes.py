"""The numbers that PLINK and EIGENSOFT have for chromosomes.

Both count X, Y and the rest on from the last autosome, so the codes depend on the species. The
reference tells which that is, if its autosomes are numbered from 1 without a gap.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from streamcall.genome.contigs import plain_name

HUMAN_AUTOSOMES = 22
# Which part of X: the pseudoautosomal regions are listed apart from the rest.
PARTS_OF_X = {"XY": 1, "PAR1": 1, "PAR2": 2}
AFTER_AUTOSOMES = ("X", "Y", "XY", "MT")
_OF_EIGENSOFT = {"90": "MT", "91": "XY"}
_FEWEST_AUTOSOMES = 18  # a reference with fewer may be a part of the human one
_NUMBERS = [str(number) for number in range(1, 88)]  # then come X and Y, and 90 is MT
_OWN_NUMBERS, _LONGEST_JOINED = 60, 1_000_000_000


class Place(NamedTuple):
    """Where a contig lies in an EIGENSOFT file."""

    code: str
    offset: int  # that is added to each position


class CodeReader:
    """Turns the chromosome codes of one site list into names. Give them in the list's order."""

    def __init__(self, contigs: Sequence[str]) -> None:
        self._count = autosome_count(contigs)
        self._is_own_species = self._count >= HUMAN_AUTOSOMES

    def name_of(self, name: str) -> str:
        """X, Y, XY or MT for their codes, and the plain name for any other."""
        plain = plain_name(name)
        own, human = (
            {str(code): one for code, one in enumerate(AFTER_AUTOSOMES, count + 1)}
            for count in (self._count, HUMAN_AUTOSOMES)
        )
        # A mouse's 23 is MT if its X was 20. If not, PLINK took it for a human, and 23 is X.
        if self._count >= _FEWEST_AUTOSOMES and plain in own and plain not in human:
            self._is_own_species = True
        return (_OF_EIGENSOFT | (own if self._is_own_species else human)).get(plain, plain)


def autosome_count(contigs: Sequence[str]) -> int:
    """How many contigs are numbered from 1 without a gap."""
    names, count = set(map(plain_name, contigs)), 0
    while str(count + 1) in names:
        count += 1
    return count


def eigensoft_places(contigs: Mapping[str, int]) -> dict[str, Place]:
    """EIGENSOFT takes only small numbers, so here are places for contigs that have other names.

    Where no contig has a number, the first ones get theirs in turn. All others are laid end to
    end, under the numbers that follow. ``contigs`` are lengths by name.
    """
    numbers = {plain_name(name) for name in contigs}.intersection(_NUMBERS)
    taken = {*numbers, *AFTER_AUTOSOMES}
    named = [name for name in contigs if plain_name(name) not in taken]
    own = zip([] if numbers else named, _NUMBERS[:_OWN_NUMBERS], strict=False)
    places = {name: Place(code, 0) for name, code in own}
    free, offset = [code for code in _NUMBERS[_OWN_NUMBERS:] if code not in numbers], 0
    for name in named[len(places) :] if free else []:
        if offset and offset + contigs[name] > _LONGEST_JOINED and len(free) > 1:
            free, offset = free[1:], 0
        places[name] = Place(free[0], offset)
        offset += contigs[name]
    return places


def written_codes(contigs: Mapping[str, int], kind: str, places: Mapping[str, Place]) -> list[str]:
    """Each contig's first or second column in a file of this kind, which is snp or bim.

    ``places`` holds those that a .snp file has moved; see ``eigensoft_places``.
    """
    plain = [plain_name(name) for name in contigs]
    codes = {"X": "23", "Y": "24", "MT": "90" if kind == "snp" else "26"}
    count = autosome_count([*plain, *(place.code for place in places.values())])
    if count not in (0, 1, 2, HUMAN_AUTOSOMES) or not {*codes.values()}.isdisjoint(plain):
        codes = {name: name for name in codes}  # both programs read these right in any species
    return [
        places[name].code
        if name in places
        else codes.get(short, short if short.isdecimal() else name)
        for name, short in zip(contigs, plain, strict=True)
    ]
