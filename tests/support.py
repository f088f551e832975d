"""Helpers for all tests."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from tests.forked import Forked

ROOT = Path(__file__).parents[1]
MOLSTREAM = [sys.executable, str(ROOT / "run.py")]


def shared(path):
    """Others' recordings and logs, which stay outside the project."""
    found = ROOT.parent / "shared" / path
    if not found.exists():
        pytest.skip(f"needs ../shared/{path}, which is not part of the project")
    return found


def molstream(*arguments, status=0, **options):
    """Run the command in a real process, and require an exit status and no traceback."""
    if options.keys() - {"cwd"}:
        done = subprocess.run([*MOLSTREAM, *map(str, arguments)], capture_output=True, text=True, **options)
    else:
        with tempfile.TemporaryDirectory() as folder:
            outputs = Path(folder, "stdout"), Path(folder, "stderr")
            process = Forked(arguments, *outputs, **options)
            try:
                code = process.wait()
            finally:
                process.kill()  # after a timeout or Ctrl-C, pytest would otherwise wait for it for ever
            done = subprocess.CompletedProcess(arguments, code, *(path.read_text() for path in outputs))
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def molstream_json(*arguments, **options):
    return json.loads(molstream(*arguments, "--json", **options).stdout)


def wait_for(condition, timeout=90):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.025)
    return value


def manual_files(page, folder):
    """Write the files that a page of the manual shows, in blocks that begin `# file: NAME`."""
    for text, name in re.findall(r"^```\w+\n(# file: (\S+).*?)^```", page.read_text(), re.DOTALL | re.MULTILINE):
        (folder / name).write_text(text)


def portable_environment():
    """For commands that must do without what Windows lacks."""
    path = os.pathsep.join([str(ROOT / "tests/without_posix"), str(ROOT)])
    return os.environ | {"MOLSTREAM_PORTABLE": "1", "PYTHONPATH": path}
