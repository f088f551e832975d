import doctest
import importlib
import subprocess
import sys

import numpy as np
import pytest

import molstream
from molstream import InputError, Link
from pipeline.config.registry import PAPER_RECEIVERS
from tests.support import ROOT


def python(folder, script):
    return subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("module", ["molstream", "molstream._arrays", "molstream._configs"])
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert attempted
    assert not failed


def test_the_public_names():
    assert sorted(name for names in molstream._HOMES.values() for name in names) == sorted(molstream.__all__)
    assert all(getattr(molstream, name).__doc__ for name in molstream.__all__)
    assert not hasattr(molstream, "nothing")


def test_arrays_give_what_a_run_gives():
    link = Link(molecules=8000)
    results = molstream.run(link, set={"tx.bits": np.int64(20_000)})
    bits, samples = molstream.simulate(link, 2e4)
    for receiver in PAPER_RECEIVERS:
        tally = molstream.count_errors(bits, molstream.detect(samples, link, receiver))
        assert [tally.errors, list(tally.interval())] == [results[receiver][key] for key in ("errors", "interval")]


def test_detect_matches_the_reference_on_a_column_of_floats():
    counts = np.loadtxt(ROOT / "tests/reference/counts.csv", skiprows=1)
    reference = np.genfromtxt(ROOT / "tests/reference/decisions.csv", delimiter=",", names=True)
    link = Link(molecules=10_000)
    assert np.array_equal(molstream.detect(counts, link)[2:-2], reference["mlsd"][2:-2])
    assert np.array_equal(molstream.detect(counts, link, "fse", soft=True)[2:-2] >= 0.5, reference["fse"][2:-2])


@pytest.mark.parametrize("count", [0, 1, 2])
def test_very_few_bits(count):
    link = Link(molecules=1e6)
    bits, samples = molstream.simulate(link, count)
    assert samples.shape == (count, 3)
    assert np.array_equal(molstream.detect(samples, link, "dfe"), bits)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: molstream.simulate(Link(), [0, 2]), "0 and 1"),
        (lambda: molstream.simulate(Link(), -1), "bits"),
        (lambda: molstream.simulate({"noise": 1}, 1), "must be a molstream.Link"),
        (lambda: molstream.detect(np.ones((3, 5)), Link()), r"shape \(3, 5\)"),
        (lambda: molstream.detect([1, 2, 3, 4], Link()), "3 samples a symbol"),
        (lambda: molstream.detect([1, -2, 3], Link()), "negative"),
        (lambda: molstream.detect([1, 2.5, 3], Link()), "2.5"),
        (lambda: molstream.detect([1, 2, 3], Link(), "msld"), "did you mean 'mlsd'"),
        (lambda: molstream.detect([1, 2, 3], Link(), soft=True), "no soft values"),
        (lambda: molstream.count_errors([0, 1], [0]), "2 bits were sent"),
        (lambda: molstream.sweep(receivers=[molstream.Detector]), "cannot load Detector"),
        (lambda: molstream.run(set={"tx.bits": object()}), "not a value"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_an_unguarded_script_called_pipeline_py_can_sweep(tmp_path):
    (tmp_path / "nodes.py").write_text("raise SystemExit('the wrong nodes')")
    (tmp_path / "pipeline.py").write_text(
        "import sys, molstream\n"
        "print('numpy' in sys.modules)\n"
        "print(molstream.sweep('matched', {'link.noise': range(2)}, bits=100).rows[1]['bits'])\n"
    )
    done = python(tmp_path, "pipeline.py")
    assert done.stdout.split() == ["False", "100"], done.stderr


def test_a_foreign_module_that_is_already_imported_is_named(tmp_path):
    (tmp_path / "nodes.py").touch()
    (tmp_path / "script.py").write_text("import nodes, molstream")
    last_line = python(tmp_path, "script.py").stderr.splitlines()[-1]
    assert last_line.startswith("ImportError")
    assert str(tmp_path / "nodes.py") in last_line


def test_a_long_input_is_detected_as_one_stream_whatever_its_pieces_hold():
    link = molstream.Link()
    _, samples = molstream.simulate(link, 300_000)
    samples[200_000, 1] = 1000
    assert np.array_equal(molstream.detect(samples, link), molstream.detect(samples.astype(np.uint16), link))
    samples[250_000, 0] = -1
    with pytest.raises(molstream.InputError, match="reading 750001 is -1"):
        molstream.detect(samples, link)
