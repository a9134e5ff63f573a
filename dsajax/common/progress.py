"""Progress on standard error, shown in a terminal or a notebook and nowhere else by default."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Update = Callable[..., None]
# For each bar that is open, the latest last: how to tell it what is being compiled.
_open_bars: list[Callable[[str | None], None]] = []


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextmanager
def compiling(subject: str) -> Iterator[None]:
    """Says what a long wait is for: in the bar that is open, or else in one of its own."""
    message = f"Compiling {subject} (first time only)"
    tell = next(reversed(_open_bars[:]), None)
    if tell is None:
        with progress_bar(message, None, None):
            yield
        return
    tell(message)
    try:
        yield
    finally:
        tell(None)


@contextmanager
def _opened(tell: Callable[[str | None], None]) -> Iterator[None]:
    _open_bars.append(tell)
    try:
        yield
    finally:
        _open_bars.remove(tell)


@contextmanager
def progress_bar(label: str, total: int | None, show: bool | None) -> Iterator[Update]:
    """Yields `update(advance=0, description=None)`, which any thread may call."""
    if not (show or (show is None and (sys.stderr.isatty() or _in_notebook()))):
        with _opened(lambda message: None):
            yield lambda advance=0, description=None: None
        return
    from rich import progress
    from rich.console import Console

    # A notebook's error stream honours carriage returns, so this needs no widget extension.
    notebook = _in_notebook()
    console = Console(stderr=True, force_jupyter=False)
    columns = [progress.SpinnerColumn(), progress.TextColumn("{task.description}", markup=False)]
    if total is not None:
        columns += [progress.BarColumn(), progress.MofNCompleteColumn()]
    bar = progress.Progress(
        *columns,
        progress.TimeElapsedColumn(),
        console=console,
        transient=sys.stderr.isatty(),
        disable=notebook,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    with bar:
        task = bar.add_task(label, total=total)
        shown = -1.0
        wait = None

        def update(advance: int = 0, description: str | None = None) -> None:
            nonlocal shown, label
            label = description or label
            bar.update(task, advance=advance, description=wait or label)
            if notebook and time.monotonic() > shown + 1:
                shown = time.monotonic()
                state = bar.tasks[0]
                filled = round(30 * state.completed / total) if total else 0
                gauge = f"{'#' * filled:-<30} {state.completed:.0f}/{total}" if total else ""
                print(f"\r{state.description:<44} {gauge}", end="", file=sys.stderr, flush=True)

        def tell(message: str | None) -> None:
            nonlocal shown, wait
            wait = message
            shown = -1.0
            update()

        update()
        with _opened(tell):
            yield update
    if notebook:
        print("\r" + " " * 92 + "\r", end="", file=sys.stderr, flush=True)


def silent(*_: object, **__: object) -> None:
    """An `Update` that shows nothing."""
