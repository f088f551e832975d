"""Sweeps with a user's detector, code or response, and the keys and notes of other links."""

import json
from pathlib import Path

import pytest

import molstream
from molstream import InputError, Link
from pipeline.config.schema import Config
from tests.sweeps import measure_here, read_results

PLUGIN = """
from pathlib import Path
import numpy as np
from molstream import Detector, Node, Rate, Response

class Repeat(Node):
    name, takes, gives, item_rate = "repeat", ("bits",), "bits", Rate(3, 1)
    def process(self, block):
        return np.repeat(block, 3)

class Majority(Node):
    name, takes, gives, item_rate = "majority", ("bits",), "bits", Rate(1, 3)
    def process(self, block):
        return block.reshape(-1, 3).sum(axis=1) >= 2

class Sum(Detector):
    name = "sum"
    class Settings(Detector.Settings):
        seed: int = 0
    def prepare(self):
        with Path(__file__).with_name("prepared").open("a") as log:
            log.write(f"{self.settings.seed} ")
        self.level = round(self.model.taps.sum() * 0.5)
    def process(self, block):
        return block.sum(axis=1) >= self.level

class Gel(Response):
    name = "gel"
    fading: float = 1.0
    def probability(self, times):
        return 1e-3 * np.exp(-self.fading * times)
"""

WITH_A_SENSOR = {
    "nodes": {
        "tx": {"type": "transmitter", "bits": 100},
        "sensor": {"type": "simulated_sensor", "input": "tx"},
        "meter": {"type": "ber_meter", "input": "tx", "reference": "tx"},
    }
}


@pytest.fixture(autouse=True)
def plugin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    measure_here(monkeypatch)
    Path("mine.py").write_text(PLUGIN)


def sweep(config=None, vary=None, **options):
    return molstream.sweep(config, vary, plugins=["mine.py"], progress=False, **options)


def test_each_receiver_gets_its_own_copy_of_a_users_decoder():
    tables = Config.load("fse").to_dict()
    nodes = tables["nodes"]
    nodes |= {"encoder": {"type": "repeat", "input": "tx"}, "decoder": {"type": "majority", "input": "detector"}}
    nodes["channel"]["input"], nodes["meter"]["input"] = "encoder", "decoder"
    vary = {"link.molecules": [3000]}
    rows = sweep(tables, vary, receivers=["fse", "mlsd", "sum"], bits=3e4).rows
    (own,) = sweep(tables, vary, bits=3e4).rows
    assert [(row["receiver"], row["type"]) for row in rows] == [(name, name) for name in ("fse", "mlsd", "sum")]
    assert rows[0]["errors"] == own["errors"] != rows[1]["errors"]
    assert all(row["exact"] is None and "repeat" in row["no_prediction"] for row in rows)


def test_a_detector_is_prepared_once_for_each_link_in_the_parent_and_in_a_worker():
    sweep(vary={"link.molecules": [5000, 6000]}, receivers=["sum:seed=7"], bits=3e5, errors=0)
    assert Path("prepared").read_text().split() == ["7"] * 4


def test_rare_measures_a_users_detector():
    link = Link(molecules=3e5)
    receivers = ["sum", f"counter:threshold={round(link.model().taps.sum() * 0.5)}"]
    own, counter = sweep(vary={"link.molecules": [3e5]}, receivers=receivers, rare=True, errors=500).rows
    assert counter["exact"] < 1e-6
    for row in (own, counter):
        assert (row["ber"], row["warning"]) == (pytest.approx(counter["exact"], rel=0.2), None)


@pytest.mark.parametrize(
    "values",
    [
        {"true_link.distance": 4.6e-7, "link.molecules": 1e5},
        {"link.probability_of_one": 0.2, "link.molecules": 1e5},
        {"link.receiver": "absorbing", "link.tail": 1000, "link.beta": 4, "link.molecules": 1e4},
    ],
)
def test_rare_agrees_with_the_exact_rate_on_other_links(values):
    (row,) = sweep(vary={"link.noise": [1]}, set=values, receivers=["fse"], rare=True, errors=500).rows
    assert row["ber"] == pytest.approx(row["exact"], rel=0.2)
    assert row["exact"] < 1e-4


def test_a_users_response_is_swept_by_its_own_key():
    config = {"link": {"receiver": "gel", "symbol_period": 1.0}}
    slow, fast = sweep(config, {"link.fading": [0.5, 2]}, receivers=["counter"], bits=5e4).rows
    assert slow["ber"] > 2 * fast["ber"] > 0
    assert slow["ber"] == pytest.approx(slow["exact"], rel=0.1)


@pytest.mark.parametrize(
    ("config", "key"),
    [
        (Link(taps=[[9, 3]]), "link.distance"),
        (Link(taps=[[9, 3]]), "link.symbol_period"),
        (Link(taps=[[9, 3]]), "true_link.beta"),
        (None, "link.wander_time"),
        (WITH_A_SENSOR, "link.molecules"),
    ],
)
def test_a_key_that_has_no_effect_cannot_be_varied(config, key):
    with pytest.raises(InputError, match=f"{key}: has no effect"):
        sweep(config, {key: [1, 2] if "molecules" in key else [1e-6, 2e-6]})


def test_the_record_has_every_value_of_the_link_and_the_notes():
    values = {"link.receiver": "absorbing", "true_link.noise": 2}
    result = sweep(vary={"link.molecules": [1e3, 2e3]}, set=values, receivers=["mlsd"], bits=1e3, out="out")
    record = json.loads(Path("out/sweep.json").read_text())
    assert record["link"].keys() == record["true_link"].keys() == Link.model_fields.keys()
    assert (record["link"]["diffusion"], record["link"]["noise"], record["true_link"]["noise"]) == (4.3e-10, 1, 2)
    assert molstream.load_sweep("out").notes == result.notes
    assert "is cut off" in result.notes[0] and "No theory for mlsd" in result.notes[1]


def test_results_that_a_spreadsheet_holds_open_end_no_sweep_and_lose_no_counts(monkeypatch):
    def again(bits):
        return sweep(vary={"link.molecules": [5000]}, receivers=["fse"], bits=bits, errors=0, out="out")

    def as_on_windows(draft, target, replace=Path.replace):
        if target.name == "results.csv":
            error = PermissionError(13, "Access is denied")
            error.winerror = 5
            raise error
        return replace(draft, target)

    again(1e3)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", as_on_windows)
        assert "results.csv is open in another program" in again(2e3).notes[0]
    assert (read_results(Path("out"))[0]["bits"], molstream.load_sweep("out").rows[0]["bits"]) == ("1000", 2000)
    assert again(2e3).notes == []
    assert read_results(Path("out"))[0]["bits"] == "2000"
    assert sorted(path.name for path in Path("out").iterdir()) == ["results.csv", "sweep.json"]
