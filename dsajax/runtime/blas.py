"""One BLAS thread for each worker. On small matrices, its own threads would only fight the workers for the cores."""

import functools
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()
_holders = 0
_limits: Any = None


@functools.cache
def _libraries(has_scipys: bool) -> Any:
    """Finding them takes milliseconds, so it is done again only once SciPy has loaded its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so the last to leave lifts it."""
    global _holders, _limits
    with _lock:
        if not _holders:
            _limits = _libraries("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limits.restore_original_limits()
