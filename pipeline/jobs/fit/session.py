"""One fit, from a request to its summary."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nodes.channels.known import USUAL_MEMORY
from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Bits
from nodes.dsp.estimation.search.goal import Goal
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.measuring.pulses import lone_pulses
from nodes.dsp.measuring.regression import Measurement, measure
from nodes.dsp.measuring.releases import Releases, in_transmission
from nodes.dsp.measuring.shape import Shape
from nodes.errors import InputError
from nodes.formats.bits import bits_from
from nodes.frontend.readings import Intake
from nodes.link.fitted import MOST_READINGS, FittedLink
from nodes.settings import SettingError
from nodes.stream import Block
from pipeline.config.plan import Plan
from pipeline.jobs.decode.graph import SOURCE, GraphBuilder, plain_words
from pipeline.jobs.decode.presets import with_recorded_options
from pipeline.jobs.decode.request import Request
from pipeline.jobs.decode.session import Watcher, explained, run_to_end, with_what_was_read
from pipeline.jobs.fit.physics import FormulaFit, checked_knowns, fit_formulas
from pipeline.jobs.fit.prediction import RECOMMENDED_RATE, shortest_period
from pipeline.jobs.fit.saving import link_of

_LEAST_READINGS, _MOST_READ = 16, 1 << 22
_MOST_FITTED = 20_000
"""Readings. More are averaged in groups, since the work grows with their number."""
_APART = 4
"""Symbols from one pulse of a train to the next, at the least."""
_BENT = 0.05
"""The nonlinearity from which a note says that predictions are less sure."""


@dataclass(frozen=True)
class FitOptions:
    """Those that `decode` does not have."""

    pulse: float | None = None
    duty: float | None = None
    physics: bool = False
    known: Mapping[str, Any] = field(default_factory=dict)
    release: float | None = None


@dataclass(frozen=True)
class Fitted:
    summary: dict[str, Any]
    measurement: Measurement
    link: FittedLink
    formulas: list[FormulaFit]


class Unfitted(InputError):
    """Readings in which no pulse was found. They are kept, to be drawn."""

    readings: list[Block]


def fit_recording(request: Request, options: FitOptions, watcher: Watcher | None = None) -> Fitted:
    recorded, known = with_recorded_options(request), checked_knowns(options.known)
    request = request if recorded.senders else replace(recorded, overrides=request.overrides)
    _check(request, options)
    goal, truth = _goal(request)
    with plain_words():
        plan = Plan(GraphBuilder(replace(request, link=None)).config())
    blocks: list[Block] = []
    _, outcome = run_to_end(
        plan, lambda name, block: blocks.append(block) if name == SOURCE and len(block.data) else None,
        watcher or Watcher(), lambda: bool(blocks) and blocks[-1].end >= _MOST_READ,
    )  # fmt: skip
    if outcome.failure:
        raise explained(outcome.failure, request)
    try:
        releases = _releases(_trace_of(blocks), goal, truth)
    except InputError as error:
        unfitted = with_what_was_read(Unfitted(f"{request.origin}: {error}"), outcome)
        assert isinstance(unfitted, Unfitted)
        unfitted.readings = blocks
        raise unfitted from None
    measurement = measure(_thinned(releases))
    link, recommended = _link(measurement, request, options)
    wants_physics = options.physics or bool(known) or options.release is not None
    formulas = fit_formulas(measurement, known, options.release, link.measured_pulse) if wants_physics else []
    source = outcome.reports[SOURCE]
    summary = {"input": request.input, "source": source, **_figures(measurement)}
    summary |= {"recommended_period": recommended, "target_ber": RECOMMENDED_RATE}
    summary |= {"response_step": link.response_step, "response": list(link.response)}
    summary |= {"physics": [formula.to_plain() for formula in formulas]} if formulas else {}
    summary["notes"] = [*source.get("notes", ()), *measurement.releases.notes, *_caveats(summary, measurement)]
    return Fitted(summary, measurement, link, formulas)


def _check(request: Request, options: FitOptions) -> None:
    for name, value in ("period", request.period), ("pulse", options.pulse), ("duty", options.duty):
        if value is not None and not 1e-12 <= value <= (1 if name == "duty" else 1e9):
            raise InputError(f"--{name}: must be above 0{' and up to 1' * (name == 'duty')} (got {value:g})")
    if options.duty and (options.pulse or not request.period):
        raise InputError("--duty is a share of --period: give that, or else --pulse alone")
    if options.release is not None and not math.isfinite(options.release):
        raise InputError("--release: must be a number of seconds")


def _goal(request: Request) -> tuple[Goal, Bits]:
    """What is known of a transmission, and its true symbols."""
    symbols, option = {}, "levels"
    try:
        alphabet = Alphabet.uniform(request.levels or 2)
        for option in ("preamble", "truth"):
            given = getattr(request, option)
            symbols[option] = alphabet.to_symbols(np.empty(0, np.uint8) if given is None else bits_from(given))
    except InputError as error:
        raise InputError(f"--{option}: {error}") from None
    goal = Goal(symbols["preamble"], request.period or math.nan, alphabet=alphabet, memory=USUAL_MEMORY[alphabet.size])
    return goal, symbols["truth"]


def _trace_of(blocks: list[Block]) -> Trace:
    if any(block.stream.kind != "trace" or block.stream.sensors > 1 for block in blocks):
        raise InputError("a channel is measured in the trace of one sensor")
    intake = Intake()
    parts = [intake.take(block.data, block.stream, math.inf) for block in blocks]
    if sum(len(times) for times, _ in parts) < _LEAST_READINGS:
        raise InputError(f"a pulse cannot be measured in fewer than {_LEAST_READINGS} readings")
    trace = Trace(np.concatenate([times for times, _ in parts]), np.concatenate([v for _, v in parts]).reshape(-1, 1))
    if not np.ptp(trace.values) or trace.start == trace.end:
        raise InputError("the readings, or their times, are all the same")
    return trace


def _releases(trace: Trace, goal: Goal, truth: Bits) -> Releases:
    """Given bits say that it is a transmission, unless they are a lone pulse or a train, as `send` makes them."""
    train, gaps = lone_pulses(trace), np.diff(np.flatnonzero(truth))
    is_message = len(goal.preamble) > 0 or len(set(gaps)) > 1 or gaps.min(initial=_APART) < _APART
    if train and train.is_all and not is_message:
        # With only a period, several pulses may be the ones of a short message.
        has_only_period = not math.isnan(goal.period) and not len(truth)
        if not has_only_period or len(train.releases.times) < 4:
            return train.releases
    if goal.period < trace.usual_step():
        raise InputError(f"the readings are {trace.usual_step():.4g} s apart, which is more than --period")
    if releases := in_transmission(trace, goal, truth):
        return releases
    if train and not is_message:
        return train.releases
    if is_message:
        raise InputError("the given bits were not found in it; check them, the period and the column")
    raise InputError(
        "no pulse was found: nothing rises from rest, well above the noise, and falls again, nor is there a"
        " transmission; check the column, or give --period and --truth"
    )


def _thinned(releases: Releases) -> Releases:
    trace = releases.trace
    scale = min(releases.period or math.inf, releases.body) / trace.usual_step()
    group = max(min(len(trace.times) // _MOST_FITTED, int(scale / 8)), math.ceil(1.1 * scale / MOST_READINGS))
    if group < 2:
        return releases
    count = len(trace.times) // group
    times, values = (part[: count * group].reshape(count, group).mean(axis=1) for part in (trace.times, trace.values))
    note = f"The readings were averaged in groups of {group:,}, and the noise is that of those means."
    return replace(releases, trace=Trace(times, values[:, None]), notes=(*releases.notes, note))


def _link(measurement: Measurement, request: Request, options: FitOptions) -> tuple[FittedLink, float | None]:
    """And the recommended period, which is the link's unless the recording has one."""
    releases = measurement.releases
    period = request.period or (releases.period and float(f"{releases.period:.4g}"))
    pulse = options.duty * period if options.duty and period else options.pulse
    values = {"levels": request.levels or 2, "measured_pulse": pulse, "duty": options.duty}
    try:
        link = link_of(measurement, values | {"symbol_period": period or float(f"{releases.body:.2g}")})
    except SettingError as error:
        raise InputError(f"{request.origin}: gives no link, since its {error}") from None
    recommended = shortest_period(link)
    return (link.changed({"symbol_period": recommended}) if recommended and not period else link), recommended


