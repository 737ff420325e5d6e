"""Sum the tiles' likelihoods by window on the workers, and fit each window's prior as it ends."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from streamcall.diversity.windows import Window, Windows
from streamcall.pipeline.analysis import AnalysedTile
from streamcall.pipeline.calling import Step
from streamcall.pipeline.marking import Marked
from streamcall.support.threads import Workers

_MOST_STEPS = 200  # in a job, as each window that is counted takes memory


class _Job(NamedTuple):
    steps: deque[Step]  # a tile's calls, and the windows that it ends
    unfinished: Window | None
    is_joint: bool


def in_windows(
    tiles: Iterable[Marked],
    of_theta: Windows,
    of_prior: Windows,
    fit_priors: Callable[[Window], None],
    workers: Workers,
) -> Iterator[tuple[Step, bool]]:
    """Yield each tile's calls, and each window as it ends; and whether that is ``of_prior``.

    A lone sample has no joint tiles, and its windows ``of_theta`` serve for its prior too.
    """

    def jobs() -> Iterator[_Job]:
        both = InPasses(of_theta), InPasses(of_prior)
        for tile, is_joint in tiles:
            steps = both[is_joint].add(tile)
            del tile  # or it would be kept until the next one has been made
            while len(steps) > _MOST_STEPS:
                yield _Job(deque(steps[:_MOST_STEPS]), None, is_joint)
                del steps[:_MOST_STEPS]
            yield _Job(deque(steps), both[is_joint].windows.current, is_joint)
        for is_joint in (True, False):
            yield _Job(deque(both[is_joint].finish()), None, is_joint)

    def count(job: _Job) -> _Job:
        for _, step in job.steps:
            if isinstance(step, Window):
                step.count()
                fit_priors(step)
        if job.unfinished:
            job.unfinished.count()
        return job

    for steps, _, is_joint in workers.map(count, jobs()):
        while steps:
            contig_pass, step = steps.popleft()
            if not isinstance(step, Window) or step.has_data:
                yield (contig_pass, step), is_joint


class InPasses:
    """Takes tiles into windows, and counts how often the reads go back to an earlier contig."""

    def __init__(self, windows: Windows) -> None:
        self.windows = windows
        self._contig_pass = self._reached = 0

    def add(self, tile: AnalysedTile) -> list[Step]:
        steps: list[Step] = []
        if tile.span[0] < self._reached:
            steps += self.finish()
            self._contig_pass += 1
        self._reached = tile.span[1]
        if tile.calls:
            steps.append((self._contig_pass, tile.calls))
        if tile.at_panel:
            steps.append((self._contig_pass, tile.at_panel))
        ended = self.windows.add(tile.likelihoods, tile.calls.held if tile.calls else None)
        ended += self.windows.finish(self._reached)
        return steps + [(self._contig_pass, window) for window in ended]

    def finish(self) -> list[Step]:
        return [(self._contig_pass, window) for window in self.windows.finish()]
