"""Match a contig under another usual name: chr1 or 1; MT or chrM; in a site list, X or 23."""

import difflib
import functools
from collections import defaultdict

from streamcall.errors import InputError
from streamcall.genome.contigs import Contigs, plain_name, some_names

# EIGENSTRAT's and PLINK's codes. They count only where no contig has the number itself.
_CODES = {"23": "X", "24": "Y", "25": "X", "91": "X", "XY": "X", "26": "MT", "90": "MT"}


class NameMatcher:
    def __init__(self, contigs: Contigs, *, with_codes: bool = False) -> None:
        """Codes are for site lists. Elsewhere 25 is likelier to be another species' autosome."""
        self._contigs = contigs
        self._codes = _CODES if with_codes else {}

    @functools.cached_property
    def _by_plain_name(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for name in self._contigs.names[: self._contigs.declared]:
            found[plain_name(name)].append(name)
        return found

    def _plain_names(self, name: str) -> list[str]:
        plain = plain_name(name)
        return [plain, self._codes[plain]] if plain in self._codes else [plain]

    def _candidates(self, name: str) -> list[str]:
        if self._contigs.numbers.get(name, self._contigs.declared) < self._contigs.declared:
            return [name]
        return next(filter(None, map(self._by_plain_name.get, self._plain_names(name))), [])

    def knows(self, name: str) -> bool:
        return bool(self._candidates(name))

    def find(self, name: str, source: str) -> int | None:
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
        """For a message, with the likeliest contig if there is one."""
        plain = plain_name(name)
        close = difflib.get_close_matches(_CODES.get(plain, plain), self._by_plain_name, 1, 0.8)
        hint = f" (did you mean {self._by_plain_name[close[0]][0]}?)" if close else ""
        return f"no contig {name!r} among {some_names(self._contigs.names)}{hint}"
