"""What the jobs have to tell the user, kept in the work folder until the workflow ends.

A job that succeeds leaves a note in notes/, which a resumed run finds again. Its stderr goes to
logs/, so a log without a note is that of a failed job.
"""

import contextlib
import pickle
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from streamcall.errors import Counted, StreamcallWarning
from streamcall.output.destination import write_text
from streamcall.support.files import Drafts
from streamcall.workflow.plan import Plan

Rows = list[tuple[str, str]]
GATHER, _PLAN = "gather", "plan"
_ERROR = "streamcall: error: "
_FIGURES = re.compile(r"(?<![\w.])\d[\d,.]*")  # but not those within a name


@dataclass
class Note:
    """A job's warnings and, from gathering, the closing summary."""

    shown: list[str] = field(default_factory=list)
    unshown: list[str] = field(default_factory=list)  # only the reports have these
    rows: Rows = field(default_factory=list)

    def save(self, work: Path, job: str) -> None:
        (work / "notes").mkdir(exist_ok=True)
        with Drafts() as drafts:
            write_text([pickle.dumps(self)], work / "notes" / job, drafts)

    @staticmethod
    def load(work: Path, job: str) -> "Note | None":
        path = work / "notes" / job
        return pickle.loads(path.read_bytes()) if path.exists() else None


def job_name(step: str, *numbers: object) -> str:
    """The name of a job's note and log, as in the Snakefile."""
    return "_".join(map(str, (step, *numbers)))


@contextlib.contextmanager
def noting(note: Note) -> Iterator[None]:
    """Put streamcall's warnings in the note, in place of showing them."""

    def keep(message: Warning | str, *details: object, **more: object) -> None:
        is_own = isinstance(message, StreamcallWarning)
        note.shown.append(
            message.args[0] if isinstance(message, Warning) and is_own else str(message)
        )

    with warnings.catch_warnings(action="always", category=StreamcallWarning):
        warnings.showwarning = keep
        yield


def start_notes(work: Path, of_plan: Note) -> None:
    """Keep the plan's note, and forget how an earlier run ended."""
    of_plan.save(work, _PLAN)
    for path in (work / "notes" / GATHER, *work.glob("logs/*")):
        path.unlink(missing_ok=True)


def notes_before_gathering(plan: Plan, work: Path) -> Note:
    """The warnings of the plan, and of the learning jobs and the shards that have finished."""
    firsts = [_PLAN, *(job_name("learn", index) for index in range(len(plan.profiles)))]
    calls = [job_name("call", shard) for shard in range(len(plan.shards))]
    shown = [words for job in firsts if (note := Note.load(work, job)) for words in note.shown]
    shards = [note for job in calls if (note := Note.load(work, job))]
    return Note(
        shown + of_all_shards([note.shown for note in shards]),
        of_all_shards([note.unshown for note in shards]),
    )


def of_all_shards(by_shard: list[list[str]]) -> list[str]:
    """The shards' warnings, with counts added up.

    Where others differ only in their figures, the first shard that has one speaks for the rest.
    """
    counts: Counter[tuple[str, str]] = Counter()
    kept: list[str] = []
    for own in by_shard:
        earlier = {_kind_of(words) for words in kept}
        for words in dict.fromkeys(own):
            if isinstance(words, Counted):
                before, count, after = words.parts
                counts[before, after] += count
            elif _kind_of(words) not in earlier:
                kept.append(words)
    return kept + [Counted(before, count, after) for (before, after), count in counts.items()]


def _kind_of(words: str) -> tuple[str, str]:
    """A warning without its figures. The samples or the file that it starts with stay whole."""
    subject, _, rest = words.partition(": ") if ": " in words else ("", "", words)
    return subject, _FIGURES.sub("", rest)


def why_failed(plan: Plan, work: Path) -> str:
    """One line for a workflow that failed: the first failed job's own error, if it gave one."""
    jobs = {job_name("learn", at): f"learning {name}" for at, name in enumerate(plan.samples)}
    jobs |= {job_name("call", at): f"calling shard {at}" for at in range(len(plan.shards))}
    jobs[GATHER] = "gathering"
    failed = {
        job: log.read_text(errors="replace").strip().splitlines()
        for job in jobs
        if (log := work / "logs" / job).exists() and not (work / "notes" / job).exists()
    }
    resume = "run the workflow again to resume"
    if not failed:
        return f"the workflow failed, as its log above says; mend the cause, and {resume}"
    job = next((job for job, lines in failed.items() if lines), next(iter(failed)))
    more = (
        f", as did {len(failed) - 1} more with logs in {work / 'logs'}"
        if failed.keys() - {job}
        else ""
    )
    if errors := [line for line in failed[job] if line.startswith(_ERROR)]:
        return f"{errors[-1].removeprefix(_ERROR)} ({jobs[job]} failed{more}; then {resume})"
    if failed[job]:
        return f'{jobs[job]} failed with "{failed[job][-1]}"{more}; see {work / "logs" / job}'
    return (
        f"{jobs[job]} ended without a word{more}; if it was killed for its memory or time, give "
        f"more after `-- --set-resources`, and {resume}"
    )
