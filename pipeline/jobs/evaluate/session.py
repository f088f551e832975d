"""One evaluation, from its inputs to its tables."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from nodes.errors import InputError, suggestion
from nodes.formats.output import claim
from nodes.formats.overlap import require_unused
from nodes.link.fitted import FittedLink
from pipeline.config.schema import Config
from pipeline.jobs.evaluate.campaign import JOURNAL, decode_all
from pipeline.jobs.evaluate.index import Entry, entries_of
from pipeline.jobs.evaluate.pooling import pooled
from pipeline.jobs.evaluate.scoring import Row
from pipeline.jobs.fit.saving import simulation_tables
from pipeline.jobs.sweep.axes import parse_receivers
from pipeline.jobs.sweep.folder import replacing
from pipeline.jobs.sweep.results import as_cell
from pipeline.jobs.sweep.runner import run_study
from pipeline.jobs.sweep.study import Study

TABLES, FIGURES = ("results.csv", "groups.csv"), ("ber.png", "ber.svg", "ber.pdf")

_COLUMNS = ("receiver", "bits", "errors", "ber", "low", "high", "aligned_errors", "slips", "verdict", "estimated_ber")
_PACKET_COLUMNS = ("packets", "found", "false", "good", "good_but_wrong")
_TAKEN = (*_COLUMNS, *_PACKET_COLUMNS, "found_period", "reason", "tally", "files", "undecoded", "predicted")
_PREDICTED_POINTS, _PREDICTED_BITS, _PREDICTED_ERRORS = 8, 4000, 50


@dataclass(frozen=True)
class Campaign:
    """The fields are the command's options."""

    inputs: Sequence[Path]
    options: Mapping[str, str] = field(default_factory=dict)
    """Those of `decode`, for every recording."""
    out: Path | None = None
    group: Sequence[str] | None = None
    against: str | None = None
    predict: str | None = None
    workers: int | None = None
    overwrite: bool = False


@dataclass(frozen=True)
class Tables:
    rows: list[Row]
    """One for each file and receiver. `pandas.DataFrame(rows)` is the table of results.csv."""
    groups: list[Row]
    """Those of groups.csv."""
    grouped_by: list[str]
    against: str
    """The column along the figure's x axis."""
    points: list[Row]
    """The rates of the figure."""
    predictions: list[Row]
    """The fitted link's rates through the whole front end, each with its `x`."""


def evaluate(campaign: Campaign, on_progress: Callable[[int, int], None] = lambda done, total: None) -> Tables:
    entries = entries_of(campaign.inputs, campaign.options)
    labels = [{f"index_{key}" if key in _TAKEN else key: cell for key, cell in e.labels.items()} for e in entries]
    columns = list(dict.fromkeys(key for own in labels for key in own))
    varying = [column for column in columns if len({own.get(column) for own in labels}) > 1]
    usual = [column for column in varying if column not in ("start", "preamble_bits", "length")]
    against = campaign.against or next(iter(["period"] if "period" in varying else usual), "file")
    grouped_by = list(usual if campaign.group is None else campaign.group)
    for column in {against, *grouped_by} - {"file", *columns}:
        raise InputError(f"there is no column {column!r}; {suggestion(column, ['file', *columns])}")
    link = _fitted_link(campaign.predict, against) if campaign.predict else None
    if campaign.out:
        _prepare(campaign.out, campaign, entries)
    scored = zip(entries, labels, decode_all(entries, campaign.out, campaign.workers, on_progress), strict=True)
    rows = [{"file": entry.name} | own | row for entry, own, found in scored for row in found]
    points = pooled(rows, list(dict.fromkeys([against, *(campaign.group or ())])))
    predictions = _predictions(link, against, points, campaign.workers) if link else []
    groups = pooled(rows, grouped_by)
    predicted = {(row["x"], row["receiver"]): row["ber"] for row in predictions}
    for group in groups if predictions and against in grouped_by else ():
        group["predicted"] = predicted.get((as_number(group[against]), group["receiver"]))
    packets = _PACKET_COLUMNS if any("packets" in row for row in rows) else ()
    headings = ["file", *columns, *_COLUMNS, *packets, "found_period", "reason"]
    rows, groups = _filled(rows, headings), _filled(groups, (key for group in groups for key in group))
    for name, table in zip(TABLES, (rows, groups), strict=True) if campaign.out else ():
        with replacing(Path(campaign.out or "") / name) as partial:
            partial.write_text(_csv(table), encoding="utf-8", errors="replace", newline="")
    return Tables(rows, groups, grouped_by, against, points, predictions)


def as_number(cell: str) -> float | None:
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _prepare(folder: Path, campaign: Campaign, entries: Sequence[Entry]) -> None:
    """The files of an earlier evaluation are replaced, and any others only if that is asked for."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        raise InputError(f"{folder}: cannot be the output folder: {getattr(error, 'strerror', error)}") from None
    if any(folder.samefile(given) for given in campaign.inputs if given.is_dir()):
        raise InputError(f"{folder}: holds the recordings; choose another folder for the results")
    is_ours = (folder / JOURNAL).is_file()
    for name in (*TABLES, *FIGURES, JOURNAL):
        require_unused(folder / name, [*campaign.inputs, *(entry.path for entry in entries)])
        claim(folder / name, campaign.overwrite or is_ours)
    if campaign.overwrite or not is_ours:
        (folder / JOURNAL).write_bytes(b"")


def _fitted_link(name: str, against: str) -> FittedLink:
    if not (link := Config.load(name).fitted_link):
        raise InputError(f"--predict {name}: is not a link from `fit`")
    if against != "period" and against not in FittedLink.model_fields:
        raise InputError(f"--predict needs --against period, or a column named as a key of the link, not {against!r}")
    return link


def _predictions(link: FittedLink, against: str, points: list[Row], workers: int | None) -> list[Row]:
    """By a small sweep, at the values that were measured."""
    values = sorted({value for point in points if (value := as_number(point[against])) is not None})
    key = "link.symbol_period" if against == "period" else f"link.{against}"
    receivers = {point["receiver"] for point in points if "ber" in point} - {"despreader"}
    if not values or not receivers:
        return []
    axes = {key: values[:: math.ceil(len(values) / _PREDICTED_POINTS)]}
    config = Config.from_dict(simulation_tables(link), "--predict")
    study = Study(config, axes, parse_receivers(sorted(receivers)), {}, _PREDICTED_ERRORS, _PREDICTED_BITS)
    rows = run_study(study, None, False, workers, None, lambda progress: None).rows
    return [{"x": float(row[key])} | {name: row[name] for name in _COLUMNS[:6]} for row in rows]


def _filled(rows: list[Row], headings: Iterable[str]) -> list[Row]:
    columns = list(dict.fromkeys(headings))
    return [{column: row.get(column) for column in columns} for row in rows]


def _csv(rows: list[Row]) -> str:
    def cell(value: object) -> object:
        return value if isinstance(value, str) and as_number(value) is not None else as_cell(value)

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, line) for line in [rows[0], *(r.values() for r in rows)])
    return text.getvalue()
