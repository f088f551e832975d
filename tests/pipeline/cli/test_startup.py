import subprocess
import sys

import pytest

from tests.support import ROOT

INTERRUPTED = """
import runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
module = sys.argv.pop(1)
sys.addaudithook(lambda event, what: event == "import" and what[0] == module and signal.raise_signal(signal.SIGINT))
runpy.run_path("run.py", run_name="__main__")
"""


@pytest.mark.parametrize("module", ["nodes.errors", "typer", "pipeline.cli.decode", "numpy", "pydantic"])
def test_ctrl_c_during_an_import_prints_nothing(module):
    command = [sys.executable, "-c", INTERRUPTED, module, "check", "mlsd"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr.strip()) == (130, "")
