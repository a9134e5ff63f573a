"""Independent tasks on this machine's cores, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from dsajax._errors import InputError
from dsajax._runtime import in_threads

T = TypeVar("T")


def spread(
    task: Callable[[Any, Any], T], common: Any, items: Sequence[Any], client: Any, threads: int | None = None
) -> Iterator[tuple[int, T]]:
    """`task(common, item)` for every item, with its position, in any order."""
    if client is None:
        yield from enumerate(in_threads(lambda item: task(common, item), items, threads))
        return
    if not hasattr(client, "submit") or not hasattr(client, "scheduler_info"):
        raise InputError(f"client must be a distributed.Client; got {type(client).__name__}.")
    from distributed import as_completed

    # As a task and not scattered data, so that the scheduler can make it again if its worker dies.
    shared = client.submit(_unwrapped, _Opaque(common), pure=False)
    futures = {client.submit(_run, task, shared, _Opaque(item), pure=False): at for at, item in enumerate(items)}
    try:
        for future in as_completed(futures, loop=client.loop):
            yield futures[future], future.result()
    finally:
        client.cancel(list(futures))


class _Opaque:
    """Keeps Dask from searching a value for tasks, which would rebuild our dataclasses and tuples."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _unwrapped(wrapped: _Opaque) -> Any:
    return wrapped.value


def _run(task: Callable[[Any, Any], T], common: Any, item: _Opaque) -> T:
    return task(common, item.value)
