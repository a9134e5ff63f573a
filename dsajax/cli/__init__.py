"""The command line: arguments in, calls out. Heavy imports wait until a command needs them."""

import sys


def main() -> None:
    from dsajax._errors import InputError
    from dsajax._text import printable
    from dsajax.cli.commands import app

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no error
    try:
        app(prog_name="dsajax")
    except InputError as error:
        print(f"Error: {printable(error)}", file=sys.stderr)
        sys.exit(2)
