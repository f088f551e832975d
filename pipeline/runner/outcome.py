"""What a run leaves behind, and the words for a node's failure."""

import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from nodes.errors import InputError, RunError
from pipeline.config.schema import Config


class Failure(NamedTuple):
    cause: str
    bad_input: bool = False
    node: str | None = None
    """The name of the node that failed, unless `cause` has it already."""

    @staticmethod
    def of(name: str, error: Exception) -> "Failure":
        if isinstance(error, InputError | RunError | OSError):
            return Failure(str(error), isinstance(error, InputError), name)
        # A bug, quite possibly in a user's own node: say where.
        frame = traceback.extract_tb(error.__traceback__)[-1]
        return Failure(f"{type(error).__name__}: {error} ({Path(frame.filename).name}:{frame.lineno})", node=name)

    @property
    def message(self) -> str:
        return self.cause if self.node is None else f"node {self.node!r}: {self.cause}"

    def error(self) -> Exception:
        return InputError(self.message) if self.bad_input else RunError(self.message)


@dataclass(frozen=True)
class Outcome:
    config: Config
    reports: dict[str, dict[str, Any]]
    """Each node's last `report()`."""
    seconds: float
    """Spent streaming, without start-up."""
    failure: Failure | None = None

    @property
    def results(self) -> dict[str, dict[str, Any]]:
        return meter_results(self.config, self.reports)

    def checked(self) -> "Outcome":
        """Raise the failure, if there was one."""
        if self.failure:
            raise self.failure.error()
        return self


def meter_results(config: Config, reports: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """The figures of every measured node. Where a second meter measures the same one, as METER/NODE."""
    results: dict[str, dict[str, Any]] = {}
    for meter, spec in config.nodes.items():
        if reports.get(meter):
            for name, figures in spec.kind.results_from(reports[meter]).items():
                results[f"{meter}/{name}" if name in results else name] = figures | {"node": name}
    return results
