"""Telling the user why a first command is slow."""

import logging
import sys


class _Notice(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print("Compiling for this processor. This takes a few seconds, and is kept for later runs.", file=sys.stderr)
        self.setLevel(logging.CRITICAL)  # once is enough


def announce_compiling() -> None:
    logger = logging.getLogger("nodes.dsp.compiled")
    logger.setLevel(logging.INFO)
    logger.addHandler(_Notice())
    logger.propagate = False
