"""Sharing work that is mostly small NumPy calls. Those hold the interpreter's lock, so threads would gain nothing."""

import gc
import multiprocessing
import pickle
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

from dsajax.runtime.threads import in_threads, spare_cores

T = TypeVar("T")

_ITEMS_EACH = 20  # that repay the start of a process
_MOST_PROCESSES = 15
_IDLE_SECONDS = 20


def in_processes(function: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
    """`map` over the cores, in order. This process takes its share, and any item that no other can."""
    others = min(spare_cores() - 1, len(items) // _ITEMS_EACH, _MOST_PROCESSES)
    if others < 1 or multiprocessing.current_process().daemon:  # a pool's worker may start no process
        return in_threads(function, items)
    import loky

    from dsajax.inference.workers.parcels import Parcel

    # Unlike multiprocessing's, these processes neither fork JAX's threads nor run the user's script again.
    pool = loky.get_reusable_executor(others, timeout=_IDLE_SECONDS, initializer=_prepare, env={"JAX_PLATFORMS": "cpu"})
    here = threading.Semaphore()

    def wherever_is_free(item: Any) -> T:
        if not here.acquire(blocking=False):
            try:
                return pool.submit(_alone, Parcel((function, item))).result().opened()  # type: ignore[no-any-return]
            except (pickle.PicklingError, TypeError, ImportError, BrokenExecutor):
                here.acquire()
        try:
            return function(item)
        finally:
            here.release()

    return in_threads(wherever_is_free, items, others + 1)


def _prepare() -> None:
    gc.set_threshold(1_000_000)  # as the command line does
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _alone(parcel: Any) -> Any:
    function, item = parcel.opened()
    (found,) = in_threads(function, [item], 1)  # for the settings that it would have had at home
    return type(parcel)(found)
