"""A run on the terminal: a live table where there is a screen, and plain lines where there is not."""

import math
import time
from typing import Any, Self

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

Status = dict[str, Any]

_LINE_SECONDS = 2.0
_STRETCHES_SHOWN = 12


def _scientific(value: float, digits: int = 2) -> str:
    """Without the exponent's leading zero, which helps a table fit 80 columns."""
    return f"{value:.{digits}e}".replace("e-0", "e-")


def rate_text(figures: dict[str, Any]) -> tuple[str, str]:
    """The error rate and its interval. No errors is an upper bound, never a rate."""
    low, high = figures["interval"]
    if not figures["bits"]:
        return "-", "-"
    if not figures["errors"]:
        return f"< {_scientific(high, 1)}", "upper bound"
    return _scientific(figures["ber"]), f"{_scientific(low)} to {_scientific(high)}"


def speed_text(speed: float) -> str:
    scale, prefix = (1e6, " M") if speed >= 1e6 else (1e3, " k") if speed >= 1e3 else (1, "")
    return f"{speed / scale:.3g}{prefix}/s" if speed < 999.5 * scale else f"{speed / scale:.0f}{prefix}/s"


def table(left: list[str], right: list[str], rows: list[list[str]]) -> Table:
    """Cells are shown as they are: a name from a config is never read as markup."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in left:
        grid.add_column(heading, overflow="fold")
    for heading in right:
        grid.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        grid.add_row(*map(Text, row))
    return grid


def results_table(status: Status, stretches: int = 0) -> Table:
    """`stretches` limits each node to its latest so many."""
    rows = []
    for name, figures in status["results"].items():
        parts = figures["stretches"]
        receivers = {part["receiver"] for part in parts}
        label = f"{name} ({figures['receiver']})" if len(receivers) == 1 and receivers - {name, None} else name
        predicted = figures.get("predicted_best", figures["predicted"])  # a run of an older version has only one
        theory = ["-" if predicted is None else _scientific(predicted), str(figures["delay"])]
        rows.append([label, *_counts(figures), *(theory if len(parts) == 1 else ["", ""])])
        for part in parts[-stretches:] if len(parts) > 1 else ():
            rows.append([_stretch_label(part), *_counts(part), *(theory if part is parts[-1] else ["", ""])])
    return table(["node"], ["bits", "errors", "rate", "95% interval", "predicted", "delay"], rows)


def _stretch_label(stretch: dict[str, Any]) -> str:
    changes = [f"\n  {key}={value}" for key, value in stretch.get("changes", {}).items()]
    return "".join([" ", " ".join(filter(None, [stretch["receiver"], f"from {stretch['start']:,}"])), *changes])


def _counts(figures: dict[str, Any]) -> list[str]:
    return [f"{figures['bits']:,}", f"{figures['errors']:,}", *rate_text(figures)]


def prediction_notes(results: dict[str, Any]) -> list[str]:
    """One sentence for each reason why a rate is not predicted."""
    names: dict[str, list[str]] = {}
    for name, figures in results.items():
        if reason := figures.get("no_prediction"):
            names.setdefault(reason, []).append(name)
    return [f"No prediction for {', '.join(alike)}: {reason}." for reason, alike in names.items()]


def nodes_table(status: Status) -> Table:
    rows = []
    for name, node in status["nodes"].items():
        state = f"waiting for {', '.join(node['waiting_for'])}" if node.get("waiting_for") else node["state"]
        here = node["index"] is not None
        figures = (
            [f"{node['pid']}", f"{node['index']:,}", speed_text(node["speed"]), f"{node['backlog']:,}"] if here else []
        )
        rows.append([name, node["type"], state, *figures, *([str(node["restarts"])] if here else [])])
    return table(["node", "type", "state"], ["pid", "index", "speed", "backlog", "restarts"], rows)


def headline(status: Status) -> str:
    index, seconds = status["index"], status["seconds"]
    parts = [f"{status['run']}: {status['state']}", f"{index:,} {status.get('unit', 'symbol')}s in {seconds:.1f} s"]
    if seconds and index:
        parts.append(speed_text(index / seconds))
    if status["progress"] is not None and status["state"] != "finished":
        parts.append(f"{status['progress']:.0%}")
    here = {name for name, node in status["nodes"].items() if node["index"] is not None}
    if absent := {peer for node in status["nodes"].values() for peer in node.get("waiting_for", ())} - here:
        parts.append(f"waiting for {', '.join(sorted(absent))}")
    return ", ".join(parts)


def print_status(status: Status, with_nodes: bool = False) -> None:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 200  # a log has no edge at which to fold a figure
    console.print(Text(headline(status)))
    if with_nodes:
        console.print(nodes_table(status))
    if status["results"]:
        console.print(results_table(status))
    if several := {name: f["ser"] for name, f in status["results"].items() if f.get("symbols", f["bits"]) < f["bits"]}:
        console.print(Text("Symbol error rates: " + ", ".join(f"{n} {_scientific(r)}" for n, r in several.items())))
    for name, figures in status["results"].items():
        if "frames" in figures:
            counts = "{frame_errors:,} of {frames:,} frames lost, of which {frames_wrong:,} passed for whole"
            console.print(Text(f"{name}: {counts.format_map(figures)}"))
        if figures["unmatched"]:
            console.print(
                Text(f"{name}: {figures['unmatched']:,} decisions lie beyond the reference, and are not counted")
            )
    for note in prediction_notes(status["results"]):
        console.print(Text(note))
    for name, node in status["nodes"].items():
        for note in node.get("report", {}).get("notes", ()):
            console.print(Text(f"{name}: {note}"))
        if node["type"] == "deframer" and name not in status["results"] and node.get("report"):
            for message in node["report"]["inbox"]["latest"]:
                console.print(Text(f"{name}: message {message['index'] + 1:,}: {message['line']}"))
        if node.get("restarts") and not with_nodes:
            console.print(Text(f"{name}: died {node['restarts']} time(s)"))


class RunDisplay:
    """Shows a run's progress on standard error. `due` says when `show` is worth calling."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False)
        self._live = Live(console=self._console, auto_refresh=False, transient=True, redirect_stdout=False)
        self._interactive = self._console.is_terminal and not self._console.is_dumb_terminal
        self._began = time.monotonic()
        self._next = self._began + (0.0 if self._interactive else _LINE_SECONDS)

    def __enter__(self) -> Self:
        if self._interactive:
            self._live.start()
        return self

    def __exit__(self, *details: object) -> None:
        self._live.stop()

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def say(self, text: str) -> None:
        self._console.print(Text(text), soft_wrap=True)

    def show(self, status: Status) -> None:
        now = time.monotonic()
        if self._interactive:
            self._next = now + 0.25
            self._live.update(self._screen(status), refresh=True)
            return
        # Ever rarer, so that a run of days leaves a short log.
        self._next = now + min(60.0, max(_LINE_SECONDS, math.sqrt(now - self._began)))
        rates = [f"{name} {rate_text(figures)[0]}" for name, figures in status["results"].items()]
        self.say("; ".join([headline(status), *rates]))

    def _screen(self, status: Status) -> RenderableType:
        parts: list[RenderableType] = [Text(headline(status))]
        if status["progress"] is not None:
            parts += [ProgressBar(total=1.0, completed=status["progress"], width=60), Text("")]
        if not status["results"]:
            return Group(*parts, nodes_table(status))
        return Group(*parts, results_table(status, max(1, _STRETCHES_SHOWN // len(status["results"]))))
