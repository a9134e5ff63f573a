"""One BLAS thread for each worker. On small matrices, its own threads would only fight the workers for the cores."""

import functools
import sys
from contextlib import AbstractContextManager
from typing import Any


@functools.cache
def _libraries(has_scipys: bool) -> Any:
    """Finding them takes milliseconds, so it is done again only once SciPy has loaded its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """The limit holds for the whole process, so the thread that starts the workers sets it and lifts it."""
    return _libraries("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")
