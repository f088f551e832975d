import pytest

from nodes.errors import InputError
from pipeline.config.schema import Config
from pipeline.jobs.sweep.study import StoppingRule
from tests.sweeps import study


def test_the_default_is_the_papers_figure():
    paper = study()
    assert paper.axes == {"link.molecules": [5000, 10000, 15000, 20000, 25000, 30000, 35000, 40000]}
    assert list(paper.points[0].probes) == ["symbol_rate", "matched", "fse", "dfe", "dfsd", "mlsd"]
    assert paper.rule == StoppingRule(errors=1000, bits=2 * 10**8, min_bits=10**7)


@pytest.mark.parametrize(
    ("values", "rule", "bits"),
    [
        ({"tx.bits": 5e3}, {}, 5000),
        ({"tx.bits": None}, {}, 10**7),
        ({}, {"bits": 1e3}, 1000),
        ({}, {"min_bits": 1e9}, 1e9),
    ],
)
def test_the_budget(values, rule, bits):
    assert study("link.noise=1", config="fse", values=values, **rule).points[0].rule.bits == bits


def test_a_grid_reaches_a_receivers_equalizer():
    grid = study("fse.span=1,2,2.0", "link.noise=0,5", receivers=["fse"])
    found = [(point.config.nodes["fse_soft"].settings["span"], point.config.link.noise) for point in grid.points]
    assert found == [(1, 0), (1, 5), (2, 0), (2, 5)]


def test_a_chosen_receiver_starts_from_the_configs_settings():
    config = Config.load("fse", ["equalizer.span=3"])
    nodes = study("link.noise=1", config=config, receivers=["fse:threshold=0.4", "mlsd"]).config.nodes
    assert nodes["fse:threshold=0.4_soft"].settings == {"span": 3, "threshold": 0.4}
    assert nodes["mlsd"].inputs == ("sampler",)
    assert "equalizer" not in nodes


def test_a_link_alone_gets_the_six_receivers():
    (point,) = study("link.noise=2", config=Config.from_dict({"link": {"beta": 2}})).points
    assert (point.config.link.beta, len(point.probes)) == (2, 6)


def test_theory():
    theory = study("link.molecules=3e4", receivers=["fse", "dfe"]).points[0].theory()
    assert theory["fse"] == pytest.approx((4.83e-4, 2.91e-4), rel=0.01)
    assert theory["dfe"] == (pytest.approx(1.6e-4, rel=0.05), None)


@pytest.mark.parametrize(
    ("vary", "options", "cause"),
    [
        (["link.molecule=1"], {}, "did you mean 'molecules'"),
        (["link.molecules=1e4,-1"], {}, "at link.molecules=-1: .*greater than 0"),
        (["link.memory=5,40"], {}, "at link.memory=40: .*dfsd"),
        (["link.noise="], {}, "no values"),
        (["link.noise=1"], {"values": {"link.noise": 2}}, "both set and varied"),
        (["tx.seed=1", "nodes.tx.seed=2"], {}, "varied twice"),
        (["tx.bits=10,20"], {"bits": 5}, "beside a budget"),
        (["link.noise=1:101", "link.beta=1:100"], {}, "10,100 points"),
        (["link.noise=1"], {"receivers": ["msld"]}, "did you mean 'mlsd'"),
        (["link.noise=1"], {"receivers": ["fse:spam=1"]}, "did you mean 'span'"),
        ([], {"config": Config.from_dict({"link": {"taps": [[5]]}})}, "no molecules to vary: add --vary"),
        (["link.noise=1"], {"bits": 0}, "--bits"),
        (["link.noise=1"], {"bits": float("nan")}, "--bits"),
        (["link.noise=1"], {"errors": 2.5}, "--errors"),
        (["link.noise=1"], {"bits": 10, "min_bits": 11}, "more than --bits"),
        (["link.noise=1"], {"values": {"tx.bits": 0}}, "sends no bits"),
        (["link.noise=1"], {"config": Config.from_dict({"nodes": {"tx": {"type": "transmitter"}}})}, "ber_meter"),
    ],
)
def test_refusals(vary, options, cause):
    with pytest.raises(InputError, match=cause):
        study(*vary, **options)
