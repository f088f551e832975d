import codecs
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.errors import InputError
from nodes.formats.common.findings import Findings
from nodes.formats.common.options import TableOptions
from nodes.formats.text import reader as text
from nodes.limits import MAX_HEADER_LINES, MAX_LINE
from tests.nodes.formats.support import check_text, parse_text, small_batches

NAN = np.nan
TIMES = [0.0, 0.5, 1.25, 2.0]
VALUES = [1.5, -2.25, 1234.5, 4e-09]
TIMED = [list(pair) for pair in zip(TIMES, VALUES, strict=True)]
CLEAN = "time,level\n0,1.5\n0.5,-2.25\n1.25,1234.5\n2,4e-9\n"


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    items, summary, fault = parse_text(data, 1 << 16, **options)
    assert fault is None
    assert str(parse_text(data, 1, **options)) == str((items, summary, None))
    return items, summary


def table(times, form="{},{}\n", header=""):
    return header + "".join(form.format(time, value) for time, value in zip(times, VALUES, strict=True))


SAVED = {
    "clean": CLEAN,
    "utf-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CLEAN.replace("level", "Leitfähigkeit (µS)").replace("\n", "\r\n").encode("cp1252"),
    "japanese": CLEAN.replace("time,level", "時間,濃度表").encode("cp932"),
    "old mac": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "no header": CLEAN.partition("\n")[2],
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": table(TIMES, "  {:<8} {:>10}\n", "Time (s)   Level (V)\n"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'time,level\n0,"1,5"\n"0,5","-2,25"\n"1,25","1234,5"\n2,4e-9\n',
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "separator hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "typographic minus": CLEAN.replace("-2", "\u22122"),
    "titles": "Run 3, 10 cm\nOperator,B\nRate,10\n\n" + CLEAN,
    "comments": "# by a logger\n" + CLEAN.replace("\n0.5", "  # first\n// pump on\n0.5"),
    "header in a comment": table([0, 500, 1250, 2000], "{} {}\n", "# t_ms level\n"),
    "unit row": table([0, 500, 1250, 2000], header="Time,Level\n[ms],[V]\n"),
    "units in cells": table([0, 500, 1250, 2000], "{} ms,{} mV\n"),
    "blank rows": "\n" + CLEAN.replace("\n0.5", "\n\n,\n0.5") + "\n\n",
    "end": CLEAN + "END\n",
    "total": CLEAN + "Total,1233.75\n",
    "extra columns": table(TIMES, "ok,{},20.0,{},\n", "state,TIME,set point,Level,\n"),
    "times last": table(TIMES, "{1},{0}\n", "level,Elapsed Time\n"),
    "row numbers": "index,t,level\n0,0,1.5\n1,0.5,-2.25\n2,1.25,1234.5\n3,2,4e-9\n",
    "millis": table([30839, 31339, 32089, 32839], header="millis,level\n"),
    "micros": table([7, 500007, 1250007, 2000007], header="Time (µs),level\n"),
    "epoch milliseconds": table([1700000000123, 1700000000623, 1700000001373, 1700000002123]),
    "midnight": table(["23:59:59", "23:59:59.5", "00:00:00.25", "00:00:01"]),
    "noon": table(["11:59:59 AM", "11:59:59.5 AM", "12:00:00.25 PM", "12:00:01 PM"]),
    "minutes": table(["59:59.0", "59:59.5", "00:00.25", "00:01.0"]),
    "new year": table(
        ["2023-12-31 23:59:59", "2023-12-31T23:59:59.5", "2024-01-01 00:00:00.25", "2024-01-01 00:00:01"]
    ),
    "summer time ends": table(
        f"2024-10-27T{time}" for time in ("02:59:59+02:00", "02:59:59.5+0200", "02:00:00.25+01:00", "01:00:01Z")
    ),
    "zones with minutes": table(
        f"2024-10-27T{time}" for time in ("12:00:00Z", "17:30:00.5+05:30", "08:30:01.25-0330", "17:45:02+05:45")
    ),
    "local dates": table(
        ["01/02/2024 23:59:59", "01/02/2024 23:59:59.5", "02/02/2024 0:00:00.25", "02/02/2024 0:00:01"]
    ),
    "date and time apart": table(["10:00:00", "10:00:00.5", "10:00:01.25", "10:00:02"], "2024-01-02 {} {}\n"),
    "serial monitor": table(["10:00:00.000", "10:00:00.500", "10:00:01.250", "10:00:02.000"], "{} -> {}\n"),
    "labels": table(TIMES, "t={} level={}\nPump 2 is on\n"),
    "plotter labels": table(TIMES, "time:{},level:{}\n"),
    "json lines": table(TIMES, '{{"t": {}, "level": {}}}\n'),
    "tuples": table(TIMES, "({}, {})\n", "code.py output:\n\x1b]0;code.py | 8.2.6\x1b\\"),
    "lists": table(TIMES, "[{}, {}, 7]\n"),
    "tuples in a monitor": table(["10:00:00.000", "10:00:00.500", "10:00:01.250", "10:00:02.000"], "{} -> ({},)\n"),
    "esp-idf": table([312, 812, 1562, 2312], "I ({}) adc1: Channel[2] Raw Data: {}\n", "I (29) boot: chip rev 3\n"),
    "esp-idf in colour": table([312, 812, 1562, 2312], "\x1b[0;32mI ({}) app: level={} mV, gain 2\x1b[0m\r\n"),
    "esp-idf with lost escapes": table([312, 812, 1562, 2312], "[0;33mW ({}) probe: {}[0m\n"),
    "esp-idf by the clock": table(
        ["10:00:00.000", "10:00:00.500", "10:00:01.250", "10:00:02.000"], "I ({}) main: Moisture is {}\n"
    ),
    "milliseconds unpadded": table(["9:5:7.7", "9:5:7.507", "9:5:8.257", "9:5:9.7"]),
    "milliseconds unpadded after a colon": table(["09:05:07:90", "09:05:07:590", "09:05:08:340", "09:05:09:90"]),
    "summer time ends with no zone": table(["02:59:59", "02:59:59.5", "02:00:00.25", "02:00:01"]),
    "one o'clock": table(["12:59:59", "12:59:59.5", "1:00:00.25", "1:00:01"]),
    "16 bits": table([65000, 65500, 714, 1464], header="millis,level\n"),
    "signed 16 bits": table([32000, 32500, -32286, -31536], header="millis,level\n"),
    "32 bits in seconds": table([4294.5, 0.032704, 0.782704, 1.532704], header="time,level\n"),
    "micropython's ticks": table([2**30 - 1, 499, 1249, 1999], header="time_ms,level\n"),
    "settings beside": 'Record Length,4,"Points",0,1.5\nSample Interval,0.5,s,0.5,-2.25\n,,,1.25,1234.5\n,,,2,4e-9\n',
    "settings on the right": CLEAN.replace("1.5\n", "1.5,,Gain,20\n"),
    "repeated names": table(TIMES, "{0},{1},{1}\n", "x-axis,1,2\nsecond,Volt,Volt\n"),
    "two rows": "time," + ",".join(map(str, TIMES + [3] * 6)) + "\nlevel," + ",".join(map(str, VALUES + [0] * 6)),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them_give_the_same_readings(form):
    assert read(SAVED[form])[0] == TIMED + [[3, 0]] * 6 * (form == "two rows")


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("4\n8\n3\n", {}, [4, 8, 3]),
        ("about 1,8,3,5", {}, [NAN, 8, 3, 5]),
        ("(4,8)\n(3,25)\n(1,5)\n", {}, [4, 3, 1]),
        ("t_ms;v\n900;1.200\n1.000;1.198\n1.100;950\n", {}, [[0, 1200], [0.1, 1198], [0.2, 950]]),
        (",77,0,4\n" + "".join(f",,{n},4\n" for n in range(1, 9)), {}, [[n, 4] for n in range(9)]),
        ("4,8,3", {}, [4, 8, 3]),
        ("4,8,,3\n", {}, [4, 8, NAN, 3]),
        ("count,\n4,\n8,\n3,\n", {}, [4, 8, 3]),
        ("count\n-\n4\n8\n", {"counts": True}, [4, 8]),
        ("level\n3,5\n2,25\n3\n", {}, [3.5, 2.25, 3]),
        ("3,5\n2,05\n3,5\n", {}, [3.5, 2.05, 3.5]),
        ("3,5\n2,25\n1,5\n", {"decimal": ","}, [3.5, 2.25, 1.5]),
        ("3,5\n2,25\n1,5\n", {"column": 2}, [5, 25, 5]),
        ('4\n""\nNaN\n#N/A\novf\n1e999\n3\n', {}, [4, NAN, NAN, NAN, NAN, NAN, 3]),
        ("4\n5\n\n\n3\n\n", {}, [4, 5, NAN, NAN, 3]),
        ("4\n5\n\n\n3\n", {"blank_lines": "skip"}, [4, 5, 3]),
        ("4\n5\n\n3\n", {"counts": True}, [4, 5, 3]),
        ("4\n\n5\n\n3\n\n", {}, [4, 5, 3]),
        ("a,b\n4,9\n,8\n3,7\n,\n2,9\n", {"column": "A"}, [4, NAN, 3, NAN, 2]),
        ("a,b\n4,9\n1\n3,7\n2,9\n", {"column": "b"}, [9, NAN, 7, 9]),
        ("sample,adc\n1,7\n2,5\n3,6\n", {}, [7, 5, 6]),
        ("1,7\n2,5\n3,6\n", {"rate": 10, "column": 2}, [7, 5, 6]),
        (CLEAN, {"time_column": 0}, VALUES),
        ("2024-05-01 10:00:00\n4\n8\n3\n", {}, [4, 8, 3]),
        ("t,v,flow\n0,4,off\n1,5,off\n2,4,7\n3,6,7\n", {"column": "v"}, [[0, 4], [1, 5], [2, 4], [3, 6]]),
        ("time,a,time,b\n0,4,0,7\n1,5,2,8\n", {"column": "b"}, [[0, 7], [2, 8]]),
        (
            "LabVIEW Measurement\t\n" + "\t\nSamples\t2\t\nDelta_X\t0.5\t\nX_Value\tV\tComment\n\t4\n\t8\n" * 400,
            {},
            [4, 8] * 400,
        ),
        ("t,v\n0,1\n1,\n2,3\n", {}, [[0, 1], [1, NAN], [2, 3]]),
        ("t,A (V),B (V)\n0,1,2\n1,0,4\n", {"column": "b", "time_unit": "ms"}, [[0, 2], [0.001, 4]]),
        ("t,v\n1700000000.000000001,1\n1700000000.000000003,2\n", {}, [[0, 1], [2e-9, 2]]),
        ("time,v\n45293.5,1\n45293.50001,2\n", {}, [[0, 1], [0.864, 2]]),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_each_reading_keeps_its_place(content, options, expected):
    np.testing.assert_allclose(read(content, **options)[0], expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("content", "options", "before", "message"),
    [
        ("t,v\n0,1\n2,1\n1,1\n", {}, 2, "line 4: time runs backwards, by 1 s"),
        ("10:00:00,1\n10:00:05,1\n10:00:03,1\n", {}, 2, "line 3: time runs backwards, by 2 s"),
        ("t,v\n0,1\n1,2.5.1\n", {}, 1, "line 3: '2.5.1' is not a number"),
        ("t,v\n0,1x2\n1,2\n2,2\n", {}, 0, "line 2: '1x2' is not a number"),
        ("t,v\n0,1\n1.x,2\n2,2\n", {}, 1, "line 3: '1.x' is not a time"),
        ("t,v\n0,1\n1,2\n2,2,5\n", {}, 2, "line 4: has 3 cells where 2"),
        ("t,v\n0,0,1,5\n0,5,2,5\n", {}, 0, "the header names 2 columns, but the rows hold 4"),
        ("3,5\n2,25\n1,5\n", {}, 0, "may be one number or two: choose a column with --column"),
        ("level\n3,234\n2,345\n", {}, 0, "can be read in two ways; --set source.decimal"),
        ("time,v\n900,1\n910,2\n920,1\n5,2\n940,1\n", {}, 3, "line 5: time runs backwards"),
        ("time,v\n900,1\n910,2\n920,1\n5,2\n", {}, 3, "line 5: time runs backwards"),
        ("time,v\n800,3\n890,3\n900,1\n910,2\n920,1\n930,2\n900,2\n910,1\n", {}, 6, "line 8: time runs backwards"),
        ("count\nabout 6\n3\n4\n5\n", {"counts": True}, 0, "line 2: 'about 6' is not a count"),
        ("1.5\n2.5\n(3.5)\n", {}, 2, "line 3: '(3.5)' is not a number"),
        ("".join(f"time: {n}\nlevel: {n % 2}\n" for n in range(9)), {}, 0, "no line has both a time"),
        (",4,8,3\n", {"counts": True}, 0, "cell 1: a count is missing"),
        ("4\n-1\n", {"counts": True}, 1, "line 2: -1 is negative"),
        ("4\n1.5\n", {"counts": True}, 1, "line 2: 1.5 is fractional"),
        ('4\n""\n3\n', {"counts": True}, 1, "line 2: a count is missing"),
        ("4\n5\nabout 6\n3\n", {"counts": True}, 2, "line 3: 'about 6' is not a count"),
        ("a,b\n4,9\n1,2\n3,7\n", {"counts": True}, 0, "choose one with --column"),
        (
            CLEAN,
            {"column": "volts"},
            0,
            "--column 'volts': no such column of numbers; there are 1 ('time'), 2 ('level')",
        ),
        (CLEAN, {"time_column": 3}, 0, "--time-column 3: no such column"),
        (CLEAN, {"time_column": 2, "column": 2}, 0, "holds the times"),
        ("time\n" + "".join(f"{n}\n" for n in range(9)), {}, 0, "has times but no column of readings"),
        ("", {}, 0, "holds no readings"),
        ("time,level\n", {}, 0, "holds no readings"),
        ("10" * 20 + "\n", {}, 0, "holds bits"),
        ("\x01\0\0\x07\n" * 9, {}, 0, "is not text"),
    ],
)
def test_a_fault_is_named_after_the_readings_before_it(content, options, before, message):
    items, _, fault = parse_text(content.encode(), 1 << 16, **options)
    assert message in fault
    assert len(items) == before


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("t_s,a,b\n0,1,2\n1,2,1\n", "Column 'a' was read; --column chooses another: 3 ('b')."),
        ("0\t1\n5\t2\n", "The times have no unit and are taken in seconds; --time-unit says otherwise."),
        ("t_s,v\n0,1\n,2\n2,1\n,4\n", "Skipped, having no time: line 3 (' 2') and 1 more."),
        ("t_s,v\n0,about 2\n1,1\n2,4\n", "Skipped, holding no reading: line 2 ('0 about 2')."),
        ("4\n5\n\n3\n", "Blank, and taken as missing (--set source.blank_lines=skip ignores them): line 3."),
        ("about 2\n4\n5\n3\n", "Not a number, and taken as missing: line 1 ('about 2')."),
        ("t_ms;v\n1.000;1\n1.100;2\n", "Points are taken to set off decimals; --set source.decimal=, says otherwise."),
        ("Run 2\n4\n5\n3\n", "'Run 2' is taken for a header, and not for the first reading."),
        ("4,8,3,\n", "The row's empty last cell is taken for a margin, and not for a missing reading."),
        (",4,8,3\n", "The row's empty first cell is taken for a margin, and not for a missing reading."),
        ('Run\n""\n4\n5\n', "The empty cell under the header is taken for a missing reading, and not for a margin."),
        ("4\n5\nsensor\x07 off\n3\n", "Skipped, holding no reading: line 3 ('sensor\\x07 off')."),
    ],
)
def test_nothing_is_guessed_or_dropped_silently(content, note):
    assert read(content)[1]["notes"] == [note]


