"""Each remedy that a message offers is taken from the message itself, and must give the right readings."""

import re

import numpy as np
import pytest

from nodes.errors import InputError
from pipeline.config.files import parse_assignment
from tests.nodes.formats.support import read_file


@pytest.mark.parametrize(
    ("content", "choice", "expected"),
    [
        ("3,5\n2,25\n1,5\n", 0, [3.5, 2.25, 1.5]),
        ("level\n3,234\n2,345\n", 0, [3234, 2345]),
        ("level\n3,234\n2,345\n", 1, [3.234, 2.345]),
        ("t_ms;v\n1.000;1\n1.100;2\n", 0, [[0, 1], [0.1, 2]]),
        ("t_s;v\n900;1\n900.100;2\n", 0, [[0, 1], [0.1, 2]]),
        ("4\n5\n\n3\n", 0, [4, 5, 3]),
        ("4\n\n5\n\n3\n", 0, [4, np.nan, 5, np.nan, 3]),
        ("4\n5\n-127\n", 0, [4, 5, -127]),
    ],
)
def test_a_setting_that_is_offered_works(tmp_path, content, choice, expected):
    (tmp_path / "a").write_text(content)
    try:
        said = " ".join(read_file(tmp_path / "a")[1]["notes"])
    except InputError as error:
        said = str(error)
    key, value = parse_assignment(re.findall(r"--set source\.(\S+)", said)[choice])
    np.testing.assert_allclose(read_file(tmp_path / "a", **{key: value})[0], expected)


def test_uneven_times_that_run_backwards_are_not_to_be_replaced_by_a_rate(tmp_path):
    rows = ["0,4", "0.1,5", "0.9,3", "0.5,6", "1,2"]
    (tmp_path / "a").write_text("\n".join(["t_s,v", *rows]))
    with pytest.raises(InputError, match="Put the readings in order") as refusal:
        read_file(tmp_path / "a")
    assert "--rate" not in str(refusal.value)
