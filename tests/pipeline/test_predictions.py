"""A prediction is shown only where it holds, and is otherwise absent with its reason."""

import numpy as np
import pytest

import molstream
from nodes.errors import InputError
from pipeline.config.plan import Plan
from pipeline.config.receivers import receiver_tables
from pipeline.config.schema import Config
from pipeline.runner.inline import InlineRun
from tests.pipeline import runs
from tests.support import wait_for

MICRO = {"diffusion": 7.94e-11, "distance": 1e-5, "receiver_radius": 4e-6, "symbol_period": 0.3, "molecules": 400}
PIPE = {"receiver": "pipe", "diffusion": 1e-9, "pipe_radius": 1e-5, "distance": 2e-3, "receiver_length": 2e-4}
LINKS = [
    {"molecules": 8000},
    MICRO | {"flow": [1e-5, 0], "concentration": "exact", "degradation": 2.0},
    MICRO | {"receiver": "absorbing"},
    MICRO | {"receiver": "absorbing", "absorption_rate": 5e-5, "degradation": 1.0},
    PIPE | {"flow": [1e-3, 0], "symbol_period": 0.4, "delay": 1.75, "molecules": 40},
]
RECEIVERS = ("counter", "symbol_rate", "matched", "fse", "dfe", "dfsd", "mlsd")
BITS, SKIPPED = 150_000, 1000


def random_config(rng):
    def now_and_then(share, **values):
        return values if rng.random() < share else {}

    link = LINKS[rng.integers(len(LINKS))] | {"noise": rng.uniform(0, 3), "samples_per_symbol": int(rng.integers(1, 5))}
    link |= now_and_then(0.2, levels=4) or now_and_then(0.4, probability_of_one=rng.uniform(0.1, 0.9))
    link |= now_and_then(0.15, tail=int(rng.integers(1, 600)))
    assumed = molstream.Link(**link)
    true = now_and_then(0.25, distance=assumed.distance * rng.uniform(0.9, 1.1))
    true |= now_and_then(0.15, noise=rng.uniform(0, 5)) | now_and_then(0.1, memory=int(rng.integers(2, 400)))
    true |= now_and_then(0.1, symbol_period=assumed.period * rng.uniform(0.8, 1.2))
    true |= now_and_then(0.1 * (assumed.levels == 2), probability_of_one=0.3) | now_and_then(0.05, wander=4e-8)
    true |= now_and_then(0.1 * (assumed.levels == 2), levels=[0.1, 0.9])
    channel = now_and_then(0.3, oversample=int(rng.integers(2, 5))) | now_and_then(0.2, dose=rng.uniform(0.5, 2))
    sampler = now_and_then(0.35, offset=assumed.period * rng.uniform(-0.4, 0.6))
    sampler |= now_and_then(0.05, period=assumed.period * 1.001) | now_and_then(0.1, samples_per_symbol=1)
    nodes = {
        "tx": {"type": "transmitter", "bits": BITS} | now_and_then(0.05, pattern="0001"),
        "channel": {"type": "channel", "input": "tx", "seed": int(rng.integers(1000))} | channel,
        "sampler": {"type": "sampler", "input": "channel"} | sampler,
    }
    for name in RECEIVERS:
        nodes |= receiver_tables(Config.load(None).registry, name, name, "sampler")
    nodes["meter"] = {"type": "ber_meter", "input": list(RECEIVERS), "reference": "tx", "skip": SKIPPED}
    return Config.from_dict({"link": link, "true_link": true, "nodes": nodes})


def disagreements(seed):
    """Exact rates must lie within about twice the 95% interval, and the others within a further 30%."""
    plan = Plan(random_config(np.random.default_rng(seed)))
    for name, counted in InlineRun(plan).run().checked().results.items():
        predicted, (low, high) = plan.best_prediction(name), counted["interval"]
        if predicted is None:
            assert counted["no_prediction"] or (name in ("dfsd", "mlsd") and counted["ber"] > 0.005), name
            continue
        assert counted["no_prediction"] is None
        room = 1.0 if plan.predicted(name, exact=True) is not None else 1.3
        if not (2 * low - counted["ber"]) / room <= predicted <= (2 * high - counted["ber"]) * room:
            yield name, predicted, counted["ber"], plan.config.to_dict()