def test_limits_hold_just_over_and_not_under():
    def fault(content):
        return parse_text(content.encode(), 1 << 18)[2]

    assert fault("4\n5\n#" + "x" * (MAX_LINE - 1) + "\n") is None
    assert "line 3 is longer than" in fault("4\n5\n#" + "x" * MAX_LINE + "\n")
    assert fault("#\n" * (MAX_HEADER_LINES - 2) + "4\n5\n") is None
    assert "holds no readings" in fault("#\n" * MAX_HEADER_LINES + "4\n5\n")


REGULAR = {
    "counts": lambda n: f"{n % 37}",
    "seconds": lambda n: f"{n / 7!r},{n % 37 / 3!r}",
    "milliseconds": lambda n: f"{30839 + 5 * n}\t{n % 37}",
    "epoch": lambda n: f"{1700000000 + n}.123456789 {n % 37}",
    "german": lambda n: f"{n},5;{n % 37},25;gut",
    "quoted": lambda n: f'"{n}.5","{n % 37}"',
    "clock": lambda n: f"{(23 + n // 3600) % 24:02}:{n // 60 % 60:02}:{n % 60:02}.1,{n % 37}",
    "labels": lambda n: f"t={n / 4} ch1={n % 37} ch2:{n % 5:3} µS",
    "monitor": lambda n: f"10:{n // 600:02}:{n // 10 % 60:02}.{n % 10}00 -> Value: {n % 37}, Volts: {n % 7}.5",
    "json": lambda n: f'{{"millis": {7 + n}, "v": {n % 37 - 9}}}',
    "tuples": lambda n: f"({n}.5, {n % 37})",
    "esp-idf": lambda n: f"\x1b[0;32mI ({400 + n}) probe: raw: {n % 37}\x1b[0m",
    "units": lambda n: f"{n} ms,{n % 37} mV",
    "wrapping": lambda n: f"{(60000 + 50 * n) % 65536},{n % 37}",
    "iso": lambda n: f"2024-02-29T{n // 3600:02}:{n // 60 % 60:02}:{n % 60:02}.000001Z,{n % 37}",
}


