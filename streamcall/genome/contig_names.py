"""Match a contig under another usual name: chr1 or 1; MT or chrM; in a site list, X or 23."""

import difflib
import functools
from collections import defaultdict
from collections.abc import Collection

from streamcall.errors import InputError
from streamcall.genome.chromosome_codes import PARTS_OF_X, CodeReader
from streamcall.genome.contigs import Contigs, plain_name, some_names


def spellings(name: str) -> list[str]:
    """The usual spellings of a chromosome's name, with and without chr. A long name has none."""
    if plain_name(name) == "MT":
        return ["MT", "M", "chrM", "chrMT"]
    bare = name[3:] if name[:3].lower() == "chr" else name
    return [bare, f"chr{bare}", f"Chr{bare}"] if 0 < len(bare) <= 3 else []


def counterparts(names: Collection[str], others: Collection[str]) -> dict[str, str]:
    """For the ``names`` that are not among the ``others``, the one there that means the same."""
    if not (lacking := [name for name in names if name not in others]):
        return {}
    found: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for side, own in enumerate((lacking, (name for name in others if name not in names))):
        for name in own:
            found[plain_name(name)][side].append(name)
    return {one[0]: other[0] for one, other in found.values() if len(one) == len(other) == 1}


class NameMatcher:
    """Finds the reads' contig that a name in an option or a file stands for."""

    def __init__(self, contigs: Contigs, *, with_codes: bool = False) -> None:
        """``with_codes`` reads a site list's 23 as X and so on, where no contig has that number."""
        self._contigs, self._with_codes = contigs, with_codes

    @functools.cached_property
    def _codes(self) -> CodeReader:
        return CodeReader(self._contigs.names[: self._contigs.declared])

    def part_of(self, name: str) -> int:
        """Above 0 if the name stands for a pseudoautosomal region of X."""
        is_own = plain_name(name) in self._by_plain_name
        return 0 if is_own else PARTS_OF_X.get(self._codes.name_of(name), 0)

    @functools.cached_property
    def _by_plain_name(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for name in self._contigs.names[: self._contigs.declared]:
            found[plain_name(name)].append(name)
        return found

    def _plain_names(self, name: str) -> list[str]:
        if not self._with_codes:
            return [plain_name(name)]
        meant = self._codes.name_of(name)
        return [plain_name(name), "X" if meant in PARTS_OF_X else meant]

    def _candidates(self, name: str) -> list[str]:
        if self._contigs.numbers.get(name, self._contigs.declared) < self._contigs.declared:
            return [name]
        return next(filter(None, map(self._by_plain_name.get, self._plain_names(name))), [])

    def knows(self, name: str) -> bool:
        return bool(self._candidates(name))

    def find(self, name: str, source: str) -> int | None:
        """The contig's number, or None. ``source`` is the option or file, for messages."""
        name = name.removeprefix(
            "'"
        )  # which keeps a name in streamcall's tables from being a formula
        if not self._contigs.declared:  # with neither header nor reference, any name may turn up
            return self._contigs.expect(name, source, self._plain_names(name))
        candidates = self._candidates(name)
        if len(candidates) > 1:
            raise InputError(
                f"{source}: its contig {name} could be the reads' {' or '.join(candidates)}; "
                "give it the exact name"
            )
        return self._contigs.numbers[candidates[0]] if candidates else None

    def describe_unknown(self, name: str) -> str:
        """Words for a name that matches no contig, with the likeliest one if there is any."""
        close = difflib.get_close_matches(self._codes.name_of(name), self._by_plain_name, 1, 0.8)
        hint = f" (did you mean {self._by_plain_name[close[0]][0]}?)" if close else ""
        return f"no contig {name!r} among {some_names(self._contigs.names)}{hint}"
