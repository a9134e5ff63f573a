"""Many narrow tasks as one wide batch.

Each task runs on the CPU in a thread of its own, as it would alone. The calls that they make while the accelerator is
busy wait, and those of one shape then go to it together. No task waits for another to reach the same step.
"""

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future
from contextvars import ContextVar
from typing import Any, TypeVar

from dsajax.runtime import devices
from dsajax.runtime.threads import in_threads

T = TypeVar("T")
_Group = list[tuple[Any, Future]]  # calls, each with the place for its result

MOST_TASKS = 128  # at a time
REFITS_PER_FIT = 32  # on which an accelerator saves as much time as on one outbreak's whole fit
_MOST_CORES = 2  # the tasks' own Python limits the gain, and four cores gain as much by themselves


class Gathering:
    def __init__(self) -> None:
        self._waiting: dict[Hashable, _Group] = {}
        self._listing = threading.Lock()
        self._running = threading.Lock()

    def joined(self, shape: Hashable, call: Any, run_all: Callable[[list[Any]], Sequence[T]]) -> T:
        """This call's part of `run_all(calls)`. The first of a group to arrive runs it."""
        own: Future[T] = Future()
        with self._listing:
            group = self._waiting.setdefault(shape, [])
            if len(group) == MOST_TASKS:
                group = self._waiting[shape] = []
            group.append((call, own))
            is_first = len(group) == 1
        if is_first:
            with self._running, devices.placed(devices.least_width()):
                self._run(shape, group, run_all)
        return own.result()

    def _run(self, shape: Hashable, group: _Group, run_all: Callable[[list[Any]], Sequence[T]]) -> None:
        with self._listing:
            if self._waiting.get(shape) is group:
                del self._waiting[shape]
        calls, futures = zip(*group, strict=True)
        try:
            results = run_all(list(calls))
        except BaseException as error:  # every task that waits must hear of it
            for future in futures:
                future.set_exception(error)
            return
        for future, result in zip(futures, results, strict=True):
            future.set_result(result)


current: ContextVar[Gathering | None] = ContextVar("gathering", default=None)


def is_gathered(tasks: int, refits_each: int = REFITS_PER_FIT) -> bool:
    width = tasks * refits_each
    is_worthwhile = width >= devices.least_width() and devices.cores() <= _MOST_CORES
    return is_worthwhile and devices.is_accelerator(devices.devices_for(width)[0])


def side_by_side(function: Callable[[Any], T], items: Sequence[Any], refits_each: int = REFITS_PER_FIT) -> Iterator[T]:
    """`in_threads`, with one `Gathering` for all the items if they are enough for an accelerator."""
    if not is_gathered(len(items), refits_each):
        return in_threads(function, items)
    gathering = Gathering()

    def task(item: Any) -> T:
        current.set(gathering)
        return function(item)

    return in_threads(task, items, MOST_TASKS)


def where_run(tasks: int = 0, refits_each: int = REFITS_PER_FIT) -> str:
    """For a result's record: of this thread's work, or of so many tasks side by side."""
    uses_both = current.get() is not None or is_gathered(tasks, refits_each)
    places = [devices.described(), *([devices.described(devices.least_width())] if uses_both else [])]
    return " and ".join(dict.fromkeys(places))
