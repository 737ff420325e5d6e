"""A profile: what was learnt about a sample's libraries and its variation, and its JSON file."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamcall.config.option_sets import MOST_CONTAMINATION
from streamcall.config.presets import USE_PRESET, preset_path
from streamcall.errors import InputError, UsageError
from streamcall.model.library import (
    CONTEXT_BINS,
    CYCLE_STARTS,
    END_REACH,
    QUALITY_BINS,
    Curves,
    Library,
)
from streamcall.model.mapper import LONGEST_LIMITED, Mapper
from streamcall.model.variation import DEFAULT_VARIATION, MAX_CPG_FACTOR, MAX_RATE, Variation
from streamcall.support.arrays import Floats
from streamcall.support.documents import Node, read_json
from streamcall.support.files import Drafts

FORMAT, VERSION = "streamcall-profile", 2
ENDS = ("five_prime", "three_prime", "cut_short")
CHANGES = ("C>T", "G>A")
_KEYS = (
    "format",
    "version",
    "about",
    "variation",
    "uncertainty",
    "contamination",
    "mapper",
    "pooled",
    "read_groups",
)
_UNSTATED = 0.1  # the uncertainty of a learnt profile of format 1, which did not record it
_MATES = ("first_mate", "second_mate")
_TERMS = {"quality": QUALITY_BINS, "cycle": len(CYCLE_STARTS), "context": CONTEXT_BINS}


class ProfileContents(NamedTuple):
    """All that a profile holds, as numbers."""

    pooled: Library
    libraries: Mapping[str, Library]  # by read group
    variation: Variation
    mapper: Mapper
    # The standard error of the damage and error rates, as a share of them. 0 takes them as exact.
    uncertainty: float
    contamination: float = 0.0  # that learning allowed for; the damage is of the other reads


class Profile:
    """Damage, error rates and variation. Get one from ``learn_profile`` or ``Profile.load``."""

    def __init__(self, document: Node) -> None:
        if document.get("format").value != FORMAT:
            raise document.error("is not a streamcall profile; make one with `streamcall learn`")
        if (version := document["version"]).value not in range(1, VERSION + 1):
            raise version.error(f"is {version.value}, not 1 to {VERSION}; upgrade streamcall")
        document.allow(*_KEYS)
        self._document = document.value
        pooled, uncertainty = _read_library(document["pooled"]), document.get("uncertainty")
        unstated = _UNSTATED if pooled.bases > 0 else 0.0
        self._contents = ProfileContents(
            pooled,
            {name: _read_library(node) for name, node in document.get("read_groups").items()},
            _read_variation(document.get("variation")),
            _read_mapper(document.get("mapper")),
            uncertainty.number(0, 1) if uncertainty else unstated,
            _number(document.get("contamination"), 0.0, MOST_CONTAMINATION),
        )

    # A pickle is opened from its document alone, as the rest may differ between releases.
    def __getstate__(self) -> dict[str, Any]:
        return {"_document": self._document}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Profile.__init__(self, Node(state["_document"], "the pickled profile"))

    @classmethod
    def load(cls, name: str | os.PathLike[str]) -> "Profile":
        """Read a profile file, or a preset (or ``none``) by its name."""
        if name == "none":
            return as_stated("by choice")
        return cls(read_json(preset_path(name) or Path(name)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the profile as JSON, which ``Profile.load`` and --profile read."""
        with Drafts() as drafts:
            drafts.add(Path(path)).write_text(self.to_json())

    def to_json(self) -> str:
        """The text of the profile's file."""
        text = json.dumps(self._document, indent=1)
        # Each list of numbers goes on one line.
        return re.sub(r"\[\n[^]]*\]", lambda found: json.dumps(json.loads(found[0])), text) + "\n"

    def describe(self, read_group: str | None = None) -> str:
        """In words, one read group's library, or all of them pooled."""
        pooled, libraries, *_ = self._contents
        if read_group is not None and read_group not in libraries:
            raise UsageError(f"{read_group!r} has no model of its own; choose from read_groups")
        return (pooled if read_group is None else libraries[read_group]).describe()

    @property
    def read_groups(self) -> list[str]:
        """The read groups that have a model of their own."""
        return list(self._contents.libraries)


def contents_of(profile: Profile) -> ProfileContents:
    """What a profile holds. It is no attribute of Profile, whose attributes are all promised."""
    return profile._contents


def as_stated(why: str) -> Profile:
    """A profile without damage that takes qualities as stated. ``why`` goes into its file."""
    about = f"no damage, and qualities as stated: {why}"
    return Profile(Node({"format": FORMAT, "version": VERSION, "about": about, "pooled": {}}, ""))


