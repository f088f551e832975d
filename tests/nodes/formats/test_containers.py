"""Files of arrays, such as MATLAB's, WAV and TDMS, each written by its own library."""

import sys
import wave

import matio
import nptdms
import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy.io import wavfile

from nodes.errors import InputError
from nodes.formats.containers import matlab
from tests.nodes.formats.support import DATES, TIMED, TIMES, VALUES, read_file, read_marked


def cells(*rows):
    array = np.empty((len(rows), len(rows[0])), object)
    for index in np.ndindex(array.shape):
        array[index] = rows[index[0]][index[1]]
    return array


def structs(*elements):
    array = np.empty(len(elements), [("t", object), ("v", object)])
    array[:] = list(elements)
    return array


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"t": TIMES, "v": VALUES, "empty": {}, "none": cells([]), "names": cells(["a", "b"])}, {}),
        ({"log": structs(*zip(TIMES, VALUES, strict=True))}, {}),
        ({"runs": structs((np.arange(9.0), np.ones(9)), (TIMES, VALUES))}, {"column": "runs(2).v"}),
        ({"c": cells([TIMES, VALUES])}, {}),
        ({"c": cells(["level", "time"], *zip(VALUES, TIMES, strict=True))}, {}),
        ({"bits": np.array([1, 0, 1]), "t": TIMES, "v": VALUES}, {}),
    ],
    ids=["empty struct", "struct a reading", "struct a run", "cells of vectors", "cells with a header", "bits too"],
)
def test_matlab_structs_and_cells(tmp_path, variables, options):
    scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=True)
    np.testing.assert_array_equal(read_file(tmp_path / "a.mat", **options)[0], TIMED)


@pytest.mark.filterwarnings("ignore:The .future.infer_string")
@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize(
    "variables",
    [
        {"log": pd.DataFrame({"who": ["a"] * 4, "level": VALUES, "time": TIMES})},
        {"log": pd.DataFrame({"level": VALUES}, pd.DatetimeIndex(DATES, name="When"))},
        {"when": DATES, "level": VALUES, "note": np.array([["run"]], np.dtypes.StringDType())},
        {"c": cells([TIMES, VALUES])},
    ],
    ids=["table", "timetable", "dates and a string", "cells"],
)
def test_matlab_objects(tmp_path, variables, version):
    matio.save_to_mat(tmp_path / "a.mat", variables, version=version)
    np.testing.assert_array_equal(read_file(tmp_path / "a.mat")[0], TIMED)


def test_without_mat_io_the_numbers_are_read_and_a_table_asks_for_it(tmp_path, monkeypatch):
    matio.save_to_mat(tmp_path / "a.mat", {"t": TIMES, "v": VALUES, "began": DATES[:1]}, version="v7")
    matio.save_to_mat(tmp_path / "b.mat", {"log": pd.DataFrame({"v": VALUES})}, version="v7")
    monkeypatch.setitem(sys.modules, "matio", None)
    items, report = read_file(tmp_path / "a.mat")
    assert (items.tolist(), "pip install mat-io" in report["notes"][0]) == (TIMED.tolist(), True)
    with pytest.raises(InputError, match="pip install mat-io"):
        read_file(tmp_path / "b.mat")


def tdms(path, **properties):
    with nptdms.TdmsWriter(path) as file:
        file.write_segment([nptdms.ChannelObject("Setup", "gain", [2.0])])
        for half in np.split(VALUES, 2):
            file.write_segment([nptdms.ChannelObject("Run", "ai0", half, properties)])


@pytest.mark.parametrize(
    "save",
    [
        lambda path: scipy.io.savemat(path, {"A": VALUES, "Tinterval": 0.25, "Length": 4}, False, format="4"),
        lambda path: scipy.io.savemat(path, {"other": {"fs": 9}, "run": {"v": VALUES, "Fs": 4}}, False),
        lambda path: np.savez_compressed(path, v=VALUES, dt_ms=250, about={"by": "me"}, name="run"),
        lambda path: np.savez(path, v=VALUES, rate=4),
        lambda path: wavfile.write(path, 4, np.column_stack([VALUES, TIMES]).astype("f4")),
        lambda path: tdms(path, wf_increment=0.25),
        lambda path: tdms(path, wf_increment=250.0, wf_xunit_string="ms"),
    ],
    ids=["version 4", "struct", "npz", "npz with a rate", "wav", "tdms", "tdms in ms"],
)
def test_an_even_trace_brings_its_rate(tmp_path, save):
    save(tmp_path / "a.npz")
    items, report = read_file(tmp_path / "a.npz")
    assert (items.tolist(), report["rate"]) == (VALUES.tolist(), 4)


