"""From a recording to its figures, and from there to a link that every command takes."""

import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import molstream
from benchmarks.fitting import PIPE, pipe_pulse
from nodes.errors import InputError
from pipeline.cli.app import app
from tests.support import ROOT, shared

STORED = ROOT / "tests/reference/link_version_1.toml"
TIMES = np.arange(0, 400, 0.1)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    for path in ROOT.glob("configs/bench*"):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*arguments):
        app([*map(str, arguments), "--json"], standalone_mode=False)
        return json.loads(capsys.readouterr().out)

    return run


def pulses(starts, sizes, noise=0.02):
    """Each is 2.446 s wide, and rises in 0.570 s."""
    ages = (TIMES[:, None] - starts).clip(0)
    return TIMES, 40 + (ages * np.exp(1 - ages)) @ sizes + np.random.default_rng(3).normal(0, noise, len(TIMES))


@pytest.mark.parametrize("height", [1.0, -2.0])
def test_a_lone_pulse_gives_its_figures(height):
    found = molstream.fit(pulses([30.03], [height]))
    assert found.summary["kind"] == "pulse"
    assert (found.height, found.width) == pytest.approx((height, 2.446), rel=0.04)
    assert (found.rise_time, found.noise) == pytest.approx((0.570, 0.02), rel=0.2)


def test_a_train_gives_the_scatter_of_its_pulses_and_a_burst_is_left_out():
    sizes = 1 + 0.1 * np.random.default_rng(1).normal(size=12)
    starts = [*(10 + 25.37 * np.arange(12)), 350, 351, 353, 354]
    found = molstream.fit(pulses(starts, [*sizes, 1, 1, 1, 1])).summary
    assert (found["kind"], found["pulses"]) == ("train", 12)
    assert (found["height"], found["width"], found["noise"]) == pytest.approx((sizes.mean(), 2.446, 0.02), rel=0.04)
    assert found["scatter"] == pytest.approx(sizes.std(ddof=1) / sizes.mean(), rel=0.15)


def test_a_transmission_shows_how_far_from_linear_the_sensor_is():
    bits = molstream.send(random=180)
    times, values = pulses(15 + 2.0 * np.flatnonzero(bits), np.ones(bits.sum()))
    linear = molstream.fit((times, values), period=2).summary
    bent = molstream.fit((times, np.log(values - 39.5)), period=2, truth=bits).summary
    assert (linear["height"], linear["width"], linear["noise"]) == pytest.approx((1, 2.446, 0.02), rel=0.05)
    assert linear["nonlinearity"] < 0.01 and bent["nonlinearity"] > 0.1


def test_noise_has_no_pulse_and_is_drawn(command):
    np.savetxt("noise.csv", np.random.default_rng(1).normal(size=300))
    with pytest.raises(InputError, match="no pulse was found"):
        command("fit", "noise.csv", "--rate", 8, "--period", 1, "--plot", "look.svg")
    assert Path("look.svg").exists()


def test_the_physics_gives_what_the_shape_determines_and_no_more():
    def taylor(**options):
        formulas = molstream.fit(pipe_pulse(0), physics=True, release=0, **options).summary["physics"]
        return {formula["name"]: formula for formula in formulas}["taylor"]

    sized = taylor(known={key: PIPE[key] for key in ("distance", "pipe_radius", "receiver_length")})
    assert sized["fits"] and sized["values"]["diffusion"]["value"] == pytest.approx(PIPE["diffusion"], rel=0.05)
    unsized = taylor()
    assert {"distance", "flow", "diffusion"} <= set(unsized["undetermined"])
    assert unsized["values"]["distance / flow"]["value"] == pytest.approx(2500, rel=0.01)


def test_no_formula_fits_a_pulse_with_two_humps():
    times, values = pulses([30, 33], [1, 0.6], noise=0.005)
    found = molstream.fit((times[:600], values[:600]), physics=True)
    assert "no formula fits" in repr(found)


def test_a_saved_link_gives_back_its_own_figures_through_send_and_fit(command):
    first = command(
        "fit", "bench_1000ms.csv", "--period", 1, "--truth", "bench.bits", "--out", "a.toml", "--plot", "a.svg"
    )
    command("send", "--random", 500, "--out", "sent.bits", "--simulate", "--link", "a.toml", "--log", "log.csv")
    again = command("fit", "log.csv", "--period", 1, "--truth", "sent.bits")
    assert first["height"] == pytest.approx(100, rel=0.1)  # That of the testbed which made the recording.
    for key in ("height", "width", "noise"):
        assert again[key] == pytest.approx(first[key], rel=0.12)
    assert command("send", "Hi", "--simulate", "--link", "a.toml")["messages"][0]["text"] == "Hi"
    assert "Residual" in Path("a.svg").read_text()


def test_a_stored_link_of_version_1_runs_and_is_designed(command):
    results = molstream.run(STORED, set={"tx.bits": 4000, "link.symbol_period": 0.3})
    designed = command("design", STORED, "--set", "link.symbol_period=0.3")
    assert 0.001 < designed["mlsd"]["ber"] < designed["matched"]["ber"]
    for name in ("mlsd", "known"):
        assert designed["mlsd"]["ber"] / 3 < results[name]["ber"] < 3 * designed["mlsd"]["ber"]


def test_a_sweep_varies_the_link_and_counts_a_lost_transmission_as_guesses():
    rows = molstream.sweep(STORED, {"link.strength": [1e-3, 2]}, bits=200, workers=1, progress=False).rows
    assert [round(row["ber"], 1) for row in rows] == [0.5, 0.5, 0, 0]


def test_a_fitted_link_is_refused_where_molecules_are_counted():
    tables = molstream.fit(pulses([30], [1])).config
    tables["nodes"]["known_channel"]["type"] = "channel"
    with pytest.raises(InputError, match="needs a link that counts molecules"):
        molstream.run(tables)


@pytest.mark.parametrize(
    ("name", "height", "width"),
    [("acetone_avg5.csv", 8.7e-10, 173), ("ethanol_140cm.mat", 1.17, 4.2), ("spion_20_cm_train.csv", 9.5e-5, 3.3)],
)
def test_real_pulses_have_the_height_and_width_of_their_plots(name, height, width):
    found = molstream.fit(shared(f"recordings/pulses/{name}"))
    assert (found.height, found.width) == pytest.approx((height, width), rel=0.1)
