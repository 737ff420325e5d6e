"""A sample's name as each kind of file can hold it, and the way back from there to the sample."""

import itertools
import re
import unicodedata
import urllib.parse
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from streamcall.errors import UsageError
from streamcall.support.hashing import hash_values

_LONGEST_FILE_NAME = 255
# What a spreadsheet would run. Apostrophes before it count too, so that no two names become one.
_FORMULA = re.compile(r"['\s]*[=+\-@]")
_NEEDS_QUOTES = re.compile(r'"|^[#\s]|\s$')


def one_line(text: str) -> str:
    """The text with its control characters escaped, tabs and line ends among them."""
    return re.sub(r"[\x00-\x1f\x7f]", lambda found: ascii(found[0])[1:-1], text)


def as_cell(text: str) -> str:
    """Text for a tab-separated table, which R, pandas and spreadsheets all take as one text.

    Quotes are as in CSV. They do not stop a formula, so that gets an apostrophe before it.
    """
    text = _as_no_formula(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _as_no_formula(text: str) -> str:
    text = one_line(text)
    return f"'{text}" if _FORMULA.match(text) else text


def without_blanks(name: str) -> str:
    """The name with _ for each space or control character, for formats that split at blanks."""
    return re.sub(r"[\s\x00-\x1f\x7f]", "_", name)


def as_word(name: str) -> str:
    """A name for .ind, .fam, .janno and Beagle files, which must agree and share no way to quote.

    An _ goes before what would start a comment, a quotation or a formula.
    """
    return re.sub(r"""^(?=[#"'=+\-@])""", "_", without_blanks(name))


def kept_apart(samples: Sequence[str], form: Callable[[str], str], where: str) -> list[str]:
    """The samples' names in some ``form``. Raises UsageError if two become the same ``where``."""
    owners: dict[str, str] = {}
    for sample in samples:
        if (other := owners.setdefault(written := form(sample), sample)) != sample:
            raise UsageError(
                f"the samples {other!r} and {sample!r} would both be {written} {where}; rename one"
            )
    return [*owners]


def samples_of_cells(
    cells: Iterable[str], samples: Sequence[str], *, as_words: bool
) -> dict[str, str]:
    """The sample that each cell of a table's column stands for, if any. Cells come unquoted.

    Each sample takes the closest spelling that is there. With ``as_words``, that may be the one of
    a .fam or .ind file.
    """
    forms: list[Callable[[str], str]] = [_as_no_formula, str]
    if as_words:
        forms += [as_word, without_blanks, lambda name: "_0" if name == "0" else name]
    given = {*cells}
    found: dict[str, str] = {}
    cleaners: list[Callable[[str], str]] = [str, _loosely]
    for cleaned, form in itertools.product(cleaners, forms):
        placed = {*found.values()}
        spelt = {cleaned(form(sample)): sample for sample in samples if sample not in placed}
        found |= {one: spelt[cleaned(one)] for one in given - found.keys() if cleaned(one) in spelt}
    return found


def _loosely(name: str) -> str:
    """Without what people cannot see: blanks at its ends, and how its accents are encoded."""
    return unicodedata.normalize("NFC", name.strip())


def file_names(samples: Sequence[str], ending: str) -> list[str]:
    """The name of each sample's file in a folder. Only letters, digits and _.-~ stay as they are.

    Some file systems ignore case, so names that differ only in that have their capitals escaped.
    """
    twins = Counter(sample.lower() for sample in samples)
    return [_file_name(sample, ending, twins[sample.lower()] > 1) for sample in samples]


def find_files(folder: Path, samples: Sequence[str], ending: str) -> list[Path]:
    """Each sample's file in a folder, with its capitals escaped or not, or else its due place."""
    stored = {path.name for path in folder.iterdir()}
    paths = []
    for sample, usual in zip(samples, file_names(samples, ending), strict=True):
        names = (_file_name(sample, ending, is_caseless) for is_caseless in (False, True))
        paths.append(folder / next((name for name in names if name in stored), usual))
    return paths


def _file_name(sample: str, ending: str, is_caseless: bool) -> str:
    name = urllib.parse.quote(sample, safe="", errors="surrogateescape")
    if is_caseless:
        name = re.sub("(%..)|[A-Z]", lambda found: found[1] or f"%{ord(found[0]):02X}", name)
    if len(name + ending) > _LONGEST_FILE_NAME:
        name = f"{name[:200]}~{hash_values(name):016x}"
    return name + ending
