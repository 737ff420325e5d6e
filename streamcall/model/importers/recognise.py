"""Tell by its content what kind of model a file or string holds, and read it."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from streamcall.config.fields import FilePath
from streamcall.config.options import Options
from streamcall.config.presets import PRESETS, preset_path
from streamcall.errors import InputError, UsageError
from streamcall.model.damage import Damage
from streamcall.model.error_models import ByReadGroup, ErrorModels, for_all, models_of
from streamcall.model.importers import atlas_legacy, atlas_new, mismatch_tables
from streamcall.model.profile import Profile
from streamcall.model.recalibration import Recalibration
from streamcall.support.documents import parse_json
from streamcall.support.sample_names import find_files
from streamcall.support.streams import read_text
from streamcall.support.tables import numbered_lines

_IN_RESULTS = "misincorporation.txt"  # in a folder from mapDamage or DamageProfiler
_STRING = re.compile(r"none$|-$|\w+\s*\[|(CT|GA)[35]\s*:|[a-zA-Z]+:\w+\[", re.IGNORECASE)


class _Found(NamedTuple):
    damage: ByReadGroup[Damage] | None = None
    recalibration: ByReadGroup[Recalibration] | None = None
    profile: Profile | None = None


def models_by_sample(options: Options, samples: Sequence[str]) -> list[ErrorModels] | None:
    """The models that the options give each sample, or None if they are to be learnt."""
    folder = options.profile
    if not _holds_profiles(folder):
        return [models] * len(samples) if (models := given_models(options)) else None
    paths = find_files(Path(str(folder)), samples, ".json")
    for sample, path in zip(samples, paths, strict=True):
        if not os.path.exists(path):
            raise InputError(f"{folder}: has no profile for {sample}; save one as {path.name}")
    return [models_of(Profile.load(path), str(path)) for path in paths]


def files_behind(options: Options, samples: Sequence[str]) -> list[Path]:
    """The files that models are read from, where an option names a folder, a preset or one end."""
    if _holds_profiles(options.profile):
        return find_files(Path(str(options.profile)), samples, ".json")
    paths = []
    for given in (options.profile, options.pmd, options.recal):
        if isinstance(given, str | os.PathLike):
            paths.append(preset_path(given) or Path(given, _IN_RESULTS))
            paths += mismatch_tables.partners_of(Path(given))
    return paths


def _holds_profiles(given: object) -> bool:
    if not isinstance(given, str | os.PathLike) or given in ("auto", "none") or preset_path(given):
        return False
    return os.path.isdir(given) and not os.path.exists(Path(given, _IN_RESULTS))


def given_models(options: Options) -> ErrorModels | None:
    """The models that the options give all samples alike, or None if they are to be learnt."""
    if options.learns:
        return None
    if options.pmd is not None or options.recal is not None:
        parts: dict[str, Any] = {}
        if options.pmd is not None:
            parts["damage"] = _part("--pmd", options.pmd, "damage")
        if options.recal is not None:
            parts["recalibration"] = _part("--recal", options.recal, "recalibration")
        pmd, recal = ("none" if given is None else given for given in (options.pmd, options.recal))
        return ErrorModels(f"damage: {pmd}; recalibration: {recal}", **parts)
    profile = options.profile
    if isinstance(profile, Profile):
        return models_of(profile, "given")
    if profile == "none":
        return ErrorModels("none")
    assert isinstance(profile, str | os.PathLike)
    path = preset_path(profile) or Path(profile)
    if not os.path.exists(path):
        raise UsageError(
            f"--profile {profile}: no such file; give one, or auto, none, {', '.join(PRESETS)}"
        )
    found = _read(path)
    if found.profile:
        return models_of(found.profile, str(profile))
    return ErrorModels(str(profile), **{key: part for key, part in found._asdict().items() if part})


def _part(flag: str, given: FilePath, kind: str) -> ByReadGroup[Any]:
    if isinstance(given, str) and _STRING.match(given.strip()) and not os.path.exists(given):
        parse = atlas_new.damage_from_any if kind == "damage" else atlas_new.recalibration_from_any
        try:
            return ByReadGroup(given, others=parse(given.strip()))
        except ValueError as error:
            raise UsageError(f"{flag}: {error}") from None
    if (part := getattr(_read(Path(given), kind), kind)) is None:
        raise InputError(f"{given}: holds no {kind} model; give another file to {flag}")
    return part


def _read(path: Path, expected: str = "") -> _Found:
    if path.is_dir():
        path /= _IN_RESULTS
    source, text = str(path), read_text(path)
    if text.lstrip().startswith("{"):
        document = parse_json(text, source)
        if document.get("format"):
            models = models_of(profile := Profile(document), source)
            return _Found(models.damage, models.recalibration, profile)
        if document.get("dmg_5p"):
            return _Found(for_all(source, mismatch_tables.from_json(document)))
        return _Found(*atlas_new.from_read_group_info(document))
    lines = list(numbered_lines(text))
    if (damage := mismatch_tables.from_lines(lines, path)) is not None:
        return _Found(damage)
    is_damage = re.search(r"(?i)(exponential|empiric|skoglund)\s*\[", text)
    is_recalibration = re.search(r"(?i)qualFunc|quality", text)
    if is_damage or (expected == "damage" and not is_recalibration):
        return _Found(atlas_legacy.damage_from_lines(lines, source))
    if is_recalibration or expected:
        return _Found(recalibration=atlas_legacy.recalibration_from_lines(lines, source))
    raise InputError(
        f"{source}, line {lines[0][0] if lines else 1}: not a model that streamcall knows; give "
        "a profile, or a file from ATLAS, mapDamage or DamageProfiler"
    )
