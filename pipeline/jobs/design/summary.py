"""A link's taps, and each receiver's coefficients and predicted error rates."""

from contextlib import suppress
from typing import Any

from nodes.dsp.theory.error_events import EVENTS_OVERLAP
from nodes.dsp.theory.exact import exact_rate
from nodes.dsp.theory.propagation import feedback_rate
from nodes.errors import InputError
from nodes.link import Link
from nodes.receivers.equalizer import Equalizer
from nodes.receivers.linear import Linear, Matched
from nodes.receivers.threshold import plain_thresholds
from nodes.settings import SettingError
from pipeline.config.schema import Config
from pipeline.jobs.design.levels import best_levels
from pipeline.jobs.design.receiver import ReceiverChoice
from pipeline.jobs.design.simulation import Simulation

EQUALIZERS = ("symbol_rate", "matched", "fse", "dfe")
SEQUENCE_DETECTORS = ("dfsd", "mlsd")


def summarize(config: Config, receiver: str | None = None) -> dict[str, Any]:
    """In plain JSON values. With more than two levels, it has the best ones for `receiver` too.

    Receivers are designed for [link], and their rates are those on the link that the config's channel simulates.
    """
    model, chosen = config.link.model(), ReceiverChoice.of(config, receiver)
    choices = {name: ReceiverChoice.of(config, name) for name in EQUALIZERS + SEQUENCE_DETECTORS}
    choices[chosen.name] = chosen
    simulation = Simulation(config)
    truth, notes = simulation.truth, simulation.notes()
    of_levels = not model.alphabet.own_responses
    summary = _link_figures(config.link)
    summary |= {"taps": model.taps.tolist()} if of_levels else {"taps": None, "responses": model.responses.tolist()}
    missing: dict[str, list[str]] = {}
    for name in EQUALIZERS:
        with config.blame(choices[name].table):
            node = choices[name].designed(model, truth)
        assert isinstance(node, Equalizer)
        obstacle = truth.obstacle or node.theory_obstacle(truth)
        summary[name] = (
            _coefficients(node) | _rates(node, predictable=not obstacle) if of_levels else _indicator_coefficients(node)
        )
        missing.setdefault(obstacle or "", []).append(name)
    for name in SEQUENCE_DETECTORS:
        try:
            obstacle = truth.obstacle or choices[name].designed(model).theory_obstacle(truth)
        except SettingError as error:
            obstacle = str(error)
        summary[name] = {"ber_predicted": (rate := None if obstacle else choices[name].error_rate(model))}
        missing.setdefault(obstacle or "", []).append(name)
        if rate and rate > EVENTS_OVERLAP:
            notes.append(f"Errors are common here, so the figure for {name} is too high.")
    notes += [f"No figure for {', '.join(names)}: {obstacle}." for obstacle, names in missing.items() if obstacle]
    with suppress(InputError):  # The counter's weights may not suit the link, and no other figure depends on it.
        counter = ReceiverChoice.of(config, "counter").designed(model, truth)
        assert isinstance(counter, Equalizer)
        exact = None if truth.obstacle else counter.predict_exact()
        summary["counter"] = {"threshold": plain_thresholds(counter.thresholds), "ber_exact": exact}
    if of_levels and model.alphabet.size > 2:
        try:
            summary["best_levels"] = best_levels(chosen, model)
        except SettingError as error:
            notes.append(f"No best levels for {chosen.name}: {error}.")
    return summary | {"notes": notes}


def _link_figures(link: Link) -> dict[str, Any]:
    """Given taps say nothing of molecules or times."""
    physical = not link.table_key
    return {
        "molecules": link.molecules if physical else None,
        "noise": link.noise,
        "keying": link.keying,
        "sensors": link.sensors,
        "levels": link.alphabet.size,
        "shares": list(link.alphabet.shares),
        "peak_time": link.physics.peak_time if physical else None,
        "symbol_period": link.period if physical else link.symbol_period,
    }


def _coefficients(node: Equalizer) -> dict[str, Any]:
    design, width = node.filter, node.model.width
    window = design.window
    used = slice(None) if window.phase is None else slice(window.phase, None, width)
    places = [[k, m] for k in range(-window.before, window.after + 1) for m in range(width)]
    return {
        "samples": places[used],
        "forward": design.forward[used].tolist(),
        "feedback": design.feedback.tolist(),
        **({} if isinstance(node, Matched) else {"bias": design.bias, "mse": design.mse}),
        "threshold": plain_thresholds(node.thresholds),
    }


def _indicator_coefficients(node: Equalizer) -> dict[str, Any]:
    """Each has a last axis of Q. `forward` has a row for each sample of each sensor in the window, oldest first."""
    design = node.filter
    return {part: getattr(design, part).tolist() for part in ("forward", "feedback", "bias")} | {"mse": design.mse}


def _rates(node: Equalizer, predictable: bool) -> dict[str, Any]:
    best, simulated = node.best_thresholds(), node.as_simulated()
    assert simulated is not None
    in_use, at_best = (exact_rate(*simulated, cuts) for cuts in (node.thresholds, best))
    if isinstance(node, Linear):
        rates = {"ber_gaussian": node.predict(), "ber_exact": in_use, "ber_at_best_threshold": at_best}
    else:
        rates = {"ber_right_feedback": in_use, "ber_right_feedback_at_best_threshold": at_best}
        rates |= {"ber_predicted": node.predict(), "ber_at_best_threshold": feedback_rate(*simulated, best)}
    return {"best_threshold": plain_thresholds(best)} | (rates if predictable else dict.fromkeys(rates))
