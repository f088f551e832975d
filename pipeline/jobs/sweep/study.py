"""What a sweep is to measure: its points, and when each has been measured enough."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from nodes.errors import InputError
from nodes.limits import MAX_SWEEP_POINTS
from pipeline.config.files import DEFAULT
from pipeline.config.plan import Plan
from pipeline.config.schema import Config
from pipeline.jobs.sweep import wiring
from pipeline.jobs.sweep.counts import AnyTally, effective_errors
from pipeline.jobs.sweep.effects import require_effect
from pipeline.jobs.sweep.rare import require_tiltable

PAPER_AXES = {"link.molecules": range(5000, 40001, 5000)}
RARE_AXES = {"link.molecules": range(10_000, 100_001, 10_000)}
PAPER_BITS = 10**7
"""Also the budget where neither the user nor the transmitter gives one."""
PAPER_FIGURE_BUDGET = 2 * 10**8
"""Enough for a few dozen errors of the best receivers at the last point."""
TARGET_ERRORS = 1000
FITTED_MIN_BITS = 8000
"""About ten transmissions. One that is lost has hundreds of errors, and must not end its point alone."""
RARE_TARGET_ERRORS, RARE_BUDGET = 2500, 3 * 10**7
"""A standard error of 2%, which usually takes a tenth of this budget or less. Halving it takes four times as long."""

_FIRST_CHUNK_MARGINS, _DOUBLINGS = 8, 7
"""The first chunk is so many times as long as its margin, and later ones double so often. Smaller chunks stop closer
to the target, and spend more time on margins. Stored sweeps depend on these two."""


class StoppingRule(NamedTuple):
    """A receiver stops at `errors` errors (0 for never) once it has had `min_bits` bits, and at `bits` in any case."""

    errors: int
    bits: int
    min_bits: int

    def stopped_by(self, tally: AnyTally) -> str | None:
        if 0 < self.errors <= effective_errors(tally) and tally.bits >= self.min_bits:
            return "errors"
        return "bits" if tally.bits >= self.bits else None

    @property
    def least_bits(self) -> int:
        """Needed whatever the error rate."""
        return self.min_bits if self.errors else self.bits

    def expected_bits(self, tally: AnyTally) -> float:
        """Where it will stop, to judge by the errors so far."""
        if not (self.errors and tally.errors):
            return self.bits
        return min(self.bits, max(self.min_bits, tally.bits * self.errors / effective_errors(tally)))

    def covers(self, other: "StoppingRule") -> bool:
        """It never stops before the other would."""
        enough_errors = (self.errors or math.inf) >= (other.errors or math.inf)
        return enough_errors and self.bits >= other.bits and self.min_bits >= other.min_bits


@dataclass(frozen=True)
class Point:
    values: dict[str, Any]
    config: Config
    probes: dict[str, wiring.Probe]
    rule: StoppingRule
    rare: bool
    """It is measured by importance sampling."""
    caveats: Mapping[str, str]
    obstacles: Mapping[str, str | None]
    """For each receiver, why its rate is not predicted, where something breaks the theory's assumptions."""

    @property
    def label(self) -> str:
        return _label(self.values)

    def receiver_type(self, name: str) -> str:
        return self.config.nodes[wiring.deciding_receiver(self.config, name) or name].type

    def chunk_start(self, number: int) -> int:
        """Bits in the chunks before this one. Sizes double at first, since a high error rate needs few bits."""
        doublings = 0 if self.config.fitted_link else _DOUBLINGS
        doubled = min(number, doublings)
        first = _FIRST_CHUNK_MARGINS * max(probe.margin * probe.item_bits for probe in self.probes.values())
        return first * ((1 << doubled) - 1 + ((number - doubled) << doublings))

    def theory(self) -> dict[str, tuple[float | None, float | None]]:
        """For each receiver, the rate that it predicts, and its exact rate where it knows that too."""
        plan = Plan(self.config)
        return {name: (_finite(plan.predicted(name)), _finite(plan.predicted(name, True))) for name in self.probes}