@pytest.mark.parametrize("seed", range(16))
def test_every_prediction_that_is_shown_agrees_with_the_count(seed):
    assert list(disagreements(seed)) == []


def test_a_late_sampler_keeps_its_exact_rate_and_its_rounding_is_noted():
    plan = Plan(Config.load("fse", ["sampler.offset=2e-5", "tx.bits=2_000_000"]))
    counted = InlineRun(plan).run().checked().results["detector"]["ber"]
    assert plan.best_prediction("detector") == pytest.approx(counted, rel=0.01)
    assert counted > 0.05
    assert "2e-05 s is rounded to 3.31e-05 s" in plan.caveats()["rounding"]


def test_a_dose_keeps_the_prediction():
    dosed, stronger = (Plan(Config.load("mlsd", [key])) for key in ("channel.dose=0.75", "link.molecules=15000"))
    assert dosed.best_prediction("detector") == stronger.best_prediction("detector") > 0


PLUGIN = """
from molstream import Node
from nodes.channels.poisson import Channel
from nodes.receivers.linear import Fse

class Halved(Channel):
    name = "halved"
    def process(self, block):
        return super().process(block) // 2

class Negated(Fse):
    name = "negated"
    def process(self, block):
        return -super().process(block)
"""


@pytest.mark.parametrize(
    ("setting", "reason"),
    [
        ("tx.pattern=0001", "sends a pattern"),
        ("sampler.period=1e-4", "samples drift"),
        ("channel.type=halved", "what halved does"),
        ("equalizer.type=negated", "decides otherwise"),
        ("true_link.wander=1e-8", "wanders"),
    ],
)
def test_a_broken_assumption_leaves_a_reason_and_no_prediction(setting, reason, tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    plan = Plan(Config.load("fse", [setting, "tx.bits=100"], [tmp_path / "mine.py"]))
    assert plan.best_prediction("detector") is None
    assert reason in InlineRun(plan).run().checked().results["detector"]["no_prediction"]


def test_another_transmitters_bits_get_no_prediction():
    tables = Config.load("fse").to_dict()
    tables["nodes"] |= {"other": {"type": "transmitter", "seed": 9}}
    tables["nodes"]["meter"]["reference"] = "other"
    assert Plan(Config.from_dict(tables)).best_prediction("detector") is None


def test_notes_and_reasons_come_through_a_run_of_processes():
    settings = ["--set", "link.receiver=absorbing", "--set", "true_link.noise=3", "--set", "tx.bits=1000"]
    status = runs.command("run", "mlsd", *settings)
    assert "channel.true_memory" in status["nodes"]["channel"]["report"]["notes"][0]
    assert status["results"]["detector"]["predicted"] is None
    assert "differ from the model" in status["results"]["detector"]["no_prediction"]


def test_the_true_link_can_be_set_in_a_live_run():
    with molstream.start("fse", set={"tx.bits": None}) as run:
        run.set({"true_link.distance": 7e-7})
        with pytest.raises(InputError, match="cannot change during a run"):
            run.set({"true_link.symbol_period": 1})
        wait_for(lambda: run.status()["results"]["detector"]["stretches"][-1]["errors"] > 100_000)
        result = run.stop()["results"]["detector"]
    assert result["stretches"][-1]["ber"] == pytest.approx(result["predicted_best"], rel=0.03)
    assert result["predicted_best"] > 0.1


def test_a_true_link_needs_a_channel():
    with pytest.raises(InputError, match="true_link: has no effect"):
        Plan(Config.load("testbed", ["true_link.noise=2"]))
