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

    announce_compiling()
    try:
        from pipeline.cli.app import app

        app(prog_name="molstream")
    except (InputError, RunError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
