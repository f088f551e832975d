"""What all figures share: their look, their colours, users' text, and saving. Matplotlib is imported when used."""

import io
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nodes.errors import InputError
from nodes.formats.output import claim

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, SKY, GREEN, ORANGE, VERMILION, PURPLE = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#cc79a7"
BLACK, GREY, WINE, OLIVE = "#000000", "#777777", "#882255", "#999933"

_RECEIVERS = {
    "symbol_rate": (PURPLE, "v"),
    "matched": (ORANGE, "^"),
    "fse": (SKY, "s"),
    "dfe": (GREEN, "D"),
    "dfsd": (VERMILION, "x"),
    "mlsd": (BLACK, "o"),
    "map": (WINE, "+"),
    "difference": (GREY, "<"),
    "adaptive": (OLIVE, ">"),
    "counter": (BLUE, "p"),
}
_OTHER_COLOURS, _OTHER_MARKERS = ("#5e3c99", "#8c510a", "#e7298a", "#66a61e"), "P*Xph"

_SUFFIXES = (".png", ".svg", ".pdf")

_LOOK: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "text.usetex": False,
}


def receiver_style(receiver: str) -> dict[str, Any]:
    """The `color` and `marker` of a receiver, the same in every figure. The marker serves print in grey."""
    pick = zlib.crc32(receiver.encode(errors="replace"))
    other = _OTHER_COLOURS[pick % len(_OTHER_COLOURS)], _OTHER_MARKERS[pick % len(_OTHER_MARKERS)]
    return dict(zip(("color", "marker"), _RECEIVERS.get(receiver, other), strict=True))


def literal(text: str) -> str:
    """Users' text, such that matplotlib neither reads it as mathematics nor hides it from a legend."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in text).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{shown}" if shown.startswith("_") else shown


@contextmanager
def new_figure(width: float, height: float) -> Iterator["Figure"]:
    """A figure of so many inches that needs no display. Draw inside the `with` block, where our look applies."""
    from matplotlib import rc_context
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with rc_context(_LOOK):
        figure = Figure((width, height), layout="constrained")
        FigureCanvasAgg(figure)
        vars(figure)["_repr_png_"] = partial(png_of, figure)  # a notebook shows it without pyplot
        yield figure


def claim_figure(path: Path, overwrite: bool) -> None:
    """Refuse a file that cannot take a figure. Call it before the work that the figure will show."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: a figure's name must end in one of {', '.join(_SUFFIXES)}")
    claim(path, overwrite)


def save_figure(figure: "Figure", path: Path) -> None:
    """Write in the format that the suffix names."""
    try:
        _render(figure, path, path.suffix[1:].lower(), dpi=200)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def png_of(figure: "Figure") -> bytes:
    """At the size for a screen."""
    _render(figure, image := io.BytesIO(), "png", dpi=110)
    return image.getvalue()


def _render(figure: "Figure", target: Path | io.BytesIO, kind: str, dpi: int) -> None:
    from matplotlib import rc_context

    # Journals refuse matplotlib's default Type 3 fonts.
    with rc_context({**_LOOK, "pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # it is drawn as a box, which says as much
        figure.savefig(target, format=kind, dpi=dpi)
