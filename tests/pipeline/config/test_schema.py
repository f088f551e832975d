"""A wrong config gets one message that names the file, the key and the cause."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.base import Receiver
from nodes.errors import InputError
from nodes.link import Link
from pipeline.config import files
from pipeline.config.plan import Plan
from pipeline.config.registry import BUILT_IN, BUILT_IN_RECEIVERS, Registry
from pipeline.config.schema import Config
from pipeline.runner.inline import run_inline

MLSD = files.shipped_path("mlsd").read_text()

MISTAKES = [
    ("molecules =", "molecule =", "link.molecule: unknown key; did you mean 'molecules'?"),
    ("[link]", "[links]", "links: unknown table; did you mean 'link'?"),
    ("molecules = 20000", "molecules = -1", "link.molecules: should be greater than 0"),
    ("molecules = 20000", "molecules = nan", "link.molecules: should be a finite number"),
    ("molecules = 20000", "molecules = true", "link.molecules: cannot be true"),
    ("molecules = 20000", "molecules = 1e20", "link.molecules: a sample expects"),
    ('input = "channel"', 'input = "channel"\noffset = 1e308', "nodes.sampler.offset: 1e+308 is too large"),
    ("molecules = 20000", "distance = 0.5", "no molecule reaches the receiver"),
    ("molecules = 20000", "taps = [[1, 2], [3]]", "link.taps: must be rows of equal length"),
    ("molecules = 20000", "beta = 1\nsymbol_period = 1", "link.beta: give beta or symbol_period"),
    ("molecules = 20000", "molecules = 20 000", "line 5"),
    ("memory = 5", "memory = 40", "dfsd"),
    ('"mlsd"', '"mlds"', "nodes.detector.type: unknown node type 'mlds'; did you mean 'mlsd'?"),
    ('type = "mlsd"', "", "nodes.detector.type: is required"),
    ("seed = 2", "sead = 2", "nodes.channel.sead: unknown key; did you mean 'seed'?"),
    ("seed = 2", "molecules = 2", "nodes.channel.molecules: unknown key; it belongs in [link]"),
    ("seed = 2", 'endpoint = "localhost:1"', "nodes.channel.endpoint: must be tcp://HOST:PORT"),
    ('input = "sampler"', 'inptu = "sampler"', "did you mean 'input'?"),
    (
        'input = "sampler"',
        'input = "sample"',
        "nodes.detector.input: no node is named 'sample'; did you mean 'sampler'?",
    ),
    ('input = "sampler"', 'input = "channel"', "mlsd takes samples, but 'channel' gives trace; put a sampler between"),
    ('input = "sampler"', 'input = ["sampler", "tx"]', "takes one input"),
    ('input = "tx"', 'input = "detector"', "a cycle: "),
    ('reference = "tx"', "", "nodes.meter.reference: is required"),
    ('reference = "tx"', 'reference = "sampler"', "nodes.meter.reference: ber_meter takes bits"),
    ("bits = 10_000_000", 'file = "absent.txt"', "absent.txt"),
    ("[nodes.tx]", "[nodes.link]", "a node's name"),
]


@pytest.mark.parametrize(("right", "wrong", "message"), MISTAKES, ids=[wrong or right for right, wrong, _ in MISTAKES])
def test_a_mistake_is_named(tmp_path, right, wrong, message):
    path = tmp_path / "mine.toml"
    path.write_text(MLSD.replace(right, wrong))
    with pytest.raises(InputError) as caught:
        Plan(Config.load(path))
    assert str(caught.value).startswith(f"{path}: ")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\n"), ("utf-8", "\r")]
)
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "mine.toml").write_text("# 50 µs\n" + MLSD, encoding, newline=newline)
    assert Config.load(tmp_path / "mine.toml").to_dict() == Config.load("mlsd").to_dict()


def test_overrides():
    config = Config.load("mlsd", ["link.molecules=3e4", "nodes.tx.bits=1e3", "tx.pattern=1010", "tx.seed=none"])
    assert config.link.molecules == 30000
    assert config.build("tx").settings.model_dump(exclude_unset=True, exclude={"link"}) == {
        "bits": 1000,
        "pattern": "1010",
    }
    assert Config.load("compare", ["fse.span=2"]).nodes["fse_soft"].settings == {"span": 2}
    assert Config.load("mlsd", ["link.beta=2", "link.symbol_period=1e-4"]).link.period == 1e-4
    for override, message in [
        ("molecules=1", "link.molecules"),
        ("txx.bits=1", "did you mean 'tx'"),
        ("x", "KEY=VALUE"),
    ]:
        with pytest.raises(InputError, match=message):
            Config.load("mlsd", [override])


def test_paths_count_from_the_config_and_overrides_from_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "lab").mkdir()
    for path, bits in {"lab/sent.txt": "111", "lab/start.txt": "00", "sent.txt": "1"}.items():
        (tmp_path / path).write_text(bits)
    (tmp_path / "lab/mine.toml").write_text('[nodes.tx]\ntype="transmitter"\nfile="sent.txt"\npreamble="start.txt"')
    monkeypatch.chdir(tmp_path)
    assert Plan(Config.load("lab/mine.toml")).streams["tx"].length == 5
    assert Plan(Config.load("lab/mine.toml", ["tx.file=sent.txt", "tx.preamble=0110"])).streams["tx"].length == 5


def test_a_level_on_the_threshold_node_is_the_level_that_the_dfe_feeds_back():
    def errors(*overrides):
        return run_inline(Config.load("dfe", ["tx.bits=50000", "link.molecules=5000", *overrides])).results["detector"]

    tables = Config.load("dfe").to_dict()
    tables["nodes"]["detector"]["threshold"] = 0.4
    assert Config.from_dict(tables).nodes["equalizer"].settings == {"threshold": 0.4}
    assert errors("detector.threshold=0.4") == errors("equalizer.threshold=0.4") != errors()
    tables["nodes"]["equalizer"]["threshold"] = 0.45
    with pytest.raises(InputError, match="give only one"):
        Config.from_dict(tables)


def test_dfsd_works_where_mlsd_is_refused():
    result = run_inline(Config.load("dfsd", ["link.memory=40", "tx.bits=100000"])).results["detector"]
    assert (result["bits"], result["errors"] < 60) == (100_000, True)


@pytest.mark.parametrize("name", files.shipped_names())
def test_every_shipped_config_is_valid_and_survives_being_passed_on(name):
    config = Config.load(name)
    assert Plan(config).streams.keys() == config.nodes.keys()
    assert Config.from_dict(config.to_dict()).nodes == config.nodes


def test_the_registry_agrees_with_the_classes():
    classes = {name: Registry().find(name) for name in BUILT_IN}
    assert [kind.name for kind in classes.values()] == list(classes)
    assert {name for name, kind in classes.items() if issubclass(kind, Receiver)} == set(BUILT_IN_RECEIVERS)


KEYS = [f"link.{key}" for key in Config.load("dfe").link.model_dump()] + [
    f"{name}.{key}"
    for name, spec in Config.load("dfe").nodes.items()
    for key in [*spec.kind.Settings.model_fields, "type", "input", "reference", "endpoint"]
]
SCALARS = st.one_of(st.booleans(), st.integers(-2, 9), st.integers(), st.floats(), st.text(max_size=5))


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.dictionaries(st.sampled_from(KEYS), st.recursive(SCALARS, st.lists, max_leaves=4), min_size=1, max_size=2))
def test_any_value_gives_a_plan_or_a_message(values):
    try:
        plan = Plan(Config.load("dfe").with_values(values))
    except InputError as error:
        assert str(error).startswith("dfe: ")
    else:
        assert plan.block > 0


def test_an_edited_plugin_is_loaded_afresh(tmp_path):
    for name in ("first", "again"):
        (tmp_path / "nodes.py").write_text(f"from nodes.base import Detector\nclass Mine(Detector): name = {name!r}")
        assert Registry([tmp_path / "nodes.py"]).receivers()[-1] == name


def test_a_wrong_setting_in_python_is_an_input_error():
    with pytest.raises(InputError, match="molecule: unknown key; did you mean 'molecules'"):
        Link(molecule=1)


def test_theory_is_shown_only_for_the_channel_that_it_describes():
    assert Plan(Config.load("fse")).predicted("detector") == pytest.approx(2.7663e-3, rel=1e-4)
    assert Plan(Config.load("mlsd", ["channel.true_memory=8"])).predicted("detector") is None


@pytest.mark.parametrize("target", ["log.csv", "copy.csv"])
def test_not_even_overwrite_lets_a_sink_replace_an_input_or_another_output(tmp_path, target):
    (tmp_path / "log.csv").write_text("1\n2\n")
    nodes = {
        "log": {"type": "file_source", "path": "log.csv"},
        "copy": {"type": "file_sink", "input": "log", "path": "copy.csv"},
        "out": {"type": "file_sink", "input": "log", "path": target, "overwrite": True},
    }
    with pytest.raises(InputError, match=f"nodes.out: .*{target}: is in use"):
        Plan(Config.from_dict({"nodes": nodes}, folder=tmp_path))
