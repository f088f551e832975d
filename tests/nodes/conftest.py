import math
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest


@pytest.fixture
def held_open(monkeypatch):
    """Holds a file open through so many attempts to replace it. Elsewhere than on Windows, the refusal is imitated."""
    replace = Path.replace

    def hold(path, attempts=math.inf):
        file = files.enter_context(path.open("rb"))

        def attempt(draft, target):
            nonlocal attempts
            attempts -= target == path
            if attempts < 0:
                file.close()
            if target == path and not file.closed and sys.platform != "win32":
                error = PermissionError(13, "Access is denied")
                error.winerror = 5
                raise error
            return replace(draft, target)

        monkeypatch.setattr(Path, "replace", attempt)

    with ExitStack() as files:
        yield hold
