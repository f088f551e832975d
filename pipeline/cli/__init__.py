"""The `molstream` command. Command modules import their work inside the function, which keeps `--help` quick."""

import atexit
import gc
import os
import signal
import sys

from pipeline import ONE_THREAD

_INTERRUPTED = 130


def main() -> None:
    try:
        _run_command()
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)


def _leave(*details: object) -> None:
    """An exception raised inside an import may be printed, swallowed, or turned into an ImportError."""
    os._exit(_INTERRUPTED)


def _run_command() -> None:
    usual = signal.getsignal(signal.SIGINT)
    if usual is signal.default_int_handler:
        signal.signal(signal.SIGINT, _leave)
    for variable, value in ONE_THREAD.items():
        os.environ.setdefault(variable, value)
    # Start-up and exit would otherwise spend a quarter of their time searching imported modules for garbage.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)

    from nodes.errors import InputError, RunError
    from pipeline.cli.compiling import announce_compiling
    from pipeline.cli.console import tolerate_any_encoding
    from pipeline.cli.options import print_json_failure

    announce_compiling()
    tolerate_any_encoding()
    try:
        from pipeline.cli.app import app

        signal.signal(signal.SIGINT, usual)
        app(prog_name="molstream")
    except (InputError, RunError, OSError) as error:
        status = 2 if isinstance(error, InputError) else 1
        print(f"error: {error}", file=sys.stderr)
        print_json_failure(str(error), status)
        sys.exit(status)
    except SystemExit as ending:
        if ending.code == 2:  # the parser has explained a mistake in the arguments, on standard error
            explain = getattr(ending.__context__, "format_message", None)
            print_json_failure(explain() if explain else "the arguments are not valid", 2)
        raise
