"""A profile: what was learnt about a sample's libraries and its variation, and its JSON file."""

import json
import os
import re
import urllib.parse
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamcall.config.presets import preset_path
from streamcall.errors import InputError, UsageError
from streamcall.model.library import (
    CONTEXT_BINS,
    CYCLE_STARTS,
    END_REACH,
    QUALITY_BINS,
    Library,
)
from streamcall.model.variation import DEFAULT_VARIATION, MAX_RATE, Variation
from streamcall.support.arrays import Floats
from streamcall.support.documents import Node, read_json
from streamcall.support.files import draft_of

FORMAT, VERSION = "streamcall-profile", 1
ENDS = ("five_prime", "three_prime", "cut_short")
CHANGES = ("C>T", "G>A")
_MATES = ("first_mate", "second_mate")
_TERMS = {"quality": QUALITY_BINS, "cycle": len(CYCLE_STARTS), "context": CONTEXT_BINS}


class ProfileContents(NamedTuple):
    pooled: Library
    libraries: Mapping[str, Library]  # by read group
    variation: Variation


class Profile:
    """Damage, error rates and variation. Get one from ``learn_profile`` or ``Profile.load``."""

    def __init__(self, document: Node) -> None:
        if document.get("format").value != FORMAT:
            raise document.error("is not a streamcall profile; make one with `streamcall learn`")
        if (version := document["version"]).value != VERSION:
            raise version.error(f"is {version.value}, not {VERSION}; upgrade streamcall")
        document.allow("format", "version", "about", "variation", "pooled", "read_groups")
        self._document = document.value
        self._contents = ProfileContents(
            _read_library(document["pooled"]),
            {name: _read_library(node) for name, node in document.get("read_groups").items()},
            _read_variation(document.get("variation")),
        )

    @classmethod
    def load(cls, name: str | os.PathLike[str]) -> "Profile":
        """Read a profile file, or a preset (or ``none``) by its name."""
        if name == "none":
            return as_stated("by choice")
        return cls(read_json(preset_path(name) or Path(name)))

    def save(self, path: str | os.PathLike[str]) -> None:
        with draft_of(Path(path)) as draft:
            draft.write_text(self.to_json())

    def to_json(self) -> str:
        text = json.dumps(self._document, indent=1)
        # Each list of numbers goes on one line.
        return re.sub(r"\[\n[^]]*\]", lambda found: json.dumps(json.loads(found[0])), text) + "\n"

    def describe(self, read_group: str | None = None) -> str:
        """In words, one read group's library, or all of them pooled."""
        pooled, libraries, _ = self._contents
        if read_group is not None and read_group not in libraries:
            raise UsageError(f"{read_group!r} has no model of its own; choose from read_groups")
        return (pooled if read_group is None else libraries[read_group]).describe()

    @property
    def read_groups(self) -> list[str]:
        """Those that have a model of their own."""
        return list(self._contents.libraries)


def contents_of(profile: Profile) -> ProfileContents:
    """For the rest of the package. As attributes of Profile, these would be public for good."""
    return profile._contents


def file_name_of(sample: str) -> str:
    """In a folder of profiles. Only letters, digits and _.-~ stand for themselves."""
    return urllib.parse.quote(sample, safe="", errors="surrogateescape") + ".json"


def as_stated(why: str) -> Profile:
    about = f"no damage, and qualities as stated: {why}"
    return Profile(Node({"format": FORMAT, "version": VERSION, "about": about, "pooled": {}}, ""))


def make_profile(
    about: str, variation: Variation, pooled: Library, libraries: Mapping[str, Library]
) -> Profile:
    """Goes through the file's own rounding, so that saving a profile changes no result."""
    document = {
        "format": FORMAT,
        "version": VERSION,
        "about": about,
        "variation": dict(zip(Variation._fields, _rounded(np.array(variation), 8), strict=True)),
        "pooled": _write_library(pooled),
        "read_groups": {name: _write_library(library) for name, library in libraries.items()},
    }
    try:
        return Profile(Node(document, "the learnt profile"))
    except InputError as error:
        raise InputError(f"{error}; these reads cannot be learnt from, so give --profile") from None


def _rounded(values: Floats, places: int) -> Any:
    return (np.round(values, places) + 0.0).tolist()


def _write_library(library: Library) -> dict[str, Any]:
    def by_change(values: Floats) -> dict[str, Any]:
        return dict(zip(CHANGES, _rounded(values, 6), strict=True))

    return {
        "summary": library.describe(),
        "bases": library.bases,
        "usual_quality": library.usual_quality,
        "cut_length": library.max_cycles,
        "shared_error": round(library.shared_error, 8),
        "background": by_change(library.background),
        **{end: by_change(curves) for end, curves in zip(ENDS, library.ends, strict=True)},
        **{
            name: {term: _rounded(getattr(library, term)[mate], 4) for term in _TERMS}
            for mate, name in enumerate(_MATES)
        },
    }


def _read_variation(node: Node) -> Variation:
    if not node:
        return DEFAULT_VARIATION
    node.allow(*Variation._fields)
    limits = zip(Variation._fields, (MAX_RATE, MAX_RATE, 1), strict=True)
    return Variation(*(node[key].number(0, most) for key, most in limits))


def _read_library(node: Node) -> Library:
    """What is left out is zero: no damage, and qualities as stated."""
    counts = {"cut_length": (0, 1 << 31), "bases": (0, 1 << 62), "usual_quality": (30, 93)}
    node.allow("summary", "shared_error", "background", *counts, *ENDS, *_MATES)
    for part in ("background", *ENDS):
        node.get(part).allow(*CHANGES)
    for mate in _MATES:
        node.get(mate).allow(*_TERMS)
    background = [node.get("background").get(change) for change in CHANGES]
    ends = [[_padded(node.get(end).get(c), END_REACH, 0, 1) for c in CHANGES] for end in ENDS]
    terms = [
        np.array([_padded(node.get(mate).get(term), size, -50, 50) for mate in _MATES])
        for term, size in _TERMS.items()
    ]
    max_cycles, bases, usual_quality = (
        int(node[key].number(0, most)) if node.get(key) else default
        for key, (default, most) in counts.items()
    )
    rates = np.array([rate.number(0, 1) if rate else 0.0 for rate in background])
    shared = node["shared_error"].number(0, 0.5) if node.get("shared_error") else 0.0
    quality, cycle, context = terms
    return Library(
        np.array(ends), rates, max_cycles, quality, cycle, context, shared, bases, usual_quality
    )


def _padded(node: Node, size: int, least: float, most: float) -> Floats:
    values = node.numbers(least, most)
    if len(values) > size:
        raise node.error(f"has {len(values)} values; give at most {size}")
    return np.pad(values, (0, size - len(values)))
