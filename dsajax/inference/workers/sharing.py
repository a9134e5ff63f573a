"""`spread`: the one way in which tasks are shared out."""

import functools
from collections.abc import Callable, Iterator, Sequence
from types import ModuleType
from typing import Any, TypeVar

from dsajax.common.errors import InputError
from dsajax.runtime.threads import in_threads

T = TypeVar("T")


def spread(
    task: Callable[[Any, Any], T],
    common: Any,
    items: Sequence[Any],
    client: Any,
    locally: Callable[..., Iterator[T]] = in_threads,
    if_fatal: Any = None,
) -> Iterator[tuple[int, T]]:
    """`task(common, item)` for every item, with its position, in any order. Without a client, `locally` maps it.

    An item that kills every worker that takes it has the result `if_fatal`. Without one, that is an error.
    """
    if client is None:
        return enumerate(locally(functools.partial(task, common), items))
    return _cluster(client).on_cluster(client, task, common, items, if_fatal)


def workers_of(client: Any) -> int:
    """At least one."""
    return 1 if client is None else max(_cluster(client).workers_present(client), 1)


def _cluster(client: Any) -> ModuleType:
    if not hasattr(client, "submit") or not hasattr(client, "scheduler_info"):
        raise InputError(f"client must be a distributed.Client; got {type(client).__name__}.")
    from dsajax.inference.workers import cluster

    return cluster
