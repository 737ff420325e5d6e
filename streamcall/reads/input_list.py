"""The file that --input-list names."""

import os

from streamcall.errors import InputError
from streamcall.support.tables import read_lines


def read_input_list(path: str) -> list[str]:
    """A path on each line: from the working folder, or else from the list's own."""
    inputs: list[str] = []
    for number, line in read_lines(path):
        name = line.strip(',;\t"')
        choices = (name, os.path.join(os.path.dirname(path), name))  # noqa: PTH118, PTH120
        if found := next(filter(os.path.exists, choices), None):
            inputs.append(found)
        # Only a first line that looks like no file's name can be a heading.
        elif not name.startswith("#") and (inputs or "." in name or "/" in name):
            raise InputError(f"{path}, line {number}: there is no file {name}; check the path")
    if not inputs:
        raise InputError(f"{path}: names no file; write one path on each line")
    return inputs
