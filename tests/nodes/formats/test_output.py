import os

import pytest

from nodes.errors import InputError
from nodes.formats.output import FileInUse, claim, replace_file


def test_nothing_is_overwritten_unasked_or_created(tmp_path):
    claim(tmp_path / "new", overwrite=False)
    assert not list(tmp_path.iterdir())
    (tmp_path / "old").write_text("results")
    with pytest.raises(InputError, match=r"old: already exists.*--overwrite"):
        claim(tmp_path / "old", overwrite=False)
    claim(tmp_path / "old", overwrite=True)
    claim(os.devnull, overwrite=False)


@pytest.mark.parametrize(
    ("name", "cause"), [(".", "is a folder"), ("a/b", "there is no folder"), ("x" * 300, "too long")]
)
def test_an_impossible_path_is_refused(tmp_path, name, cause):
    if os.name == "nt" and cause == "too long":
        pytest.skip("Windows says only that no such file exists")
    with pytest.raises(InputError, match=cause):
        claim(tmp_path / name, overwrite=True)


def test_a_file_that_is_held_for_a_moment_is_replaced(tmp_path, held_open):
    draft, target = tmp_path / "draft", tmp_path / "results.csv"
    draft.write_text("new"), target.write_text("old")
    held_open(target, attempts=3)
    replace_file(draft, target, patience=60)
    assert target.read_text() == "new" and not draft.exists()


def test_a_file_that_stays_open_is_named_and_nothing_is_lost(tmp_path, held_open):
    draft, target = tmp_path / "draft", tmp_path / "results.csv"
    draft.write_text("new"), target.write_text("old")
    held_open(target)
    with pytest.raises(FileInUse, match=r"open in another program.*results\.csv"):
        replace_file(draft, target, patience=0)
    assert (draft.read_text(), target.read_text()) == ("new", "old")
