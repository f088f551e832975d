import numpy as np
import pytest

from nodes.errors import InputError
from nodes.formats.common import placeholders
from nodes.formats.common.findings import Findings
from tests.nodes.formats.support import read_file

RANDOM = np.random.default_rng(3)
PULSES = np.convolve(np.repeat([0] * 8 + [1, 0, 1, 1, 0] * 4, 8), 0.6 ** np.arange(9))[:224]
SIGNAL = 20 + 9 * PULSES + RANDOM.normal(0, 0.05, len(PULSES))


def screened(values, size):
    findings, chunks = Findings(), (values[start : start + size] for start in range(0, len(values), size))
    return np.concatenate(list(placeholders.without_placeholders(chunks, findings))), findings.to_plain()["notes"]


@pytest.mark.parametrize("size", [1, 7, 1000])
@pytest.mark.parametrize(
    ("value", "places"),
    [
        (9.9e37, [0, 100, 101]),
        (-9.9e37, [223]),
        (float(np.float32(9.91e37)), range(80, 150)),
        (-127, range(50)),
        (-127, [3, 90, 91, 92, 93, 200]),
        (float(np.float32(-999.9)), range(100, 140)),
        (65535, range(100, 140)),
        (85, [0]),
        (1234.5, [5, 100, 223]),
        (-888, [150, 151]),
    ],
)
def test_a_placeholder_is_a_missing_reading_however_the_input_is_cut(value, places, size):
    given, expected, places = SIGNAL.copy(), SIGNAL.copy(), list(places)
    given[places], expected[places] = value, np.nan
    items, (note,) = screened(given, size)
    np.testing.assert_array_equal(items, expected)
    more = f" and {len(places) - 1} more" if len(places) > 1 else ""
    assert note.endswith(f"reading {places[0] + 1} ({value:.6g}){more}.")


@pytest.mark.parametrize(
    "values",
    [
        SIGNAL,
        RANDOM.poisson([0.5] * 100 + [900, 0.5, 0.5, 900, 0.5] * 9),
        [0] * 50 + [5] + [0] * 50,
        [512] * 50 + [514] + [512] * 50,
        [10, 11] * 30 + [1023] * 40 + [10, 11] * 30,
        [10, 11] * 30 + [9000, 30000] + [32767] * 40 + [9000, 10],
        [0, 65535] * 40,
        [*range(0, -300, -1)],
        [1.5, -2.25, 1234.5, 4],
    ],
    ids=["pulses", "short pulses", "no noise", "quiet", "square", "clipped", "two rails", "through -127", "few"],
)
def test_a_signal_is_left_alone(values):
    items, notes = screened(np.array(values, float), 16)
    assert (items.tolist(), notes) == (list(values), [])


def test_a_live_input_is_held_back_only_for_a_suspect_and_not_for_long(monkeypatch):
    screen, nothing = placeholders._Screen(Findings()), np.empty(0)
    assert len(screen.take(SIGNAL[:60])) == 60
    assert [len(screen.take(np.array(each))) for each in ([500.0], [20.0], [])] == [0, 0, 0]
    monkeypatch.setattr(placeholders, "_LONGEST_HOLD", -1)
    np.testing.assert_array_equal(screen.take(nothing), [np.nan, 20])


def test_they_can_be_kept_and_counts_are_never_altered(tmp_path):
    np.savetxt(tmp_path / "a", [3, 4] * 20 + [9999, 3])
    assert read_file(tmp_path / "a")[1]["missing"] == 1
    assert (
        read_file(tmp_path / "a", placeholders="keep")[0][40] == read_file(tmp_path / "a", counts=True)[0][40] == 9999
    )


def test_readings_held_back_come_before_a_fault():
    def chunks():
        yield np.array([3.0, 400.0])
        raise InputError("cut short")

    screened = placeholders.without_placeholders(chunks(), Findings())
    given = []
    with pytest.raises(InputError, match="cut short"):
        given.extend(value for chunk in screened for value in chunk)
    assert given == [3, 400]
