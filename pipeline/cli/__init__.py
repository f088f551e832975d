"""The `molstream` command. Command modules import their work inside the function, which keeps `--help` quick."""

import atexit
import gc
import os
import sys

from pipeline import ONE_THREAD


def main() -> None:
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
    except KeyboardInterrupt:
        sys.exit(130)
