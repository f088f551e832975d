"""Make the tutorial's pictures, by running it, and the picture of the browser view: `python -m docs.figures`."""

import contextlib
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from playwright.sync_api import sync_playwright

import molstream

_DOCS = Path(__file__).parent.absolute()
_CODE_OR_PICTURE = re.compile(r"^```python\n(.*?)^```|^!\[[^\n]*\]\((\S+)\)", re.DOTALL | re.MULTILINE)
_STRETCH_SECONDS = 14


def draw_tutorial() -> None:
    """Each picture is the figure that the code before it made."""
    plt.switch_backend("agg")
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for code, picture in _CODE_OR_PICTURE.findall((_DOCS / "tutorial.md").read_text(encoding="utf-8")):
            if code:
                exec(code.replace("plt.show()", ""), names)
            else:
                figure = plt.gcf() if plt.get_fignums() else names["curves"].figure()
                figure.savefig(_DOCS / picture, dpi=110)
                plt.close("all")


def photograph_browser_view() -> None:
    command = [sys.executable, _DOCS.parent / "run.py", "run", "live", "--name", "live", "--web", "--no-browser"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run, sync_playwright() as playwright:
        try:
            address = next(line.split()[-1] for line in run.stderr or () if "http://" in line)
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1360, "height": 800})
            page.goto(address)
            for receiver in ("fse", "mlsd"):
                time.sleep(_STRETCH_SECONDS)
                page.get_by_role("button", name=receiver, exact=True).click()
            time.sleep(2 * _STRETCH_SECONDS)
            page.screenshot(path=_DOCS / "images/live.png")
        finally:
            molstream.connect("live").stop()


if __name__ == "__main__":
    draw_tutorial()
    photograph_browser_view()