def _figures(measurement: Measurement) -> dict[str, Any]:
    releases, noise = measurement.releases, measurement.noise
    shape, correlations = Shape.of(measurement.knots, measurement.response), noise.correlations(1 << 12)
    count = len(releases.times)
    return {
        "kind": "transmission" if releases.period else "train" if count > 1 else "pulse",
        "pulses": count,
        "period": releases.period,
        **shape._asdict(),
        "arrival": float(releases.times[0]) + shape.arrival,
        "baseline": float(measurement.baseline[0]),
        "noise": noise.deviation,
        "noise_at_peak": noise.deviation * math.sqrt(1 + noise.growth),
        "noise_correlation": float(correlations[1]),
        "noise_time": int(np.argmax(correlations < 1 / math.e)) * releases.trace.usual_step(),
        "snr_db": 20 * math.log10(abs(shape.height) / noise.deviation),
        "scatter": measurement.scatter,
        "jitter": measurement.jitter,
        "nonlinearity": measurement.nonlinearity,
    }


def _caveats(summary: dict[str, Any], measurement: Measurement) -> list[str]:
    notes = []
    if summary["kind"] != "transmission":
        unseen = "how pulses scatter, nor " * (summary["kind"] == "pulse")
        notes.append(f"It does not show {unseen}how pulses add up, so predictions are hopeful. A transmission does.")
    if (left := measurement.response[-1] / summary["height"]) > 0.02:
        notes.append(f"The recording ends with the pulse at {left:.0%} of its height. The link lets that fade.")
    if (summary["nonlinearity"] or 0) > _BENT:
        notes.append("The testbed is not linear. The link is, and takes the difference for noise.")
    return notes
