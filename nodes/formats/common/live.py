"""Inputs whose data comes in its own time."""

import time
from collections.abc import Generator, Sized
from contextlib import closing
from typing import TypeVar

Piece = TypeVar("Piece", bound=Sized)


class Silence(Exception):
    """A live input has been quiet for so long that it is taken to have ended."""


def until_idle(pieces: Generator[Piece, None, None], timeout: float | None) -> Generator[Piece, None, None]:
    """The pieces of a live input. Raises Silence once they have been empty for `timeout` seconds."""
    with closing(pieces):
        heard = time.monotonic()
        for piece in pieces:
            if not len(piece) and timeout is not None and time.monotonic() - heard > timeout:
                raise Silence
            yield piece
            heard = time.monotonic() if len(piece) else heard