def test_a_wav_file_that_was_cut_short_gives_what_it_holds(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8, np.array([3, -1, 2, 5], "i2"))
    (tmp_path / "a.wav").write_bytes((tmp_path / "a.wav").read_bytes()[:-2])
    assert read_file(tmp_path / "a.wav")[0].tolist() == [3, -1, 2]


def wav(path, samples, width):
    with wave.open(str(path), "wb") as file:
        file.setparams((samples.shape[1], width, 8, 0, "NONE", ""))
        file.writeframes(b"".join(int(each).to_bytes(width, "little", signed=True) for each in samples.flat))
    return bytearray(path.read_bytes())


@pytest.mark.parametrize("width", [2, 3, 4])
@pytest.mark.parametrize("frames", [0, 2, 5, 9, None], ids=["no size", "stale", "right", "cut", "streamed"])
def test_a_wav_file_gives_what_it_holds_whatever_its_header_says(tmp_path, width, frames):
    samples = np.array([[1, -30000], [2, 29000], [1, -1], [2, 0], [1, 77]])
    data = wav(tmp_path / "a", samples, width)
    data[40:44] = (2**32 - 1 if frames is None else 2 * width * frames).to_bytes(4, "little")
    (tmp_path / "a").write_bytes(data + (b"LIST\4\0\0\0INFO" if frames == 5 else b"\7"))
    items, _, notes = read_marked(tmp_path / "a", column=2, placeholders="keep")
    assert (items.tolist(), "its header states" in notes) == (samples[:, 1].tolist(), frames != 5)


@pytest.mark.parametrize(
    ("segments", "times", "gaps"),
    [
        ([(0, 1), (2, 1), (7, 1)], [0, 1, 2, 3, 7, 8], [(4, 3)]),
        ([(0, 1), (None, 1), (7, None)], [0, 1, 2, 3, 7, 8], [(4, 3)]),
        ([(0, 1), (2, 0.5), (3, 2)], [0, 1, 2, 2.5, 3, 5], []),
        ([(0, 1), (0, 0.5), (0, None)], [0, 1, 2, 2.5, 3, 3.5], []),
        ([(0, 1), (2, 1), (4, 1)], None, []),
        ([(0, 1), (0, 1), (None, None)], None, []),
    ],
)
@pytest.mark.parametrize("key", ["wf_start_time", "wf_start_offset"])
def test_tdms_segments_keep_their_times(tmp_path, segments, times, gaps, key):
    values = np.array([4.0, 8, 3, 5, 6, 2])
    with nptdms.TdmsWriter(tmp_path / "a") as file:
        for part, (start, step) in zip(np.split(values, 3), segments, strict=True):
            moment = start if start is None or key == "wf_start_offset" else DATES[0] + np.timedelta64(start, "s")
            stated = {name: value for name, value in {key: moment, "wf_increment": step}.items() if value is not None}
            other = nptdms.ChannelObject("Run", "other", np.arange(3.0), {"wf_increment": 9.0})
            file.write_segment([other, nptdms.ChannelObject("Run", "ai0", part, stated)])
    items, marked, _ = read_marked(tmp_path / "a", column="ai0")
    np.testing.assert_allclose(items, np.column_stack([times, values]) if times else values)
    assert marked == gaps


def test_tdms_groups_are_sheets_and_a_channel_may_hold_dates(tmp_path):
    with nptdms.TdmsWriter(tmp_path / "a.tdms") as file:
        channels = [("Other", "v", np.ones(9)), ("Run", "v", VALUES), ("Run", "when", DATES.astype("M8[us]"))]
        file.write_segment([nptdms.ChannelObject(*channel) for channel in channels])
    assert "--sheet chooses another: 'Run'" in read_file(tmp_path / "a.tdms")[1]["notes"][0]
    np.testing.assert_allclose(read_file(tmp_path / "a.tdms", sheet="run")[0], TIMED, atol=2e-6)


def test_a_large_matlab_variable_is_refused_before_it_is_unpacked_even_in_a_struct(tmp_path, monkeypatch):
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"v": np.zeros(2000)}}, do_compression=True)
    monkeypatch.setattr(matlab, "MAX_CELLS", 1000)
    with pytest.raises(InputError, match="a variable has more than"):
        read_file(tmp_path / "a.mat")
