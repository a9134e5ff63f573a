"""The command line: arguments in, calls out. Heavy imports wait until a command needs them."""

import errno
import gc
import os
import sys
from typing import NoReturn

from dsajax.cli.interrupts import prompt_interrupts
from dsajax.runtime.environment import claim_memory_as_needed, open_no_accelerator

_NEVER_WIDE = {"track", "inspect", "delay", "fatality"}


def main() -> None:
    # Importing JAX and pandas makes many objects and no garbage. Looking for some costs a fifth of a short run.
    gc.set_threshold(1_000_000)
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"  # ours takes its place
    claim_memory_as_needed()
    if _NEVER_WIDE & set(sys.argv[1:2]):
        open_no_accelerator()
    try:
        with prompt_interrupts():
            run()
    finally:
        gc.freeze()


def run() -> None:
    from dsajax.cli.commands import app
    from dsajax.common.errors import InputError
    from dsajax.common.text import printable

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no error
    # The flag is taken anywhere, so that it can be added to the end of a command that failed.
    arguments = [each for each in sys.argv[1:] if each != "--traceback"]
    try:
        try:
            app(arguments, prog_name="dsajax")
        finally:
            sys.stdout.flush()
    except InputError as error:
        _fail("\n".join(map(printable, str(error).splitlines())), 2)
    except Exception as error:
        if "--traceback" in sys.argv:
            raise
        _fail(printable(_in_one_line(error)), 1)


def _in_one_line(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EPIPE):
        # Python would try to write the rest once more as it ends.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return f"Cannot write {error.filename or 'the standard output'}: {error.strerror}. Choose another place."
    cause = str(error).strip().partition("\n")[0]
    return f"dsajax failed in a way that was not foreseen ({type(error).__name__}: {cause}). --traceback shows where."


def _fail(message: str, status: int) -> NoReturn:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(status)
