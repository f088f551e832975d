import json
import shutil
import signal

import pytest

from pipeline.cli.app import app
from tests.support import ROOT


@pytest.fixture
def decode(tmp_path, monkeypatch, capsys):
    """The command, in this process and in a folder that holds the example. Gives its JSON, or else its text."""
    for path in ROOT.glob("configs/testbed*"):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*arguments, as_json=True):
        app(["decode", *map(str, arguments), *["--json"] * as_json], standalone_mode=False)
        printed = capsys.readouterr().out
        return json.loads(printed) if as_json else printed

    return run
