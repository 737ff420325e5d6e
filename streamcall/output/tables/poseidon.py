"""POSEIDON.yml (standard 3.0.0), which makes the genotypes and their .janno a Poseidon package."""

import json
import logging
import os
import re
from pathlib import Path

from streamcall.errors import warn
from streamcall.output.outcome import Outcome
from streamcall.output.writer import Writer
from streamcall.support.files import Drafts, open_to_append
from streamcall.support.streams import to_bytes

_FILE_NAME = "POSEIDON.yml"
# By output. Where a folder gets both, the later one is the package.
_FILES = {
    "eigenstrat": {"genoFile": ".geno", "snpFile": ".snp", "indFile": ".ind"},
    "plink": {"genoFile": ".bed", "snpFile": ".bim", "indFile": ".fam"},
}
_JANNO = re.compile(r'^jannoFile: (".*)\.janno"$', re.MULTILINE)
_logger = logging.getLogger("streamcall")


class Package(Writer):
    """Writes a POSEIDON.yml into each folder of --eigenstrat and --plink, unless that has one."""

    def add_files(self, drafts: Drafts) -> None:
        by_folder = {}
        for kind in _FILES:
            if prefix := self.options.outputs.get(kind):
                folder, stem = os.path.split(prefix)
                by_folder[os.path.realpath(folder)] = Path(folder, _FILE_NAME), stem, kind
        self._drafts, self._packages = drafts, [*by_folder.values()]
        self._draft_of = {
            path: drafts.add(path) for path, stem, _ in self._packages if _is_free(path, stem)
        }

    def close(self, outcome: Outcome) -> None:
        for path, stem, kind in self._packages:
            if path in self._draft_of:
                if _is_free(path, stem):  # someone may have written one during the run
                    with open_to_append(self._draft_of[path]) as file:
                        file.write(_text(stem, kind))
                    continue
                self._drafts.withdraw(path)
            if other := _described(path):
                # No warning, since many keep several sets in a folder, and want no package.
                _logger.info(
                    "%s stays that of %r; for a Poseidon package of %r, give it its own folder",
                    *(path, other[0], stem),
                )
            else:
                warn(
                    f"{path}: is your own, so it is kept, but may not describe the new genotypes; "
                    "move it away to get a new one"
                )


def _text(stem: str, kind: str) -> bytes:
    """It has no date, so that a run can be repeated; and no checksums, as people edit a .janno."""
    title = re.sub(r"[^A-Za-z0-9_.-]", "_", stem) or "genotypes"
    lines = [
        "poseidonVersion: 3.0.0",
        f"title: {_quoted(title)}",
        "description: Genotypes called by streamcall",
        "packageVersion: 0.1.0",
        "genotypeData:",
        f"  format: {kind.upper()}",
        *(f"  {key}: {_quoted(stem + ending)}" for key, ending in _FILES[kind].items()),
        f"jannoFile: {_quoted(f'{stem}.janno')}",
    ]
    return to_bytes("".join(f"{line}\n" for line in lines))


def _quoted(text: str) -> str:
    """As JSON, which YAML reads too if all that cannot be printed is escaped."""
    letters = json.dumps(text, ensure_ascii=False)
    return "".join(
        one if one.isprintable() or ord(one) > 0xFFFF else f"\\u{ord(one):04x}" for one in letters
    )


def _described(path: Path) -> tuple[str, str] | None:
    """The stem and the kind of the genotypes, if this file is just as streamcall wrote it."""
    try:
        text = path.read_bytes() if path.is_file() else b""
        stem = json.loads(f'{found[1]}"') if (found := _JANNO.search(text.decode())) else ""
    except (OSError, ValueError):
        return None
    return next(((stem, kind) for kind in _FILES if text == _text(stem, kind)), None)


def _is_free(path: Path, stem: str) -> bool:
    """Whether the file is absent, or is streamcall's and of this set or of one that is gone."""
    if not os.path.lexists(path):
        return True
    if (other := _described(path)) is None:
        return False
    return (
        other[0] == stem or not (path.parent / (other[0] + _FILES[other[1]]["genoFile"])).exists()
    )
