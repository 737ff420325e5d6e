"""Snakemake runs in the work folder, so the paths that the user gives it are made absolute.

Its own --directory would not do: it looks for only some paths before it changes the folder, and
would take any profiles/default that it found beside the user.
"""

import argparse
import math
import os
import re
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path

# Options, by the names that Snakemake's parser keeps them under.
_PROFILES = ("profile", "workflow_profile")  # a path, or else the name of an installed one
_OF_RULES = re.compile(  # these take rules, or the files that they make in the work folder
    "forcerun|prioritize|until|omit_from|cleanup_metadata|wait_for_files|unneeded_temp_files"
)
_OF_SHELL = re.compile(r".*(cmd|command|args)")
_PATH_METAVAR = re.compile(r".*(FILE|DIR|PATH|SCRIPT)")
_WORD = re.compile(r"""(?<![^\s='"])[\w.][^\s='"]*""")


def with_absolute_paths(arguments: Sequence[str]) -> Iterator[str]:
    """Snakemake's arguments, such that they mean in any folder what they do in the current one."""
    if not arguments:
        return
    from snakemake.cli import get_argument_parser

    actions = {flag: one for one in get_argument_parser()._actions for flag in one.option_strings}
    action, values_left = None, 0.0
    for argument, following in zip(arguments, [*arguments[1:], "-"], strict=True):
        if not argument.startswith("-") or " " in argument.partition("=")[0]:
            yield _absolute(argument, action) if action and values_left > 0 else argument
            values_left -= 1
            continue
        flag, has_value, value = argument.partition("=")
        shortened = (one for name, one in actions.items() if name.startswith(flag))
        action, values_left = actions.get(flag) or next(shortened, None), 0
        if action is None or action.nargs == 0:
            yield argument
        elif has_value:
            yield f"{flag}={_absolute(value, action)}"
        elif following.startswith("-") and isinstance(action.const, str):  # as a bare --report
            yield from (flag, _absolute(action.const, action))
        else:
            yield flag
            values_left = math.inf if action.nargs in ("+", "*") else 1


def environment() -> dict[str, str]:
    """The variables for Snakemake, one of which may name a profile."""
    if profile := os.environ.get("SNAKEMAKE_PROFILE"):
        return os.environ | {"SNAKEMAKE_PROFILE": _as_profile(profile)}
    return dict(os.environ)


def _absolute(value: str, action: argparse.Action) -> str:
    if _OF_RULES.fullmatch(action.dest) or not value or value[0] in "~$":
        return value
    if action.dest in _PROFILES:
        return _as_profile(value)
    is_path = action.type is Path or _PATH_METAVAR.fullmatch(str(action.metavar))
    if is_path or action.dest.endswith(("_path", "dir", "local_storage_prefix")):
        return str(Path.cwd() / value)
    # Other values, such as a command that submits jobs, may have paths among their words.
    folder = shlex.quote(str(Path.cwd())) if _OF_SHELL.fullmatch(action.dest) else Path.cwd()
    return _WORD.sub(lambda word: f"{folder}/{word[0]}" if _is_here(word[0]) else word[0], value)


def _as_profile(name: str) -> str:
    return str(Path.cwd() / name) if name != "none" and os.path.exists(name) else name


def _is_here(word: str) -> bool:
    """Whether a word is plainly a path from the current folder."""
    first, is_inside, _ = word.partition("/")
    return os.path.isdir(first) if is_inside else "." in word and os.path.isfile(word)