@pytest.mark.parametrize("form", REGULAR)
def test_the_fast_path_takes_regular_lines_and_agrees_with_the_slow_one(form, monkeypatch):
    lines = [REGULAR[form](n) for n in range(4000)]
    lines[2345:2345] = ["# pump on", "warning"]
    data, fast_path, taken = "\n".join(lines).encode(), text.parse_regular, []
    monkeypatch.setattr(text, "parse_regular", lambda *given: taken.append(fast_path(*given)) or taken[-1])
    fast = parse_text(data, 1 << 14)
    assert sum(len(items) for items in taken if items is not None) > 2500
    monkeypatch.setattr(text, "parse_regular", lambda *given: None)
    assert fast == parse_text(data, 1 << 14)
    assert (len(fast[0]), fast[2]) == (4000, None)


def test_the_fast_path_does_not_mistake_one_label_for_another():
    lines = [f"t={n} ch{1 + (n == 700)}={n % 7}" for n in range(1000)]
    items, report = read("\n".join(lines))
    assert [time for time, _ in items] == [n for n in range(1000) if n != 700]
    assert "line 701" in report["notes"][-1]


def test_the_tags_of_a_log_are_separate_columns():
    log = "".join(f"I ({100 * n}) inlet: raw: {n % 3}\nI ({100 * n + 1}) outlet: raw: {7 + n % 2}\n" for n in range(9))
    assert [value for _, value in read(log, column="outlet raw")[0]] == [7 + n % 2 for n in range(9)]
    assert "fits several columns" in parse_text(log.encode(), 999, column="raw")[2]


