"""One bounded pool of threads, shared by every stage.

The calling thread is one of them: when it must wait for a result, it takes on a job itself. So no
more threads run than there are cores, and none is put aside by the system while it holds the GIL.
On two cores, the default job takes about 10% longer with ThreadPoolExecutor
(tests/benchmarks/own_parts.py). More cores are not measured.
"""

import contextlib
import contextvars
import copy
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, Generic, Self, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Job(Generic[Result]):
    def __init__(self, work: Callable[[], Result]) -> None:
        self._work: Callable[[], Result] | None = work
        self._error: Exception | None = None
        self.unfinished = threading.Lock()
        self.unfinished.acquire()

    def run(self) -> None:
        work, self._work = self._work, None  # lets go of the input
        assert work
        try:
            self._result = work()
        except Exception as error:  # raised where the result is wanted, so errors keep their order
            self._error = error
        finally:
            self.unfinished.release()

    def drop(self) -> None:
        self._error = RuntimeError("the run was closed")
        self.unfinished.release()

    def result(self) -> Result:
        with self.unfinished:
            if self._error:
                raise self._error
            return self._result


class Workers:
    """A pool of threads whose ``map`` keeps the order. The caller counts as one of the threads."""

    def __init__(self, threads: int) -> None:
        self._ahead = threads
        self._waiting: queue.SimpleQueue[_Job[Any] | None] = queue.SimpleQueue()
        self._threads = [
            threading.Thread(target=self._serve, name="streamcall", daemon=True)
            for _ in range(threads - 1)
        ]
        for thread in self._threads:
            thread.start()

    def with_fewer_ahead(self, items: int) -> Self:
        """A view of this pool that works at most so many items ahead of its consumer."""
        other = copy.copy(self)
        other._ahead = min(self._ahead, items)
        return other

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Like ``map``, in order, but working on a few items ahead of the consumer.

        Each job runs in the caller's context, which says what run a warning belongs to.
        """
        if not self._threads:
            yield from map(function, items)
            return
        running: deque[_Job[Result]] = deque()
        for job in (
            _Job(partial(contextvars.copy_context().run, function, item)) for item in items
        ):
            running.append(job)
            self._waiting.put(job)
            if len(running) > self._ahead:
                yield self._wait_for(running.popleft())
        while running:
            yield self._wait_for(running.popleft())

    def _wait_for(self, job: _Job[Result]) -> Result:
        with contextlib.suppress(queue.Empty):
            while job.unfinished.locked() and (other := self._waiting.get_nowait()):
                other.run()
        return job.result()

    def _serve(self) -> None:
        while job := self._waiting.get():
            job.run()
            del job  # or its result would be kept until the next one comes

    def close(self) -> None:
        """Drop the jobs that have not started, and wait for the others."""
        threads = self._threads.copy()
        self._threads.clear()
        with contextlib.suppress(queue.Empty):
            while job := self._waiting.get_nowait():
                job.drop()
        for _ in threads:
            self._waiting.put(None)
        for thread in threads:
            thread.join()
