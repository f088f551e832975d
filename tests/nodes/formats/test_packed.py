"""Compressed files and archives."""

import bz2
import gzip
import io
import json
import lzma
import os
import subprocess
import sys
import tarfile
import tempfile

import pytest

from nodes.errors import InputError
from nodes.formats.containers import packed
from tests.nodes.formats.support import VALUES, read_file, zipped
from tests.support import ROOT

CSV = b"time_s,v\n0,1.5\n0.5,-2.25\n1.25,7\n2,4\n"


def tarred(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, data in files.items():
            (entry := tarfile.TarInfo(name)).size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """Where files are unpacked. Nothing may be left in it."""
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    yield
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a", "scratch"]


SIGMF = {
    "r/r.sigmf-meta": json.dumps({"global": {"core:datatype": "rf64_le"}}).encode(),
    "r/r.sigmf-data": VALUES.tobytes(),
}


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(CSV),
        bz2.compress(CSV),
        lzma.compress(CSV),
        zipped({"../../log.csv": CSV, "__MACOSX/._log.csv": b"\0"}),
        zipped(SIGMF),
        gzip.compress(tarred(SIGMF)),
        lzma.compress(tarred(SIGMF)),
    ],
    ids=["gzip", "bzip2", "xz", "zip", "sigmf.zip", "sigmf.gz", "sigmf.xz"],
)
def test_compressed_files(tmp_path, scratch, data):
    (tmp_path / "a").write_bytes(data)
    assert read_file(tmp_path / "a")[0].reshape(4, -1)[:, -1].tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (gzip.compress(CSV + b"2,4\n" * 300), "unpacks to more than"),
        (zipped({"log.csv": CSV + b"2,4\n" * 300}), "unpacks to more than"),
        (gzip.compress(tarred(SIGMF)), "unpacks to more than"),
        (gzip.compress(CSV)[:-9], "is not a readable compressed file"),
        (gzip.compress(gzip.compress(CSV)), "packed twice"),
        (zipped({"a.csv": CSV, "b.csv": CSV}), "but has 'a.csv', 'b.csv'; choose one"),
    ],
    ids=range(6),
)
def test_what_is_not_unpacked(tmp_path, scratch, monkeypatch, data, message):
    monkeypatch.setattr(packed, "MAX_UNPACKED_BYTES", 1000)
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_file(tmp_path / "a")


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_unpacking_stops_at_the_limit_in_less_memory_than_that(tmp_path):
    megabyte = gzip.compress(bytes(1 << 20))
    (tmp_path / "a").write_bytes(gzip.compress(b"TDSm") + megabyte * (packed.MAX_UNPACKED_BYTES >> 19))
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_DATA, (400 << 20, 400 << 20))\n"
        f"from tests.nodes.formats.support import read_file; read_file({str(tmp_path / 'a')!r})"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=environment, capture_output=True, text=True)
    assert "unpacks to more than 1,024 MiB" in done.stderr
