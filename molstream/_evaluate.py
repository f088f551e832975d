"""The command `evaluate` as a function."""

import json
import os
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from molstream._decode import _literal
from pipeline.jobs.evaluate import session
from pipeline.views.evaluate import Evaluation, showing_files


def evaluate(
    inputs: str | Path | Iterable[str | Path],
    *,
    out: str | Path | None = None,
    group: str | Iterable[str] | None = None,
    against: str | None = None,
    predict: str | Path | None = None,
    set: Mapping[str, Any] | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> Evaluation:
    """Decode an index, a folder or several recordings. The result has `rows`, pooled `groups` and a `figure()`.

    Further keywords are options of `decode` for every recording, such as `period=1` or `truth="{stem}.bits"`. Files are
    saved, and the work can be resumed, only if `out` is given.
    """
    paths = [Path(given) for given in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)]
    options |= {key: _literal(key, options[key]) for key in ("truth", "preamble") if key in options}
    options["set"] = ",".join(f"{key}={json.dumps(value)}" for key, value in (set or {}).items()) or None
    given = {key: str(value) for key, value in options.items() if value is not None}
    columns = None if group is None else [group] if isinstance(group, str) else list(group)
    folder, link = None if out is None else Path(out), None if predict is None else str(predict)
    campaign = session.Campaign(paths, given, folder, columns, against, link, workers, overwrite)
    with showing_files() if progress else nullcontext(lambda done, total: None) as show:
        evaluation = Evaluation(**vars(session.evaluate(campaign, show)))
    if folder:
        evaluation.save_figures(folder)
    return evaluation
