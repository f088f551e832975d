"""The two ways in which molstream fails. Both are shown to the user as one message, with no traceback."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """A config, file or argument is wrong. The command line exits with status 2."""


class RunError(RuntimeError):
    """A run that began well could not finish. The command line exits with status 1."""


def import_extra(module: str, extra: str, purpose: str, package: str = "") -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = package or module.partition(".")[0]
        raise InputError(
            f"{purpose} needs {package}, which is not installed: run `pip install {package}`"
            f" (or `pip install '.[{extra}]'` in a clone of molstream)"
        ) from error


def suggestion(word: str, valid: Iterable[str]) -> str:
    """What to say after an unknown word: its nearest valid spelling, or else all of them."""
    choices = sorted(valid)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices) or 'nothing'}"
