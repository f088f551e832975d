"""A link's taps, and each receiver's coefficients and predicted error rates."""

from typing import Any

from nodes.dsp.models import CountModel
from nodes.dsp.theory.error_events import EVENTS_OVERLAP
from nodes.dsp.theory.exact import exact_rate
from nodes.dsp.theory.propagation import feedback_rate
from nodes.link import Link
from nodes.receivers.equalizer import Equalizer
from nodes.receivers.linear import Linear, Matched
from nodes.receivers.threshold import plain_thresholds
from nodes.settings import SettingError
from pipeline.config.schema import Config
from pipeline.jobs.design.levels import best_levels
from pipeline.jobs.design.receiver import ReceiverChoice

EQUALIZERS = ("symbol_rate", "matched", "fse", "dfe")
SEQUENCE_DETECTORS = ("dfsd", "mlsd")


def summarize(config: Config, receiver: str | None = None) -> dict[str, Any]:
    """In plain JSON values. With more than two levels, it has the best ones for `receiver` too."""
    model, chosen = config.link.model(), ReceiverChoice.of(config, receiver)
    choices = {name: ReceiverChoice.of(config, name) for name in EQUALIZERS + SEQUENCE_DETECTORS} | {
        chosen.name: chosen
    }
    summary = _link_figures(config.link) | {"taps": model.taps.tolist()}
    for name in EQUALIZERS:
        with config.blame(choices[name].table):
            node = choices[name].designed(model)
        assert isinstance(node, Equalizer)
        summary[name] = _coefficients(node) | _rates(node, model)
    notes = [
        f"{name} has a true_memory of {memory}, but every figure here is for a memory of {model.memory}."
        for name, spec in config.nodes.items()
        if spec.type == "channel" and (memory := spec.settings.get("true_memory", model.memory)) != model.memory
    ]
    for name in SEQUENCE_DETECTORS:
        try:
            summary[name] = {"ber_predicted": (rate := choices[name].error_rate(model))}
            if rate > EVENTS_OVERLAP:
                notes.append(f"Errors are common here, so the figure for {name} is too high.")
        except SettingError as error:
            summary[name] = {"ber_predicted": None}
            notes.append(f"No figure for {name}: {error}.")
    if model.alphabet.size > 2:
        try:
            summary["best_levels"] = best_levels(chosen, model)
        except SettingError as error:
            notes.append(f"No best levels for {chosen.name}: {error}.")
    return summary | {"notes": notes}


def _link_figures(link: Link) -> dict[str, Any]:
    """Given taps say nothing of molecules or times."""
    physical = link.taps is None
    return {
        "molecules": link.molecules if physical else None,
        "noise": link.noise,
        "levels": link.alphabet.size,
        "shares": list(link.alphabet.shares),
        "peak_time": link.sphere.peak_time if physical else None,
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


def _rates(node: Equalizer, model: CountModel) -> dict[str, Any]:
    best = node.best_thresholds()
    in_use, at_best = (exact_rate(model, node.filter, cuts) for cuts in (node.thresholds, best))
    if isinstance(node, Linear):
        rates = {"ber_gaussian": node.predict(), "ber_exact": in_use, "ber_at_best_threshold": at_best}
    else:
        rates = {"ber_right_feedback": in_use, "ber_right_feedback_at_best_threshold": at_best}
        rates |= {"ber_predicted": node.predict(), "ber_at_best_threshold": feedback_rate(model, node.filter, best)}
    return {"best_threshold": plain_thresholds(best)} | rates
