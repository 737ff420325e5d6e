"""The profiles that ship with streamcall."""

import os
from pathlib import Path

# Inside the package in a wheel, and beside it in a checkout.
_PACKAGE = Path(__file__).parents[1]
_FOLDER = (
    _PACKAGE / "profiles" if (_PACKAGE / "profiles").is_dir() else _PACKAGE.parent / "profiles"
)

PRESETS = sorted(path.stem for path in _FOLDER.glob("*.json"))

# For messages of `streamcall learn` too, which does not take --profile.
USE_PRESET = "call with a preset, as in `streamcall --profile double-stranded`"


def preset_path(name: str | os.PathLike[str]) -> Path | None:
    known = isinstance(name, str) and name.lower() in PRESETS
    return _FOLDER / f"{str(name).lower()}.json" if known else None
