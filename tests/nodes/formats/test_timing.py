"""Rates in headers, clocks that start over, and segments with pauses between them."""

import json

import numpy as np
import pytest

from nodes.errors import InputError
from tests.nodes.formats.support import parse_text, read_file, read_marked

VALUES = [4, 8, 3, 5, 6, 2, 7, 1, 9]
LONE = "".join(f"{value}\n" for value in VALUES)
NUMBERED = "".join(f"{n},{value},{value + 1},\n" for n, value in enumerate(VALUES))


@pytest.mark.parametrize(
    ("content", "rate"),
    [
        ("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-6e-2,2.000000e-02\n" + NUMBERED, 50),
        ("Channel :,CH1\nTime interval  :,200.00uS\nindex,CH1(mV),CH2(mV)\n" + NUMBERED, 5000),
        ("Memory Length,9,\nSampling Period,4.000E-01,\nWaveform Data,\n" + LONE.replace("\n", ",\n"), 2.5),
        ("Type:,raw\nPoints:,9\nXInc:,1.25E-001\nXOrg:,-2\nData:\n" + LONE, 8),
        ('"BlockSize",9,9\n"SampleRate",125,125\n"HUnit","s","s"\n' + "".join(f",{v},{v}\n" for v in VALUES), 125),
        ("CH1V,t0 = -1e-3, tInc = 2e-3,\n" + LONE.replace("\n", ",,\n"), 500),
        ("Sample Rate (kHz);0,5\nindex;a;b\n" + NUMBERED.replace(",", ";"), 500),
        ("Sample Interval,20,ms\nindex,a,b\n" + NUMBERED, 50),
        ("# sampling rate: 1.5 MSa/s\n" + LONE, 1.5e6),
        ("# dt = 250 ms\n" + LONE, 4),
        ("# flow rate: 5\n# Ts = 2\n# FS: 5 V\n# dt: 3 Hz\n" + LONE, None),
        ("".join(f"value={value} dt=125\n" for value in VALUES), None),
    ],
)
def test_a_rate_in_the_header_is_used_and_noted(tmp_path, content, rate):
    (tmp_path / "a").write_text(content)
    items, report = read_file(tmp_path / "a")
    assert (items.tolist(), report["rate"]) == (VALUES, pytest.approx(rate))
    assert ("is taken from the file's" in str(report["notes"])) == bool(rate)


def test_an_oscilloscopes_channel_is_chosen_by_the_name_above_its_unit(tmp_path):
    (tmp_path / "a").write_text("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,0,0.5\n" + NUMBERED)
    assert read_file(tmp_path / "a", column="CH2")[0].tolist() == [value + 1 for value in VALUES]


def test_the_rate_asked_for_wins_and_counts_take_none_by_guess(tmp_path):
    (tmp_path / "a").write_text("# dt = 0.25\n" + LONE)
    report = read_file(tmp_path / "a", rate=10)[1]
    assert (report["rate"], report["notes"]) == (10, ["The rate is 10 a second, as asked, though the file says 4."])
    assert read_file(tmp_path / "a", counts=True)[1]["rate"] is None


def save(path, stamps, name, form):
    table = np.rec.fromarrays([stamps, np.resize(VALUES, len(stamps))], names=[name, "adc"])
    if form == "npy":
        np.save(path / "a.npy", table)
    else:
        np.savetxt(path / "a.csv", table, "%d", ",", header=f"{name},adc", comments="")
    return path / f"a.{form}"


@pytest.mark.parametrize("form", ["csv", "npy"])
@pytest.mark.parametrize(("name", "bits", "step"), [("millis", 16, 125), ("micros", 16, 10_000), ("micros", 32, 125)])
def test_a_clock_may_wrap_any_number_of_times(tmp_path, form, name, bits, step):
    ticks = step * np.arange(1500)
    items, gaps, notes = read_marked(save(tmp_path, (ticks - 70_000).astype(f"u{bits // 8}"), name, form))
    np.testing.assert_allclose(items[:, 0], ticks / {"millis": 1e3, "micros": 1e6}[name], atol=1e-9)
    assert (gaps, "wrapped around" in notes) == ([], True)


@pytest.mark.parametrize("form", ["csv", "npy"])
def test_a_clock_that_restarts_is_carried_on_and_the_gap_is_marked(tmp_path, form):
    runs = [start + 100 * np.arange(count) for start, count in [(512_000, 600), (1500, 50), (20, 50)]]
    items, gaps, notes = read_marked(save(tmp_path, np.concatenate(runs), "millis", form))
    np.testing.assert_allclose(np.diff(items[:, 0]), [0.1] * 599 + [1.5] + [0.1] * 99)
    assert gaps == [(600, None), (650, None)]
    assert "The clock restarted" in notes


def test_unpadded_milliseconds_that_first_show_after_the_head(tmp_path):
    ticks = np.array([1000 * n + 100 + n % 800 for n in range(800)] + [800_007, 801_070])
    lines = [f"10:{t // 60_000:02}:{t // 1000 % 60:02}.{t % 1000},{t % 7}\n" for t in ticks]
    (tmp_path / "a").write_text("".join(lines))
    np.testing.assert_allclose(read_file(tmp_path / "a")[0][:, 0], (ticks - 100) / 1000)


