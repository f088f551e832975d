import pytest

from nodes.errors import InputError
from pipeline.jobs.sweep.axes import parse_axes, parse_receivers


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1e4, 2e4,", [1e4, 2e4]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        (".5,1:3,10", [0.5, 1, 2, 3, 10]),
        ("3:-1:-2", [3, 1, -1]),
        ("1:10:4", [1, 5, 9]),
        ("1e3:1e5:x10", [1e3, 1e4, 1e5]),
        ("8:2:x0.5", [8, 4, 2]),
        ("[0,0],[[1,2],[3,4]]", [[0, 0], [[1, 2], [3, 4]]]),
        ('best,"a,b",none,true', ["best", "a,b", None, True]),
    ],
)
def test_values(text, values):
    assert parse_axes([f"a.b={text}"]) == {"a.b": values}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["link.noise"], "write KEY=V1,V2"),
        (["a=1", "a=2"], "twice"),
        (["a=1:5:0"], "never reaches"),
        (["a=5:1"], "never reaches"),
        (["a=1:5:x1"], "never reaches"),
        (["a=0:5:x2"], "positive"),
        (["a=0:10000"], "10,000 values"),
        (["a=0:1e300:1e-300"], "10,000 values"),
    ],
)
def test_wrong_values(options, cause):
    with pytest.raises(InputError, match=cause):
        parse_axes(options)


def test_a_range_at_the_limit():
    assert len(parse_axes(["a=1:10000"])["a"]) == 10_000


def test_receivers():
    assert parse_receivers(["mlsd, fse:span=2,threshold=best,dfe", "mlsd"]) == {
        "mlsd": ("mlsd", {}),
        "fse:span=2,threshold=best": ("fse", {"span": 2, "threshold": "best"}),
        "dfe": ("dfe", {}),
    }
    with pytest.raises(InputError, match="TYPE:KEY=VALUE"):
        parse_receivers(["fse,span=2"])
