import io
import itertools

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from pipeline.views.curves import curves_figure
from pipeline.views.figures import receiver_style, save_figure
from pipeline.views.sweep_curves import SweepResult


def row(x, receiver="fse", errors=100, **others):
    rate = errors / 1e6
    figures = {
        "bits": 10**6,
        "stopped_by": "bits",
        "errors": errors,
        "ber": rate,
        "low": rate * 0.8,
        "high": rate * 1.2 or 3.7e-6,
    }
    return {"x": x, "receiver": receiver, "type": "fse", "predicted": None, "exact": None, **figures, **others}


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_no_errors_are_drawn_as_a_bound_and_not_joined_to_the_curve():
    figure = curves_figure(["x"], [row(1), row(2, errors=10), row(3, errors=0)])
    (axes,) = figure.axes
    (measured,), bound = axes.containers, axes.lines[-1]
    assert measured.lines[0].get_xydata().tolist() == [[1, 1e-4], [2, 1e-5]]
    assert bound.get_xydata().tolist() == [[3, 3.7e-6]]
    assert axes.get_ylim()[0] < 3.7e-6 / 2
    assert axes.get_xlim()[1] > 3
    assert not any(line.get_linestyle() != "None" and line.get_ydata()[-1] > 0 for line in axes.lines)
    assert any("upper bound" in text for text in legend(figure))


def test_theory_is_drawn_without_stretching_the_axis():
    (axes,) = curves_figure(["x"], [row(1, exact=1e-4, predicted=2e-4), row(2, exact=1e-30, predicted=1e-20)]).axes
    drawn = [list(line.get_ydata()) for line in axes.lines]
    assert [1e-4, 1e-30] in drawn
    assert [2e-4, 1e-20] in drawn
    assert axes.get_ylim()[0] > 1e-6


def test_names_stay_text(tmp_path):
    name = r"_$\frac$ <b>&"
    figure = curves_figure(["$x_$"], [row(0, name, **{"$x_$": value}) for value in ("$a^$", [1, 2])])
    save_figure(figure, tmp_path / "figure.svg")  # as mathematics, none of them would parse
    assert "<b>" not in (tmp_path / "figure.svg").read_text()
    assert "frac" in legend(figure)[0]


@pytest.mark.parametrize(("values", "panels", "curves"), [(4, 1, 8), (5, 5, 2)])
def test_further_keys_give_curves_or_panels(values, panels, curves):
    rows = [row(x, name, y=y) for x in (1, 2) for name in "ab" for y in range(values)]
    figure = curves_figure(["x", "y"], rows)
    assert len(figure.axes) == panels
    assert len({bars.lines[0].get_color() for bars in figure.axes[0].containers}) == curves


def test_of_three_keys_one_gives_the_rows_and_one_the_columns():
    rows = [row(1, y=y, z=z) for y in "abc" for z in (1, 2)]
    panels = {axes.get_title("left"): axes.get_subplotspec() for axes in curves_figure(["x", "y", "z"], rows).axes}
    assert {title: (place.rowspan[0], place.colspan[0]) for title, place in panels.items()} == {
        f"y = {y}, z = {z}": (line, z - 1) for line, y in enumerate("abc") for z in (1, 2)
    }


def test_the_receivers_colours_lie_far_apart():
    names = ("symbol_rate", "matched", "fse", "dfe", "dfsd", "mlsd", "map", "adaptive", "difference")
    colours = {name: np.array(to_rgb(receiver_style(name)["color"])) for name in names}
    assert min(np.linalg.norm(one - other) for one, other in itertools.combinations(colours.values(), 2)) > 0.25
    assert np.linalg.norm(colours["fse"] - colours["mlsd"]) > 0.8


def test_a_notebook_gets_the_figure_the_table_and_the_notes():
    result = SweepResult(["x"], [row(1, "<b>"), row(2, "<b>", errors=0)])
    page = result._repr_html_()
    assert "data:image/png;base64,iVBOR" in page
    assert "<td>&lt;b&gt;</td><td>1,000,000</td><td>100</td><td>1.00e-4</td>" in page
    assert "No errors were seen for &lt;b&gt; at x=2" in page
    assert "--rare" in page
    assert imread(io.BytesIO(result.figure()._repr_png_())).shape[1] > 500


def test_an_estimate_that_cannot_be_trusted_is_marked_everywhere():
    result = SweepResult(["x"], [row(1, warning=None), row(2, warning="a few trials")])
    assert result.notes == ["Do not trust fse at x=2: a few trials."]
    assert ["(?)" in " ".join(cells) for cells in result.cells()[2]] == [False, True]
    assert "not to be trusted" in legend(result.figure())


@pytest.mark.parametrize(("values", "scale"), [([1, 10, 100], "log"), ([1, 50, 100], "linear"), ([0, 1, 99], "linear")])
def test_the_scale_suits_the_values(values, scale):
    assert curves_figure(["x"], [row(x) for x in values]).axes[0].get_xscale() == scale
