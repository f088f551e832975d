"""Windows' Python under Wine gives the results that this one gives. `make wine` sets it up."""

import json
import os
import subprocess

import pytest

from tests.support import ROOT, molstream_json

pytestmark = pytest.mark.skipif("WINDOWS_PYTHON" not in os.environ, reason="is run by `make wine`")


@pytest.mark.parametrize(
    ("command", "key"),
    [
        ("run mlsd --set tx.bits=20000 --set link.molecules=8000", "results"),
        ("sweep mlsd --vary link.molecules=6000,8000 --receiver mlsd --bits 1e5 --workers 2", "rows"),
    ],
    ids=["five processes", "sweep"],
)
def test_it_counts_the_same_errors(command, key, tmp_path):
    for name in ("windows", "linux"):
        (tmp_path / name).mkdir()
    windows = ["wine", os.environ["WINDOWS_PYTHON"], ROOT / "run.py", *command.split(), "--json"]
    done = subprocess.run(windows, cwd=tmp_path / "windows", input="", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    theirs, ours = json.loads(done.stdout)[key], molstream_json(*command.split(), cwd=tmp_path / "linux")[key]
    assert counts(theirs) == counts(ours)
    assert all(errors for errors, _ in counts(ours))


def counts(results):
    return [(each["errors"], each["bits"]) for each in (results.values() if isinstance(results, dict) else results)]
