"""What was written for a released version still works, and what was stored with it still opens.

tests/released/README.md says what each file there must hold. Those files are never edited.
"""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from typer.main import get_command

import molstream
from pipeline.cli.app import app
from pipeline.config.registry import Registry
from tests.pipeline import runs
from tests.support import ROOT
from tests.sweeps import measure_here, read_results

RELEASES = sorted(path for path in (ROOT / "tests/released").iterdir() if path.is_dir())
TESTBED_PAYLOAD = 240
"""Bits after the preamble in testbed.bits."""


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path, monkeypatch):
    """A copy of one release's files, as the working folder."""
    shutil.copytree(request.param, tmp_path / "release")
    monkeypatch.chdir(tmp_path / "release")
    return tmp_path / "release"


def command(line):
    return runs.command(*line.split())


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


def key_paths(tree):
    """Every key of nested dicts, as `outer.inner`."""
    if not isinstance(tree, dict):
        return set()
    return {*tree, *(f"{key}.{inner}" for key, value in tree.items() for inner in key_paths(value))}


def test_a_users_program_prints_the_same(release):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "program.py"], env=environment, capture_output=True, text=True)
    assert done.stdout == (release / "program.out").read_text(encoding="utf-8"), done.stderr
    assert done.returncode == 0


def test_the_public_names_commands_and_flags_exist(release):
    surface, commands = stored(release / "surface.json"), get_command(app).commands
    assert [name for name in surface["python"] if name not in molstream.__all__ or not hasattr(molstream, name)] == []
    for name, flags in surface["commands"].items():
        offered = {flag for option in commands[name].params for flag in [*option.opts, *option.secondary_opts]}
        assert set(flags) <= offered, name


def test_the_node_types_and_their_settings_exist(release):
    for name, settings in stored(release / "surface.json").get("nodes", {}).items():
        assert set(settings) <= set(Registry().find(name).Settings.model_fields), name


def test_the_example_in_the_released_manual_of_the_kernels():
    from nodes.dsp.trellis import Smoother, Trellis
    from nodes.link import Link

    model, counts = Link().model(), np.array([[8, 17, 13], [9, 6, 4], [3, 2, 2]])
    trellis = Trellis(model, state_memory=5, depth=13, stride=8)
    assert (trellis.advance(counts).tolist(), trellis.flush().tolist()) == ([], [1, 0, 0])
    assert (Smoother(model, depth=0, stride=1).advance(counts) > 0).tolist() == [True, False, False]


def test_a_stored_recording_replays_to_the_same_bits(release):
    molstream.run("replay.toml")
    assert (release / "decided.bits").read_bytes() == (release / "counts.bits").read_bytes()


def test_the_same_config_records_the_same_counts(release):
    counts = (release / "counts.sigmf-data").read_bytes()
    for path in release.glob("counts.sigmf-*"):
        path.unlink()
    molstream.run("record.toml")
    assert (release / "counts.sigmf-data").read_bytes() == counts


@pytest.mark.parametrize("trace", ["testbed.csv", "trace.sigmf-meta"])
def test_a_stored_trace_decodes_with_no_error(release, trace):
    reply = command(f"decode {trace} --period 1 --preamble testbed.preamble --truth testbed.bits")
    assert (reply["errors"], reply["compared"]) == (0, TESTBED_PAYLOAD)


def test_decode_keeps_its_keys(release):
    reply = command("decode testbed.csv --period 1 --preamble testbed.preamble")
    assert key_paths(stored(release / "decode.json")) <= key_paths(reply)


def test_a_stored_config_decodes_with_no_error(release):
    result = molstream.run("testbed.toml")["detector"]
    assert (result["errors"], result["bits"]) == (0, TESTBED_PAYLOAD)


SWEEP = "sweep --vary link.molecules=5000,10000 --receiver fse,mlsd --errors 0"
MEASURED = ("link.molecules", "receiver", "bits", "errors", "ber", "low", "high", "type", "stopped_by")


def test_a_stored_sweep_opens_with_its_counts_and_columns(release, monkeypatch):
    workers = measure_here(monkeypatch)
    before = read_results(release / "sweep")
    command(f"{SWEEP} --bits 1e5 --out sweep")
    after = read_results(release / "sweep")
    assert workers.chunks == []
    assert list(after[0])[: len(before[0])] == list(before[0])
    assert [[row[key] for key in MEASURED] for row in after] == [[row[key] for key in MEASURED] for row in before]


def test_a_stored_sweep_resumes_to_what_a_fresh_one_gives(release, monkeypatch):
    measure_here(monkeypatch)
    fresh = molstream.sweep(vary={"link.molecules": [5000, 10000]}, receivers=["fse", "mlsd"], bits=15e4, errors=0)
    assert command(f"{SWEEP} --bits 15e4 --out sweep")["rows"] == fresh.rows


def test_a_stored_sweep_is_drawn_again_without_measuring(release):
    results = (release / "sweep/results.csv").read_text(encoding="utf-8")
    assert molstream.load_sweep("sweep").to_csv() == results
    assert len(command("sweep --redraw")["rows"]) == 4
    assert (release / "sweep/ber.png").read_bytes().startswith(b"\x89PNG")
    assert (release / "sweep/results.csv").read_text(encoding="utf-8") == results
