import importlib
import logging
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from nodes.dsp import compiled, fingerprint
from nodes.dsp.trellis import Trellis
from nodes.link import Link
from tests.support import ROOT

FILES = {
    "toy_constants": "OFFSET = 1\n",
    "toy_unused": "NOTHING = 0\n",
    "toy_inner": """
from nodes.dsp.compiled import part
from toy_constants import OFFSET

@part
def inner(x):
    return 10 * x + OFFSET
""",
    "toy_outer": """
import toy_inner, toy_unused
from nodes.dsp.compiled import kernel

@kernel
def outer(x):
    return toy_inner.inner(x)
""",
}


@pytest.fixture
def start(tmp_path, monkeypatch, caplog):
    """A function that imports the files as a new process would. It gives `outer(2)`, and whether it was compiled."""
    for name, text in FILES.items():
        (tmp_path / f"{name}.py").write_text(text, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    caplog.set_level(logging.INFO, compiled.__name__)

    def start():
        fingerprint._file_digest.cache_clear()
        outer = importlib.import_module("toy_outer").outer
        result = outer(2)
        for name in FILES:
            del sys.modules[name]
        return result, bool(outer.stats.cache_misses)

    return start


def test_a_kernel_is_compiled_once_and_says_so(start, caplog):
    assert [start(), start()] == [(21, True), (21, False)]
    assert caplog.messages == ["compiling outer"]


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("toy_inner", "10", "20", (41, True)),
        ("toy_constants", "1", "2", (22, True)),
        ("toy_unused", "0", "1", (21, False)),
    ],
)
def test_an_edit_is_compiled_if_the_kernel_can_reach_it(start, tmp_path, name, old, new, expected):
    start()
    (tmp_path / f"{name}.py").write_text(FILES[name].replace(old, new), encoding="utf-8")
    assert start() == expected
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


def test_the_viterbi_kernels_fingerprint_covers_each_file_that_writes_it(monkeypatch):
    read = set()
    monkeypatch.setattr(fingerprint, "_file_digest", lambda path: read.add(Path(path).stem))
    fingerprint.fingerprint(Trellis(Link().model(), 5, 13, 8)._kernel)
    assert read == {"tracing", "viterbi", "steps", "lanes", "survivors", "weights"}


def test_a_damaged_file_is_compiled_again(start, tmp_path):
    start()
    (stored,) = tmp_path.rglob("*.nbc")
    stored.write_bytes(stored.read_bytes()[:-20])
    assert [start(), start()] == [(21, True), (21, False)]


def test_with_other_internals_of_numba_kernels_work_without_a_cache(start, monkeypatch):
    monkeypatch.delattr("numba.core.compiler.CompileResult._rebuild")
    assert [start(), start()] == [(21, True), (21, True)]


def test_with_nowhere_to_write_kernels_work_without_a_cache(start, monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert [start(), start()] == [(21, True), (21, True)]


def test_of_processes_that_start_together_only_one_compiles(start, tmp_path):
    program = "import toy_outer; print(toy_outer.outer(2), len(toy_outer.outer.stats.cache_misses))"
    command = [sys.executable, "-c", f"import sys; sys.path.append({str(ROOT)!r}); {program}"]
    both = [subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    assert sorted(process.communicate()[0].strip() for process in both) == ["21 0", "21 1"]
