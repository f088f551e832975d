"""The manual is run: its `sh` and `python` blocks, down each page, in an empty folder."""

import itertools
import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from docs import notebook
from pipeline.views import manual
from tests.support import ROOT, manual_files

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def examples(page, language):
    """A language's blocks as one program, and the lines that the page says it prints.

    Those are the lines of a `text` block that follows one, and in Python the comment after a `print`.
    """
    blocks = [*FENCE.findall(page.read_text()), ("", "")]
    program, printed = [], []
    for (kind, text), (following, output) in itertools.pairwise(blocks):
        if kind == language and not text.startswith("# file:"):
            program.append(text)
            printed += re.findall(r"^\s*print\(.*\)  # (.*)$", text, re.MULTILINE)
            printed += output.splitlines() if following == "text" else []
    return "".join(program), [line for line in printed if line.strip()]


def require_printed(lines, output):
    """In this order. Spacing is free, and `...` stands for what differs from run to run."""
    rest = " ".join(output.split())
    for line in lines:
        found = re.search(".*?".join(map(re.escape, " ".join(line.split()).split("..."))), rest)
        assert found, f"{line!r} was not printed:\n{output}"
        rest = rest[found.end() :]


RUNNERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
WITH_EXAMPLES = [page for page in PAGES if any(examples(page, language)[0] for language in RUNNERS)]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_print_what_the_page_says(page, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "PYTHONPATH": str(ROOT)}
    manual_files(page, tmp_path)
    assert any(examples(page, language)[1] for language in RUNNERS), "the page shows no output to check"
    for language, runner in RUNNERS.items():
        program, printed = examples(page, language)
        done = subprocess.run([*runner, program], cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        require_printed(printed, done.stdout)


def test_the_commands_that_are_only_shown_exist_with_their_flags():
    from typer.main import get_command

    from pipeline.cli.app import app

    commands = get_command(app).commands
    for page in PAGES:
        for name, rest in re.findall(r"\bmolstream ([a-z]+)((?: [^`#|\n]*)?)", "".join(code(page))):
            assert name in commands, f"{page.name}: molstream {name}"
            flags = {flag for option in commands[name].params for flag in [*option.opts, *option.secondary_opts]}
            assert set(re.findall(r" (--[a-z-]+)", rest)) <= {*flags, "--help"}, f"{page.name}: {name}{rest}"


def code(page):
    text = page.read_text()
    blocks = [block for language, block in FENCE.findall(text) if language in ("sh", "console")]
    return blocks + [f"{span}\n" for span in re.findall(r"`([^`\n]+)`", FENCE.sub("", text))]


@pytest.mark.parametrize("name", manual.PAGES)
def test_the_reference_is_what_the_settings_say(name):
    page = (ROOT / "docs" / name).read_text()
    assert manual.regenerated(page) == page, "run `make docs`"


def test_the_notebook_is_the_tutorial_and_shows_its_figures(tmp_path):
    stored = nbformat.read(notebook.NOTEBOOK, 4)
    assert stored == notebook.notebook(), "run `make docs`"
    NotebookClient(stored, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in stored.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == notebook.PAGE.read_text().count("![")
    assert not [output.text for output in outputs if output.get("name") == "stderr"]


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])
