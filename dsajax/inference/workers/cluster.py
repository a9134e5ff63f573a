"""Tasks on a Dask cluster, whose workers may be absent, out of date, or killed by a task."""

import contextlib
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from distributed import KilledWorker

from dsajax.common.errors import InputError
from dsajax.inference.workers.parcels import Parcel
from dsajax.inference.workers.roster import Roster
from dsajax.runtime.blas import one_blas_thread
from dsajax.runtime.environment import claim_memory_as_needed

T = TypeVar("T")

_SECONDS_BETWEEN_CHECKS = 1.0


def workers_present(client: Any) -> int:
    roster = Roster(client)
    roster.check()
    return roster.workers


def on_cluster(
    client: Any, task: Callable[[Any, Any], T], common: Any, items: Sequence[Any], if_fatal: Any
) -> Iterator[tuple[int, T]]:
    roster = Roster(client)
    roster.check()
    shared = Parcel((task, common))
    suspects = []
    for at, outcome in _outcomes(client, roster, shared, dict(enumerate(items))):
        if isinstance(outcome, KilledWorker):
            suspects.append(at)
        else:
            yield at, outcome
    # Dask blames every task that a dying worker held, so each suspect is tried again with the cluster to itself.
    for at in suspects:
        outcome = dict(_outcomes(client, roster, shared, {at: items[at]}))[at]
        if isinstance(outcome, KilledWorker) and if_fatal is None:
            raise InputError(
                "Every worker that took one part of this work died, perhaps for lack of memory. "
                "Give the workers more memory, or fewer threads each."
            )
        yield at, if_fatal if isinstance(outcome, KilledWorker) else outcome


def _outcomes(client: Any, roster: Roster, shared: Parcel, items: dict[int, Any]) -> Iterator[tuple[int, Any]]:
    # As a task and not scattered data, so that the scheduler can make it again if its worker dies.
    held = client.submit(_held, shared, pure=False)
    waiting = {client.submit(_run, held, Parcel(item), pure=False): at for at, item in items.items()}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in waiting:
        future.add_done_callback(finished.put)
    next_check = time.monotonic() + _SECONDS_BETWEEN_CHECKS
    try:
        while waiting:
            if time.monotonic() > next_check:
                roster.check()
                next_check = time.monotonic() + _SECONDS_BETWEEN_CHECKS
            try:
                future = finished.get(timeout=_SECONDS_BETWEEN_CHECKS)
            except queue.Empty:
                continue
            outcome = _outcome(future, roster)
            if outcome is None:
                future.add_done_callback(finished.put)
            else:
                yield waiting.pop(future), outcome
    finally:
        with contextlib.suppress(Exception):  # the scheduler may be gone
            client.cancel(list(waiting))


def _outcome(future: Any, roster: Roster) -> Any:
    """None if the result was lost with its worker, and is being made again."""
    try:
        parcel = future.result(timeout=30 * _SECONDS_BETWEEN_CHECKS)
    except KilledWorker as error:
        return error
    except TimeoutError:
        return None
    except CancelledError:
        raise InputError("The Dask scheduler dropped the work, or went away. Check it, and run this again.") from None
    finally:
        if future.status == "error" or not roster.workers:
            roster.check()  # a worker that has just joined may have another dsajax
    return parcel.opened()


def _held(shared: Parcel) -> Parcel:
    return shared


def _run(shared: Parcel, item: Parcel) -> Parcel:
    claim_memory_as_needed()
    try:
        task, common = shared.opened()
        own = item.opened()
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"A worker lacks code that the model uses ({error}). Install it on every worker, or define your "
            "own laws in the script or notebook itself."
        ) from None
    with one_blas_thread():
        return Parcel(task(common, own))
