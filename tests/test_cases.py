"""One simulated transmission, saved as instruments and boards save it. cases/index.csv says what each file shows."""

import csv
import json
import signal

import numpy as np
import pytest

from pipeline.cli.app import app
from tests.nodes.formats.support import read_marked
from tests.support import ROOT

FOLDER = ROOT / "tests/cases"
OPTIONS = {
    folder + row["file"]: row["options"]
    for folder in ("", "more/")
    for row in csv.DictReader((FOLDER / folder / "index.csv").read_text("utf-8").splitlines())
}
RATES = {"more/keithley.csv": 21.4, "more/short_gaps.csv": 4.37}
NOTES = {
    "unpadded_ms.csv": "lack leading zeros",
    "overload.csv": "reading 301 (9.9e+37) and 3 more",
    "probe_dropout.csv": "reading 251 (-127) and 4 more",
    "micros_wrap.csv": "wrapped around",
    "board_reset.csv": "clock restarted",
    "tuples.txt": "taken in seconds",
    "rigol.csv": "'Increment'",
    "pause.lvm": "0.5 s before reading 641",
    "dropped.sigmf-meta": "0.5 s before reading 641",
    "picoscope.mat": "'Tinterval'",
    "more/keithley.csv": "'Fractional Seconds' is added",
    "more/long_table.csv": "rows of sensor 'ec'",
    "more/gamry_ocv.DTA": "Table '2' was read",
    "more/oceanview.txt": "names of the columns",
    "more/phyphox.zip": "'Raw Data.csv' was read",
    "more/newest_first.csv": "newest reading comes first",
    "more/paused.tdms": "0.5 s before reading 701",
    "more/no_size.wav": "never closed",
    "more/stray_time.csv": "out of order: line 642.",
}


@pytest.mark.parametrize("name", OPTIONS)
def test_it_decodes_with_no_error_and_a_note_on_what_was_assumed(name, monkeypatch, capsys):
    monkeypatch.chdir(FOLDER)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    told = f"--period 1 --preamble preamble.bits --truth sent.bits --json {OPTIONS[name]}"
    app(["decode", name, *told.split()], standalone_mode=False)
    found = json.loads(capsys.readouterr().out)
    assert (found["errors"], found["compared"]) == (0, 72)
    assert found["verdict"] == "good" or not name.startswith("more/")
    assert found["source"]["rate"] == pytest.approx(RATES.get(name, 8), rel=0.01)
    assert NOTES.get(name, "") in " ".join(found["notes"])


@pytest.mark.parametrize("name", ["pause.lvm", "dropped.sigmf-meta"])
def test_readings_after_a_loss_keep_their_times(name):
    items, gaps, _ = read_marked(FOLDER / name)
    whole = np.loadtxt(FOLDER / "clean.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(items, np.delete(whole, np.r_[640:644, 800:804], 0), atol=1e-4)
    assert gaps == [(640, 0.5), (796, 0.5)]