def lvm(segments, x_columns="No", mark="."):
    """Each segment is (X0, Delta_X, Time) for three readings of two channels. The second has twice the step."""
    text = f"LabVIEW Measurement\t\nDecimal_Separator\t{mark}\nMulti_Headings\tYes\nX_Columns\t{x_columns}\n"
    for number, (x0, step, time) in enumerate(segments):
        part = f"\t\nChannels\t2\t\t\nDate\t2024/03/01\t2024/03/01\t\nTime\t14:00:{time}\t14:00:{time}\t\n"
        part += f"X0\t{x0:E}\t{2 * x0:E}\t\nDelta_X\t{step:f}\t{2 * step:f}\t\n"
        part += "***End_of_Header***\nX_Value\tA\tB\tComment\n"
        for n, value in enumerate(VALUES[3 * number : 3 * number + 3]):
            part += f"{x0 + n * step if x_columns == 'One' else ''}\t{value}.0\t{value + 1}.0\n"
        text += part.replace(".", mark)
    return text


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize(
    ("segments", "times", "gaps"),
    [
        ([(5, 1, "00"), (8, 1, "00"), (13.5, 1, "00")], [0, 1, 2, 3, 4, 5, 8.5, 9.5, 10.5], [(6, 2.5)]),
        ([(0, 1, "00.5"), (0, 1, "05.5"), (0, 1, "08.51")], [0, 1, 2, 5, 6, 7, 8, 9, 10], [(3, 2)]),
        ([(0, 1, "00"), (3, 0.5, "03"), (4.5, 2, "04.5")], [0, 1, 2, 3, 3.5, 4, 4.5, 6.5, 8.5], []),
        ([(9, 1, "00"), (0, 1, "00"), (4, 1, "00")], [0, 1, 2, 3, 4, 5, 7, 8, 9], [(3, None), (6, 1)]),
    ],
    ids=["pause in X0", "pause in Time", "change of rate", "new run"],
)
def test_labview_segments_keep_their_times(tmp_path, segments, times, gaps, mark):
    (tmp_path / "a.lvm").write_text(lvm(segments, mark=mark))
    items, marked, notes = read_marked(tmp_path / "a.lvm", column="A")
    np.testing.assert_allclose(items, np.column_stack([times, VALUES]))
    assert (marked, bool(notes)) == (gaps, True)
    assert parse_text(lvm(segments, mark=mark).encode(), 5)[0] == items.tolist()  # as from a pipe


def test_labview_segments_without_a_break_are_an_even_trace_at_the_channels_own_rate(tmp_path):
    (tmp_path / "a.lvm").write_text(lvm([(0, 0.5, "00"), (1.5, 0.5, "00"), (3, 0.5, "00")]))
    items, report = read_file(tmp_path / "a.lvm", column="B")
    assert (items.tolist(), report["rate"], report["notes"]) == ([value + 1 for value in VALUES], 1, [])


def test_labview_times_that_begin_anew_in_each_segment_follow_the_headers(tmp_path):
    text = lvm([(0, 1, "00"), (0, 1, "03"), (0, 1, "10")], "One")
    (tmp_path / "a.lvm").write_text(text)
    items, gaps, _ = read_marked(tmp_path / "a.lvm")
    assert (items[:, 0].tolist(), gaps) == ([0, 1, 2, 3, 4, 5, 10, 11, 12], [(6, 5)])


def sigmf_with(path, key, values, rate=2, offset=0):
    captures = [{"core:sample_start": offset + 3 * n} | {key: v} for n, v in enumerate(values) if v is not None]
    fields = {"core:datatype": "ru8", "core:sample_rate": rate, "core:offset": offset}
    (path / "a.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    (path / "a.sigmf-data").write_bytes(bytes(VALUES))
    return path / "a.sigmf-meta"


@pytest.mark.parametrize("offset", [0, 100])
@pytest.mark.parametrize(
    ("key", "values", "lost"),
    [
        ("core:global_index", [1000, 1003, 1011], 5),
        ("core:global_index", [1000, 1003, 1006], 0),
        ("core:datetime", ["2024-02-29T23:59:59Z", "2024-03-01T00:00:00.5Z", "2024-03-01T00:00:04.500000000Z"], 5),
        ("core:datetime", ["2024-03-01T10:00:00Z", "2024-03-01T10:00:01Z", "2024-03-01T10:00:03Z"], 0),
        ("core:frequency", [1, 2, 3], 0),
    ],
)
def test_sigmf_captures_keep_their_times(tmp_path, key, values, lost, offset):
    items, gaps, _ = read_marked(sigmf_with(tmp_path, key, values, offset=offset))
    times = (np.arange(9) + lost * (np.arange(9) >= 6)) / 2
    np.testing.assert_array_equal(items, np.column_stack([times, VALUES]) if lost else VALUES)
    assert gaps == [(6, 2.5)] * bool(lost)


def test_lost_samples_with_no_rate_ask_for_one(tmp_path):
    path = sigmf_with(tmp_path, "core:global_index", [0, 3, 7], rate=None)
    with pytest.raises(InputError, match="needs --rate"):
        read_file(path)
    assert read_file(path, rate=1)[0][6].tolist() == [7, 7]
