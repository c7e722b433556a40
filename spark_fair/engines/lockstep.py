"""Jobs that share their passes: each runs until it needs one, and a single pass then serves them all.

On a cluster a pass takes a second or more however little it does, so steps that do not depend on each other should not
each pay for their own. Every job has a thread, but only to keep its place: one runs at a time, in the order in which
they were given, so results repeat.
"""

from collections.abc import Callable, Sequence
from contextvars import ContextVar, copy_context
from functools import partial
from queue import SimpleQueue
from threading import Thread
from typing import Any, NamedTuple


class Pass(NamedTuple):
    """A `task` for each block, and the function that merges two of its results."""

    task: Callable[[Any], Any]
    merge: Callable[[Any, Any], Any]


class _Abandoned(BaseException):
    """Ends a job that waits for a pass, once another job or the pass itself has failed."""


class Job:
    """Runs a function, and stops it wherever it waits for a pass over `blocks`. It is `wanting` that pass meanwhile."""

    def __init__(self, function: Callable[[], Any], blocks: object) -> None:
        self.blocks = blocks
        self.wanting: Pass | None = None
        self.result: Any = None
        self._error: BaseException | None = None
        self._answers: SimpleQueue[Any] = SimpleQueue()
        self._stops: SimpleQueue[Pass | None] = SimpleQueue()
        Thread(target=copy_context().run, args=[self._run, function], daemon=True).start()

    def go_on(self, answer: Any = None) -> None:
        """Give the job the result of its pass, and let it run until it wants another or has ended."""
        self._answers.put(answer)
        self.wanting = self._stops.get()
        if self._error is not None:
            raise self._error

    def abandon(self) -> None:
        """Have the job end where it next waits."""
        self._answers.put(_Abandoned)

    def wait_for(self, wanted: Pass) -> Any:
        """Stop, in the job's own thread, until a pass has given its result."""
        self._stops.put(wanted)
        return self._answer()

    def _answer(self) -> Any:
        answer = self._answers.get()
        if answer is _Abandoned:
            raise _Abandoned
        return answer

    def _run(self, function: Callable[[], Any]) -> None:
        running_job.set(self)
        try:
            self._answer()
            self.result = function()
        except BaseException as error:
            self._error = error
        self._stops.put(None)


running_job: ContextVar[Job | None] = ContextVar("running_job", default=None)


def in_lockstep(functions: Sequence[Callable[[], Any]], blocks: object, fold: Callable[..., Any]) -> list[Any]:
    """Return what each function returns. `fold` makes their passes over `blocks`, in the caller's thread."""
    jobs = [Job(function, blocks) for function in functions]
    try:
        for job in jobs:
            job.go_on()
        while waiting := {job: job.wanting for job in jobs if job.wanting}:
            tasks, merges = zip(*waiting.values(), strict=True)
            answers = fold(partial(_each_task, tasks), partial(_each_merge, merges))
            for job, answer in zip(waiting, answers, strict=True):
                job.go_on(answer)
    finally:
        for job in jobs:
            job.abandon()
    return [job.result for job in jobs]


def _each_task(tasks: Sequence[Callable[[Any], Any]], block: Any) -> list[Any]:
    return [task(block) for task in tasks]


def _each_merge(merges: Sequence[Callable[[Any, Any], Any]], left: list[Any], right: list[Any]) -> list[Any]:
    return [merge(one, other) for merge, one, other in zip(merges, left, right, strict=True)]