def test_a_late_fault_is_on_the_right_line():
    lines = [f"{n},{n % 7}" for n in range(5000)]
    lines[4321:4324] = "7,1", "6,1", "5,1"
    items, _, fault = parse_text("\n".join(["t,v", *lines]).encode(), 1 << 12)
    assert (len(items), fault[:31]) == (4321, "line 4323: time runs backwards,")


@pytest.mark.parametrize("wrong", range(6, 12))
def test_the_fast_path_refuses_a_step_back_within_a_batch_and_between_two(wrong):
    lines = [f"{1000 + 10 * n - 15 * (n == wrong)},{n % 7}\n" for n in range(20)]
    with small_batches():
        items, _, fault = parse_text("".join(lines).encode(), 4 * len(lines[0]))
    assert (len(items), fault.partition(",")[0]) == (wrong, f"line {wrong + 1}: time runs backwards")


def test_readings_are_not_kept():
    def peak(pieces):
        reader = text.TextReader((b"1.5\n2.5\n" * 5000 for _ in range(pieces)), TableOptions(), Findings())
        tracemalloc.start()
        try:
            assert sum(map(len, reader.chunks())) == 10_000 * pieces
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(30) < 1.2 * peak(3)


CELLS = st.sampled_from(
    [
        "0",
        "1",
        "7",
        "25",
        "1.5",
        "1,5",
        "-3",
        "1e3",
        "1e99999",
        "1_0",
        "0x1",
        "",
        " ",
        "nan",
        "inf",
        '"4"',
        "ok",
        "#",
        "1:02:03",
    ]
)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.lists(st.lists(CELLS, max_size=3), max_size=8), st.sampled_from(",;\t "), st.integers(0, 2), st.booleans())
def test_any_table_is_read_or_refused_alike_by_both_paths(rows, separator, width, counts):
    regular = [[str(n * 0.25), str(n % 3)][2 - width :] for n in range(4)]
    check_text("\n".join(map(separator.join, regular + rows)).encode(), counts=counts)


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.binary(max_size=60))
def test_any_bytes_are_read_or_refused(data):
    check_text(data)


@pytest.mark.parametrize(
    "data", [b"", b"1:02\t.5\n-1e308\t3.5\n\n1e308\t4", b"1\n2\n3\n4\n1e00005\n1\n", b"1\n2\n3\n4\n1e99999\n1\n"]
)
def test_what_fuzzing_found(data):
    check_text(data)


def test_options_count_columns_from_one():
    with pytest.raises(InputError, match="column: columns are numbered from 1"):
        TableOptions.parse({"column": -1})
