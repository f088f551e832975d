import json
import shutil

import pytest

from nodes.errors import InputError
from pipeline import __version__
from pipeline.config.schema import Config
from pipeline.jobs.sweep.folder import stored_table
from pipeline.jobs.sweep.runner import run_study
from tests.sweeps import read_results, study

pytestmark = pytest.mark.usefixtures("here")

PLUGIN = """
from molstream import Detector
class Mine(Detector):
    name = "mine"
    def process(self, block):
        return block[:, 1] > 12
"""


def small(*vary, **options):
    return study(*vary or ["link.molecules=1e4,2e4"], **{"receivers": ["fse"], "errors": 100, "bits": 40_000} | options)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_record(tmp_path):
    run_study(small(), tmp_path)
    record = json.loads((tmp_path / "sweep.json").read_text())
    assert (record["format_version"], record["molstream"]) == (1, __version__)
    assert record["seeds"] == {"tx": 1, "channel": 2}
    again = study("link.molecules=1e4,2e4", config=Config.from_dict(record["config"]), **record["rule"])
    assert run_study(again).to_csv() == (tmp_path / "results.csv").read_text()


def test_a_finished_sweep_measures_nothing_again(here, tmp_path):
    run_study(small(), tmp_path)
    before, _ = contents(tmp_path), here.chunks.clear()
    run_study(small(), tmp_path)
    assert (here.chunks, contents(tmp_path)) == ([], before)


def test_going_further_equals_starting_there(here, tmp_path):
    further = small("link.molecules=5e3,1e4,2e4", errors=1000, bits=150_000)
    run_study(further, tmp_path / "direct")
    run_study(small(), tmp_path / "steps")
    run_study(further, tmp_path / "steps")
    assert contents(tmp_path / "steps") == contents(tmp_path / "direct")


@pytest.mark.parametrize(
    ("vary", "options", "cause"),
    [
        ([], {"values": {"link.noise": 2}}, "link.noise was 1.0, and is now 2"),
        ([], {"values": {"channel.seed": 3}}, "channel.seed"),
        ([], {"values": {"fse.span": 2}}, "span was left out"),
        ([], {"receivers": ["dfe"]}, "nodes.fse"),
        ([], {"bits": 100}, "went further"),
        ([], {"errors": 99}, "went further"),
        (["link.molecules=1e4"], {}, "link.molecules=20000 too"),
        (["link.noise=1"], {}, "it varied link.molecules"),
    ],
)
def test_another_sweep_is_refused(tmp_path, vary, options, cause):
    run_study(small(), tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"{cause}.*--overwrite"):
        run_study(small(*vary, **options), tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format_version": 1', '"format_version": 2', "format_version was 2"),
        ('"counts"', '"other"', "damaged"),
        ("}", "", "damaged"),
    ],
)
def test_another_or_a_damaged_record_is_refused(tmp_path, old, new, cause):
    run_study(small(), tmp_path)
    record = tmp_path / "sweep.json"
    record.write_text(record.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        run_study(small(), tmp_path)


def test_the_sweep_of_another_version_resumes_and_its_record_names_both(here, tmp_path):
    rows = run_study(small(), tmp_path).rows
    record = tmp_path / "sweep.json"
    record.write_text(record.read_text().replace(f'"molstream": "{__version__}"', '"molstream": "0.0"'))
    here.chunks.clear()
    assert (run_study(small(), tmp_path).rows, here.chunks) == (rows, [])
    saved = json.loads(record.read_text())
    assert (saved["molstream"], saved["earlier_versions"]) == (__version__, ["0.0"])


def test_a_stored_table_is_the_measured_one(tmp_path):
    table = run_study(small("link.flow=[-1e-4,0]", "fse.threshold=0.4,best,none", bits=100), tmp_path)
    assert stored_table(tmp_path) == table
    for damaged in ("", "a,b\n1,2\n", table.to_csv()[:-20], table.to_csv().replace(",100,", ",many,")):
        (tmp_path / "results.csv").write_text(damaged)
        with pytest.raises(InputError, match=r"results\.csv: is damaged"):
            stored_table(tmp_path)
    with pytest.raises(InputError, match="not the folder of a sweep"):
        stored_table(tmp_path / "elsewhere")


def test_a_plug_in_may_move_but_not_change(tmp_path):
    def sweep_in(folder):
        run_study(small(config=Config.load(None, plugins=[folder / "mine.py"]), receivers=["mine"]), folder / "out")

    (tmp_path / "a").mkdir()
    (tmp_path / "a/mine.py").write_text(PLUGIN)
    sweep_in(tmp_path / "a")
    shutil.move(tmp_path / "a", tmp_path / "b")
    sweep_in(tmp_path / "b")
    (tmp_path / "b/mine.py").write_text(PLUGIN.replace("12", "13"))
    with pytest.raises(InputError, match=r"mine\.py was sha256"):
        sweep_in(tmp_path / "b")


@pytest.mark.parametrize("name", ["results.csv", "ber.pdf", "sweep.json"])
def test_files_of_others_are_kept(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=name):
        run_study(small(), tmp_path)
    assert contents(tmp_path) == {name: b"{}"}


def test_overwrite_replaces_only_our_files(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    run_study(small(), tmp_path)
    run_study(small("link.noise=3"), tmp_path, overwrite=True)
    assert [row["link.noise"] for row in read_results(tmp_path)] == ["3"]
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_folder_takes_one_sweep_at_a_time(tmp_path):
    with pytest.raises(InputError, match="another sweep is writing"):
        run_study(small(), tmp_path, on_progress=lambda progress: run_study(small(), tmp_path))


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="cannot be the output folder"):
        run_study(small(), tmp_path / "out")


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", " @SUM(A1)"])
def test_names_are_no_formulas(tmp_path, name):
    tables = Config.load("mlsd").to_dict()
    tables["nodes"][name] = tables["nodes"].pop("detector")
    tables["nodes"]["meter"]["input"] = name
    config = Config.from_dict(tables)
    run_study(study("link.flow=[-1e-4,0]", config=config, bits=10), tmp_path)
    (row,) = read_results(tmp_path)
    assert (row["receiver"], row["link.flow"]) == (f"'{name}", "[-0.0001, 0]")
    assert stored_table(tmp_path).rows[0]["receiver"] == name
