"""Fuzz the reader of text logs: `python -m fuzz.text_logs -max_total_time=60`."""

import sys
import warnings

import atheris

with atheris.instrument_imports(include=["nodes"]):
    from tests.nodes.formats.support import check_text

# Random bytes alone would seldom get past the search for a layout.
BEGINNINGS = [
    b"",
    b"1\n2\n3\n4\n",
    b"t,v\n0,1.5\n1,2\n2,3\n3,1\n",
    b"0,5;1,5\n1;2\n2;3\n3;1\n",
    b"30839\t11\n30844\t12\n30849\t11\n30854\t9\n",
    b"1700000000.25 1\n1700000000.5 3\n1700000001 2\n1700000002 2\n",
    b"23:59:56,1\n23:59:57,3\n23:59:58,2\n23:59:59,1\n",
    b"2024-01-01T10:00:00Z,1\n2024-01-01T10:00:01Z,3\n",
    b"10:00:00.1 -> a: 1, b: 2\n10:00:00.2 -> a: 3, b: 2\n",
    b"t=1 ch1=2.5 b: 3\nt=2 ch1=-1 b: 4\nt=3 ch1=7 b: 3\nt=4 ch1=2 b: 3\nt=5 ch1=2 b: 3\n",
    b"(0.5, 1)\n(1.0, 3)\n(1.5, 2)\n(2.0, 2)\n(2.5, 1)\n",
    b"I (10) a: raw: 1\nI (20) a: raw: 3\nI (30) a: raw: 2\nI (40) a: raw: 2\nI (50) a: raw: 1\n",
    b"millis,v\n65100,1\n65200,3\n65300,2\n65400,2\n65500,1\n",
    b"10:00:00.32,1\n10:00:00.390,3\n10:00:00.759,2\n10:00:01.7,2\n",
    b"X,CH1,Start,Increment,\nSequence,Volt,-2,0.125\n0,1,\n1,3,\n",
    b"LabVIEW Measurement\nX_Columns\tNo\nX0\t0\nDelta_X\t1\nX_Value\tV\n\t1\n\t3\nX0\t5\nDelta_X\t2\nX_Value\n\t2\n",
    b"LabVIEW Measurement\nX_Columns\tNo\nDelta_X\t0,5\nX_Value\tV\n\t1,5\n",
]
OPTIONS = [
    {},
    {"counts": True},
    {"rate": 2.0},
    {"decimal": ","},
    {"column": 2},
    {"time_column": 0},
    {"time_unit": "ms"},
]


def attempt(data: bytes) -> None:
    if len(data) < 2:
        return
    text, options = BEGINNINGS[data[0] % len(BEGINNINGS)] + data[2:], OPTIONS[data[1] % len(OPTIONS)]
    check_text(text, **options)


if __name__ == "__main__":
    warnings.simplefilter("error")
    atheris.Setup(sys.argv, attempt)
    atheris.Fuzz()
