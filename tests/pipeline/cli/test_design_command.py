import json

import numpy as np
import pytest

from nodes.errors import InputError
from pipeline.cli.design import design
from tests.support import ROOT, molstream_json

ROUNDED = {"ber_exact", "best_threshold", "ber_at_best_threshold", "threshold"}


def test_json_holds_the_reference_entry():
    entry = json.loads((ROOT / "tests/reference/design.json").read_text())[2]
    found = molstream_json("design", "--set", "link.molecules=3e4")
    for name, expected in entry.items():
        for key, value in expected.items() if isinstance(expected, dict) else [(None, expected)]:
            tolerance = 5e-3 if key in ROUNDED else 1e-9
            np.testing.assert_allclose(found[name][key] if key else found[name], value, tolerance, err_msg=name)
    assert found["mlsd"]["ber_predicted"] == pytest.approx(5.14e-6, rel=0.2)


def test_it_shows_tables_and_draws_a_figure_but_never_over_a_file(tmp_path, capsys):
    figure = tmp_path / "design.svg"
    design("fse", plot=figure)
    shown = capsys.readouterr().out
    assert all(text in shown for text in ("66.26 µs", "15.59", "0.026093", "2.77e-03", "1.97e-03"))
    assert "sampling instants" in (drawn := figure.read_text())
    with pytest.raises(InputError, match="--overwrite"):
        design(plot=figure)
    assert figure.read_text() == drawn
