"""Read either spelling of a command line: ``task=call bam=x.bam`` or ``call --bam x.bam``."""

from typing import NamedTuple

from streamcall.cli.atlas.keys import TASKS, is_flag
from streamcall.errors import UsageError


class CommandLine(NamedTuple):
    task: str
    values: dict[str, str | None]  # None for a bare flag
    is_new: bool

    def spell(self, key: str) -> str:
        return f"--{key}" if self.is_new else key


def read_words(words: list[str]) -> CommandLine:
    values: dict[str, str | None] = {}
    left = list(words)
    while left:
        word = left.pop(0)
        key, equals, text = word.removeprefix("--").partition("=")
        value = text if equals else None
        if word in TASKS:
            key, value = "task", word
        elif word.startswith("--") and not equals and not is_flag(key):
            value = left.pop(0) if left and not left[0].startswith("--") else None
        if values.setdefault(key, value) != value:
            raise UsageError(f"{key} is given twice, with different values; keep one")
    task = values.pop("task", None)
    if task is None and words and words[0].isalpha() and not is_flag(words[0]):
        task = words[0]
    if task not in TASKS:
        problem = f"the task {task} is not supported" if task else "no task is given"
        raise UsageError(f"{problem}; choose from call, theta, PMD, recal, estimateErrors")
    return CommandLine(task, values, any(word.startswith("--") for word in words))
