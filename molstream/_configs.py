"""The commands `run` and `sweep` as functions."""

import json
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nodes.base import Receiver
from nodes.errors import InputError
from nodes.link import Link
from pipeline.config.plan import Plan
from pipeline.config.receivers import parse_receiver, plugins_for
from pipeline.config.schema import Config
from pipeline.jobs.sweep.axes import parse_axes, parse_receivers
from pipeline.jobs.sweep.folder import stored_table
from pipeline.jobs.sweep.runner import run_study
from pipeline.jobs.sweep.study import Study
from pipeline.runner.inline import InlineRun
from pipeline.views.notebook import RunResults
from pipeline.views.sweep_curves import SweepResult, presented
from pipeline.views.sweep_terminal import print_notes, showing_progress

if TYPE_CHECKING:
    from pipeline.launcher.run import Run

ConfigLike = str | Path | Mapping[str, Any] | Link | None
Values = Mapping[str, Any] | None
Files = Iterable[str | Path]


def run(config: ConfigLike = None, *, set: Values = None, plugins: Files = ()) -> dict[str, dict[str, Any]]:
    """Run a config to its end in this process. It returns each measured node's results, by the node's name.

    Each has `bits`, `errors`, `ber`, `interval`, and `notes` on where the model is a poor one for the link. A notebook
    shows them as a table. `config` is a path, the name of
    a shipped config, its tables as a dict, or a `Link`, which stands for the six receivers on it. `set` overrides
    its keys, and `plugins` lists files with nodes of your own.

    Examples:
        >>> results = run("mlsd", set={"tx.bits": 1000, "link.molecules": 1e5})
        >>> results["detector"]["bits"], results["detector"]["errors"]
        (1000, 0)
    """
    plan = Plan(_config(config, plugins).with_values(_plain(set or {})))
    results, notes = InlineRun(plan).run().checked().results, list(plan.caveats().values())
    return RunResults({name: figures | {"notes": notes} for name, figures in results.items()})


def start(config: ConfigLike = None, name: str | None = None, *, set: Values = None, plugins: Files = ()) -> "Run":
    """Start a config with one process for each node, and return at once. It takes the arguments of `run`.

    The `Run` that it returns is stopped at the end of a `with` block. `name` lets `connect` and the commands find it.
    """
    from pipeline.launcher import run as launcher

    return launcher.start(_config(config, plugins).with_values(_plain(set or {})), name)


def sweep(
    config: ConfigLike = None,
    vary: Values = None,
    *,
    receivers: Iterable[str | type[Receiver]] = (),
    set: Values = None,
    errors: float | None = None,
    bits: float | None = None,
    min_bits: float | None = None,
    rare: bool = False,
    out: str | Path | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    plugins: Files = (),
    progress: bool = True,
) -> SweepResult:
    """Measure error-rate curves, as `molstream sweep` does. The result has `rows` and a `figure()`.

    `vary` gives each key a list, an array, or text as on the command line. Files are saved only if `out` is given.

    Examples:
        >>> curves = sweep(vary={"link.molecules": [5e3, 1e4]}, receivers=["fse"], bits=3e4, workers=1, progress=False)
        >>> [(row["link.molecules"], round(row["ber"], 2)) for row in curves.rows]
        [(5000, 0.08), (10000, 0.02)]
    """
    axes = {key: _axis(key, values) for key, values in (vary or {}).items()}
    listed = _listed(receivers)
    files = dict.fromkeys(
        Path(file).absolute() for group in [_listed(plugins), *map(plugins_for, listed)] for file in group
    )
    chosen = parse_receivers(each if isinstance(each, str) else parse_receiver(each)[0] for each in listed)
    study = Study(_config(config, files), axes, chosen, _plain(set or {}), errors, bits, min_bits, rare)
    folder = None if out is None else Path(out)
    with showing_progress() if progress else nullcontext(lambda _: None) as show:
        result = presented(run_study(study, folder, overwrite, workers, scheduler, show), folder)
    if progress:
        print_notes(result)
    return result


def load_sweep(folder: str | Path) -> SweepResult:
    """The results that a sweep saved in a folder, as `sweep` gives them. Nothing is measured or written."""
    return presented(stored_table(Path(folder)), None)


def _config(config: ConfigLike, plugins: Files) -> Config:
    files = [Path(file).absolute() for file in _listed(plugins)]
    if isinstance(config, Link):
        config = Config.load(None).to_dict() | {"link": config}
    if not isinstance(config, Mapping):
        return Config.load(config, plugins=files)
    tables = _plain(config)
    return Config.from_dict(tables | {"plugins": [*_listed(tables.get("plugins", [])), *map(str, files)]})


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def _axis(key: str, values: Any) -> list[Any]:
    return parse_axes([f"{key}={values}"])[key.strip()] if isinstance(values, str) else list(_plain(_listed(values)))


def _plain(value: Any) -> Any:
    """What a config file could hold, in place of numpy's numbers, paths and links."""

    def convert(part: Any) -> Any:
        if isinstance(part, np.ndarray | np.generic):
            return part.tolist()
        if isinstance(part, Link):
            return part.model_dump(exclude_unset=True)
        if isinstance(part, Path):
            return str(part)
        if isinstance(part, Mapping):
            return dict(part)
        raise InputError(f"{part!r:.60} is not a value that a config can hold")

    return json.loads(json.dumps(value, default=convert))
