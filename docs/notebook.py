"""Write tutorial.ipynb from tutorial.md, which is the one source. Run it as `python -m docs.notebook`."""

import re
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

PAGE = Path(__file__).with_name("tutorial.md")
NOTEBOOK = PAGE.with_suffix(".ipynb")

_CODE = re.compile(r"^```python\n(.*?)\n```$", re.DOTALL | re.MULTILINE)
_OUTPUT = re.compile(r"^```text\n.*?^```$|^!\[[^\n]*$", re.DOTALL | re.MULTILINE)
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def notebook() -> nbformat.NotebookNode:
    """The page without the output and pictures that it shows, since the cells make those."""
    parts = [part.strip() for part in _CODE.split(_OUTPUT.sub("", PAGE.read_text(encoding="utf-8")))]
    cells = [
        (new_code_cell if number % 2 else new_markdown_cell)(part, id=f"cell-{number}")
        for number, part in enumerate(parts)
        if part
    ]
    return new_notebook(cells=cells, metadata={"kernelspec": _KERNEL})


if __name__ == "__main__":
    nbformat.write(notebook(), NOTEBOOK)
