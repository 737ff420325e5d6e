"""Match a contig under another of its usual names: chr1 or 1; X or 23; MT, chrM or 90."""

from collections import defaultdict

from streamcall.errors import InputError
from streamcall.reads.contigs import Contigs

# EIGENSTRAT's and PLINK's codes. They count only where no contig has the number itself.
_CODES = {"23": "X", "24": "Y", "25": "X", "91": "X", "XY": "X", "26": "MT", "90": "MT"}


def plain_name(name: str) -> str:
    plain = name.upper().removeprefix("CHR")
    return "MT" if plain == "M" else plain


class NameMatcher:
    def __init__(self, contigs: Contigs) -> None:
        self._contigs = contigs
        self._by_plain_name = defaultdict(list)
        for name in contigs.names[: contigs.declared]:
            self._by_plain_name[plain_name(name)].append(name)

    def _candidates(self, name: str) -> list[str]:
        if self._contigs.numbers.get(name, self._contigs.declared) < self._contigs.declared:
            return [name]
        plain = plain_name(name)
        return self._by_plain_name.get(plain) or self._by_plain_name.get(_CODES.get(plain, ""), [])

    def knows(self, name: str) -> bool:
        return bool(self._candidates(name))

    def find(self, name: str, source: str) -> int | None:
        if not self._contigs.declared:  # with neither header nor reference, any name may turn up
            return self._contigs.add(name)
        candidates = self._candidates(name)
        if len(candidates) > 1:
            raise InputError(
                f"{source}: its contig {name} could be the reads' {' or '.join(candidates)}; "
                "give it the exact name"
            )
        return self._contigs.numbers[candidates[0]] if candidates else None
