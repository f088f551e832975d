"""A link's taps, and each receiver's coefficients and predicted error rates."""

from typing import Any, cast

from nodes.base import Receiver
from nodes.dsp.models import CountModel
from nodes.dsp.theory.error_events import EVENTS_OVERLAP
from nodes.dsp.theory.exact import exact_rate
from nodes.link import Link
from nodes.receivers.equalizer import Equalizer
from nodes.receivers.linear import Linear, Matched
from nodes.receivers.sequence import Mlsd
from nodes.receivers.threshold import plain_thresholds
from nodes.settings import SettingError
from nodes.stream import Stream
from pipeline.config.schema import Config

EQUALIZERS = ("symbol_rate", "matched", "fse", "dfe")


def node_of_type(config: Config, receiver: str) -> str | None:
    """The config's first node of this type, whose settings a design uses."""
    return next((name for name, spec in config.nodes.items() if spec.type == receiver), None)


def designed(config: Config, receiver: str, model: CountModel) -> Receiver:
    """A receiver designed for a model, with the config's own settings if it has one of that type."""
    name = node_of_type(config, receiver)
    node = config.registry.find_receiver(receiver)(**config.nodes[name].settings if name else {})
    node.describe(Stream("samples", width=model.width, model=model))
    return node


def predicted_for_mlsd(config: Config, model: CountModel) -> float:
    """Raises SettingError where mlsd cannot take the link, or theory cannot take its settings."""
    rate = cast(Mlsd, designed(config, "mlsd", model)).event_sum()
    if rate is None:
        raise SettingError("", "theory needs a memory and a delay that span the whole response")
    return rate


def summarize(config: Config) -> dict[str, Any]:
    """In plain JSON values."""
    model = config.link.model()
    summary = _link_figures(config.link) | {"taps": model.taps.tolist()}
    for receiver in EQUALIZERS:
        with config.blame(f"nodes.{node_of_type(config, receiver)}"):
            node = designed(config, receiver, model)
        assert isinstance(node, Equalizer)
        summary[receiver] = _coefficients(node) | _rates(node, model)
    notes = [
        f"{name} has a true_memory of {memory}, but every figure here is for a memory of {model.memory}."
        for name, spec in config.nodes.items()
        if spec.type == "channel" and (memory := spec.settings.get("true_memory", model.memory)) != model.memory
    ]
    try:
        predicted = predicted_for_mlsd(config, model)
        if predicted > EVENTS_OVERLAP:
            notes.append("Errors are common here, so the figure for mlsd is only a loose upper bound.")
    except SettingError as error:
        predicted = None
        notes.append(f"No figure for mlsd: {error.cause}.")
    return summary | {"mlsd": {"ber_predicted": predicted}, "notes": notes}


def _link_figures(link: Link) -> dict[str, Any]:
    """Given taps say nothing of molecules or times."""
    physical = link.taps is None
    return {
        "molecules": link.molecules if physical else None,
        "noise": link.noise,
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
        **({} if isinstance(node, Linear) else {"feedback": design.feedback.tolist()}),
        **({} if isinstance(node, Matched) else {"bias": design.bias, "mse": design.mse}),
        "threshold": plain_thresholds(node.thresholds),
    }


def _rates(node: Equalizer, model: CountModel) -> dict[str, Any]:
    best = node.best_thresholds()
    in_use, at_best = (exact_rate(model, node.filter, cuts) for cuts in (node.thresholds, best))
    if isinstance(node, Linear):
        rates = {"ber_gaussian": node.predict(), "ber_exact": in_use, "ber_at_best_threshold": at_best}
    else:  # theory does not follow a wrong decision round the loop
        rates = {"ber_right_feedback": in_use, "ber_right_feedback_at_best_threshold": at_best}
    return {"best_threshold": plain_thresholds(best)} | rates
