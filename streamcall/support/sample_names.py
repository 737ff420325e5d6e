"""A sample's name as each kind of file can hold it, and the way back from there to the sample."""

import re
import urllib.parse
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from streamcall.support.hashing import hash_values

_LONGEST_FILE_NAME = 255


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