class Study:
    """Every point is checked on creation, so that a wrong value is refused before anything runs."""

    def __init__(
        self,
        config: Config,
        axes: Mapping[str, Sequence[Any]],
        receivers: wiring.Receivers,
        values: Mapping[str, Any],
        errors: float | None = None,
        bits: float | None = None,
        min_bits: float | None = None,
        rare: bool = False,
    ) -> None:
        """`values` are set at every point. Whatever is empty or None takes its default."""
        errors, bits, min_bits = _count("errors", errors, 0), _count("bits", bits, 1), _count("min-bits", min_bits, 0)
        self.config = wiring.measured_part(config, receivers).with_values(values)
        if not axes and self.config.fitted_link:
            raise InputError("a fitted link has no molecules to vary: add --vary, such as link.symbol_period=0.5,1")
        if not axes and (table := self.config.link.table_key):
            raise InputError(f"a link with given {table} has no molecules to vary: add --vary, such as link.noise=1,10")
        varied = axes or (RARE_AXES if rare else PAPER_AXES)
        self.axes = {key: _distinct(key, listed) for key, listed in varied.items()}
        self._check_axes(values, bits)
        self.rare = rare
        if rare:
            errors, bits = RARE_TARGET_ERRORS if errors is None else errors, bits or max(RARE_BUDGET, min_bits or 0)
        if not axes and _sent_bits(self.config) == PAPER_BITS and self.config.origin == DEFAULT and bits is None:
            bits = PAPER_FIGURE_BUDGET
            min_bits = PAPER_BITS if min_bits is None and errors is None else min_bits
        self._asked = TARGET_ERRORS if errors is None else errors, bits, min_bits or 0
        self.rule = self._rule(self.config)
        grid = itertools.product(*self.axes.values())
        self.points = [self._point(dict(zip(self.axes, values, strict=True))) for values in grid]
        for key in axes:
            require_effect(key, [point.config for point in self.points])

    @cached_property
    def notes(self) -> list[str]:
        """Where the model is a poor one for the link: for each topic, the caveat of the first point that has one."""
        notes = []
        for topic in dict.fromkeys(topic for point in self.points for topic in point.caveats):
            first, *others = (point for point in self.points if topic in point.caveats)
            likewise = f" The like holds at {len(others)} more of the {len(self.points)} points." if others else ""
            notes.append(f"At {first.label}: {first.caveats[topic]}{likewise}")
        return notes

    def _check_axes(self, values: Mapping[str, Any], bits: int | None) -> None:
        if (count := math.prod(map(len, self.axes.values()))) > MAX_SWEEP_POINTS:
            raise InputError(f"the sweep has {count:,} points; the limit is {MAX_SWEEP_POINTS:,}")
        taken = {self.config.resolve(key): "is both set and varied" for key in values}
        for source in wiring.sources(self.config) if bits else ():
            taken[source, "bits"] = "cannot be varied beside a budget of bits"
        for key in self.axes:
            if (full := self.config.resolve(key)) in taken:
                raise InputError(f"{key}: {taken[full]}")
            taken[full] = "is varied twice"

    def _point(self, values: dict[str, Any]) -> Point:
        try:
            config = self.config.with_values(values)
            _check_repeatable(plan := Plan(config))
            if not (probes := wiring.probes(plan)):
                raise InputError("no measured node gives any bits")
            if self.rare:
                require_tiltable(plan, probes)
        except InputError as error:
            raise InputError(f"at {_label(values)}: {error}") from None
        config = config.reusing(wiring.designed_plugins(plan))
        return Point(values, config, probes, self._rule(config), self.rare, plan.caveats(), _obstacles(plan, probes))

    def _rule(self, config: Config) -> StoppingRule:
        errors, bits, min_bits = self._asked
        sent = _sent_bits(config)
        budget = bits or (max(PAPER_BITS, min_bits) if sent is None else max(sent, min_bits))
        if not budget:
            raise InputError(f"{config.origin}: the transmitter sends no bits; give a budget with --bits")
        if min_bits > budget:
            raise InputError(f"--min-bits ({min_bits:,}) is more than --bits ({budget:,})")
        return StoppingRule(errors, budget, min_bits or (min(budget, FITTED_MIN_BITS) if config.fitted_link else 0))


def method_name(rare: bool) -> str:
    return "importance sampling" if rare else "counting"


def _obstacles(plan: Plan, names: Iterable[str]) -> dict[str, str | None]:
    """A recording has no theory as a matter of course, so reasons are given only in a simulation."""
    truths = {name: plan.streams[name].truth for name in names}
    return {name: truth.obstacle or plan.wrong_reference(name) for name, truth in truths.items() if truth}


def _finite(rate: float | None) -> float | None:
    return float(rate) if rate is not None and math.isfinite(rate) else None


def _count(name: str, value: float | None, least: int) -> int | None:
    """A count as people write it, such as 1e7."""
    if value is not None and not (least <= value <= 1e18 and value == int(value)):
        raise InputError(f"--{name}: must be a whole number from {least} to 1e18 (got {value:g})")
    return None if value is None else int(value)


def _sent_bits(config: Config) -> int | None:
    bits = config.nodes[wiring.sources(config)[0]].settings.get("bits")
    return None if bits is None else int(float(bits))


def _check_repeatable(plan: Plan) -> None:
    for name in wiring.sources(plan.config):
        source = plan.nodes[name]
        if getattr(source, "live", False) or getattr(source.settings, "follow", False):
            raise InputError(f"{plan.config.origin}: nodes.{name}: a live source cannot be read again; record it first")


def _distinct(key: str, values: Sequence[Any]) -> list[Any]:
    """Without repeats, and with 2e4 and 20000 as one value."""
    whole = (int(v) if isinstance(v, float) and v.is_integer() and abs(v) < 1e15 else v for v in values)
    if not (distinct := list({repr(value): value for value in whole}.values())):
        raise InputError(f"{key}: there are no values to try")
    return distinct


def _label(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items())
