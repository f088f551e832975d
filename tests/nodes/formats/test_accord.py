"""The AcCoRD simulator's output."""

import numpy as np
import pytest

from nodes.errors import InputError
from tests.nodes.formats.support import read_file


def accord(realizations=1, actors=(1,), molecules=(0,), times=()):
    """Each list of counts begins with its realization, actor and molecule."""
    text = ""
    for realization in range(realizations):
        text += f"Realization {realization}:\n\tActiveActor 0:\n\t\t1 0 1 \n"
        for actor in actors:
            text += f"\tPassiveActor {actor}:\n"
            text += f"\t\tTime:\n\t\t\t{''.join(f'{time:.4e} ' for time in times)}\n" * bool(len(times))
            for molecule in molecules:
                counts = f"{realization} {actor} {molecule} " + "5 " * (len(times) - 3)
                text += f"\t\tMolID {molecule}:\n\t\t\tCount:\n\t\t\t\t{counts}\n"
                text += "\t\t\tPosition:\n\t\t\t\t((1.0e-6, 2.0e-6, 3.0e-6) )\n\t\t\t\t()\n"
        text += "\n"
    return text


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (accord(), {"counts": True}, [0, 1, 0]),
        (accord(times=[1, 1.5, 3]), {}, [[0, 0], [0.5, 1], [2, 0]]),
        (accord(3, (2, 4)), {"sheet": 0, "column": 4}, [0, 4, 0]),
        (accord(3, (2, 4), (0, 1)), {"sheet": "2", "column": "2:1"}, [2, 2, 1]),
        (accord(3), {}, "holds 3 realizations; choose one with --sheet: 0, 1, 2"),
        (accord(3), {"sheet": 3}, "no such realization"),
        (accord(1, (2, 4)), {}, "several observers; choose one with --column, by its PassiveActor: 2, 4"),
        (accord(1, (2,), (0, 1)), {"column": 2}, "PassiveActor:MolID: 2:0, 2:1"),
        (accord(times=[1, 2]), {}, "has 3 counts but 2 times"),
        (accord().replace("0 1 0", "0 1x 0"), {}, "'1x' is not a number"),
    ],
    ids=range(10),
)
def test_accord_output(tmp_path, content, options, expected):
    (tmp_path / "a.txt").write_text(content)
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read_file(tmp_path / "a.txt", **options)
    else:
        assert read_file(tmp_path / "a.txt", **options)[0].tolist() == expected


def test_accords_rounded_times_give_the_exact_rate(tmp_path):
    (tmp_path / "a.txt").write_text(accord(times=0.125 * np.arange(1, 2000)))
    items, report = read_file(tmp_path / "a.txt")
    assert (items.shape, report["rate"]) == ((1999,), 8)