def make_profile(about: str, contents: ProfileContents) -> Profile:
    """A Profile of these contents, rounded as in its file, so that saving it changes no result."""
    pooled, libraries, variation, mapper, uncertainty, contamination = contents
    document = {
        "format": FORMAT,
        "version": VERSION,
        "about": about,
        "variation": dict(zip(Variation._fields, _rounded(np.array(variation), 8), strict=True)),
        "uncertainty": round(uncertainty, 5),
        **({"contamination": contamination} if contamination else {}),
        "mapper": mapper._asdict() | {"shortest": list(mapper.shortest)},
        "pooled": _write_library(pooled),
        "read_groups": {name: _write_library(library) for name, library in libraries.items()},
    }
    try:
        return Profile(Node(document, "the learnt profile"))
    except InputError as error:
        raise InputError(f"{error}; these reads cannot be learnt from, so {USE_PRESET}") from None


def _rounded(values: Floats, places: int) -> Any:
    return (np.round(values, places) + 0.0).tolist()  # adding 0 turns -0.0 into 0.0


def _write_library(library: Library) -> dict[str, Any]:
    document = {
        "summary": library.describe(),
        "bases": library.bases,
        "usual_quality": library.usual_quality,
        "cut_length": library.max_cycles,
        "unseen_ends": list(library.unseen),
        "shared_error": round(library.shared_error, 8),
        **_write_curves(library.outside_cpg),
    }
    if library.cpg:
        document["cpg"] = {"share": round(library.cpg_share, 6), **_write_curves(library.cpg)}
    return document | {
        name: {term: _rounded(getattr(library, term)[mate], 4) for term in _TERMS}
        for mate, name in enumerate(_MATES)
    }


def _write_curves(curves: Curves) -> dict[str, Any]:
    parts = {"background": curves.background, **dict(zip(ENDS, curves.ends, strict=True))}
    return {key: dict(zip(CHANGES, _rounded(one, 6), strict=True)) for key, one in parts.items()}


def _read_variation(node: Node) -> Variation:
    if not node:
        return DEFAULT_VARIATION
    node.allow(*Variation._fields)
    return Variation(
        node["heterozygosity"].number(0, MAX_RATE),
        node["divergence"].number(0, MAX_RATE),
        node["transition_share"].number(0, 1),
        _number(node.get("cpg_factor"), 1.0, MAX_CPG_FACTOR),
    )


def _read_mapper(node: Node) -> Mapper:
    node.allow(*Mapper._fields)
    shortest = node.get("shortest").numbers(0, LONGEST_LIMITED)
    if (np.diff(shortest) < 0).any():
        raise node["shortest"].error("should be in rising order")
    others = (int(_number(node.get(key), 0, LONGEST_LIMITED)) for key in Mapper._fields[1:])
    return Mapper(tuple(map(int, shortest)), *others)


def _read_library(node: Node) -> Library:
    """Read one library of a profile.

    What is left out is zero: no damage, and qualities as stated. Without ``cpg``, CpGs are damaged
    like other sites.
    """
    counts = ("cut_length", "bases", "usual_quality", "unseen_ends")
    node.allow("summary", "shared_error", "background", *counts, *ENDS, "cpg", *_MATES)
    cpg = node.get("cpg")
    cpg.allow("share", "background", *ENDS)
    for mate in _MATES:
        node.get(mate).allow(*_TERMS)
    quality, cycle, context = (
        np.array([_padded(node.get(mate).get(term), size, -50, 50) for mate in _MATES])
        for term, size in _TERMS.items()
    )
    five, three = _padded(node.get("unseen_ends"), 2, 0, END_REACH)
    return Library(
        *_read_curves(node),
        max_cycles=int(_number(node.get("cut_length"), 0, 1 << 31)),
        quality=quality,
        cycle=cycle,
        context=context,
        shared_error=_number(node.get("shared_error"), 0.0, 0.5),
        bases=int(_number(node.get("bases"), 0, 1 << 62)),
        usual_quality=int(_number(node.get("usual_quality"), 30, 93)),
        cpg=_read_curves(cpg) if cpg else None,
        cpg_share=_number(cpg.get("share"), 0.0, 1),
        unseen=(int(five), int(three)),
    )


def _read_curves(node: Node) -> Curves:
    for part in ("background", *ENDS):
        node.get(part).allow(*CHANGES)
    ends = [[_padded(node.get(end).get(c), END_REACH, 0, 1) for c in CHANGES] for end in ENDS]
    background = [_number(node.get("background").get(change), 0.0, 1) for change in CHANGES]
    return Curves(np.array(ends), np.array(background))


def _number(node: Node, default: float, most: float) -> float:
    return node.number(0, most) if node else default


def _padded(node: Node, size: int, least: float, most: float) -> Floats:
    values = node.numbers(least, most)
    if len(values) > size:
        raise node.error(f"has {len(values)} values; give at most {size}")
    return np.pad(values, (0, size - len(values)))
