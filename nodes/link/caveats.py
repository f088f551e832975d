"""Where the model of a link is a poor one for it. Each caveat says how poor, and which key would mend it."""

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.response import LaminarPipe, PassiveSphere, Pipe, Response
from nodes.limits import MAX_TRUE_MEMORY
from nodes.link.assumed import Link

_MOST_CUT = 0.02
"""The share of a pulse that may be left out in silence. The paper's link leaves out a fifth of this."""
_MOST_TAP_ERROR = 0.03
"""As a share of the largest tap. On the paper's link, the uniform concentration is off by 1.2%."""
_MOST_COUNTED = 0.05
"""The share of a pulse's molecules in one interval. Poisson counts overstate their variance by about this share."""
_FEWEST_COUNTED = 0.01
"""Molecules of a full pulse. With fewer, no receiver does better than guessing."""
_LAMINAR_BELOW, _TAYLOR_ABOVE = 0.005, 1.0
"""The mixing of a pipe within which each formula is within about a tenth of the peak of particles."""
_LATER_INTERVALS = np.geomspace(1, MAX_TRUE_MEMORY, 4097)


def link_caveats(link: Link, memory_key: str) -> dict[str, str]:
    """What is missing from a channel with this link's taps, by topic. `memory_key` is the key for a longer tail."""
    if link.table_key:
        return {}
    found = {"cut": cut_pulse(link, memory_key), "sphere": _large_sphere(link), "counts": _many_counted(link)}
    found |= {"pipe": _between_regimes(link.physics), "faint": _faint_pulse(link)}
    return {topic: text for topic, text in found.items() if text}


def assumed_caveats(link: Link) -> dict[str, str]:
    """What a user may not expect of the link that receivers are designed for."""
    idle = sorted(link.model_fields_set & link.idle_keys().keys() - {"beta", "symbol_period"})
    found = {key: f"link.{key} {link.idle_keys()[key]}." for key in idle}
    by_interval = link.model().responses.sum(axis=(0, 2, 3))
    if not link.table_key and by_interval[:2].sum() < _MOST_CUT * by_interval.sum():
        found["late"] = (
            f"A pulse peaks {by_interval.argmax()} intervals after its own, where only mlsd and map look for it by"
            " default. Set link.delay to the time at which it begins to arrive."
        )
    return found


def cut_pulse(link: Link, memory_key: str) -> str | None:
    """Molecules that would be counted before the first simulated reading, or after the last."""
    physics, period, step = link.physics, link.period, link.period / link.width
    ends = np.union1d(link.duration, _LATER_INTERVALS[link.duration < _LATER_INTERVALS])
    lag = 1 - 1 / (link.positions or 1)  # The last position loses the most.
    simulated = float(link.response(link.duration, link.width, lag).sum()) / link.molecules
    # An absorbing receiver counts for ever. Other sums may never settle, so they end with the longest memory.
    times = link.delay + period * (np.append(ends, 1e12 if physics.absorbs else ends[-1]) - lag)
    later = np.cumsum(_counted_between(physics, times, step)[::-1])[::-1]
    early, early_of_last = (
        _counted_between(physics, np.linspace(0, delay, 1025), step).sum() if delay > 0 else 0.0
        for delay in (link.delay, link.delay - lag * period)
    )
    whole, sentences = early_of_last + simulated + later[0], []
    if early > _MOST_CUT * whole:
        sentences.append(f"{early / whole:.0%} of a pulse comes before link.delay, and is cut off.")
    if later[0] > _MOST_CUT * whole:
        enough = ends[min(int((later > _MOST_CUT / 2 * whole).sum()), len(ends) - 1)]
        longer = min(1 << int(np.ceil(np.log2(enough))), MAX_TRUE_MEMORY)
        sentences.append(
            f"{later[0] / whole:.0%} of a pulse comes after the {link.duration:,} intervals that are simulated, and is"
            f" cut off, so the real error rate may be far higher. Set {memory_key} = {longer} to restore the tail."
        )
    return " ".join(sentences) or None


def _counted_between(physics: Response, times: Floats, step: float) -> Floats:
    """Between each two times, the sum of the responses of readings that are `step` apart."""
    if physics.absorbs:
        return np.diff(physics.absorbed_by(times))
    return np.asarray(physics.response((times[1:] + times[:-1] + step) / 2, step) * np.diff(times) / step)


def _large_sphere(link: Link) -> str | None:
    if type(link.physics) is not PassiveSphere:
        return None
    exact = link.changed({"concentration": "exact", "symbol_period": link.period, "beta": None})
    ours, theirs = (each.response(link.duration, link.width) for each in (link, exact))
    if (error := np.abs(ours - theirs).max() / theirs.max()) <= _MOST_TAP_ERROR:
        return None
    return (
        f"The concentration inside the receiver is taken as uniform, but the sphere is so large that taps are off by up"
        f' to {error:.0%} of the peak. Set link.concentration = "exact".'
    )


def _many_counted(link: Link) -> str | None:
    shares = link.response(link.duration, link.width) / link.molecules
    share = shares.sum(axis=1).max() if link.absorbs else shares.max()
    if share <= _MOST_COUNTED or link.arrivals == "multinomial":
        return None
    if link.absorbs:
        return (
            f"{share:.0%} of a pulse arrives in one interval, so Poisson counts vary more than real ones, and a low"
            ' error rate may be several times too high. Set link.arrivals = "multinomial".'
        )
    return (
        f"Up to {share:.0%} of a pulse is in the receiver at once, so real counts are neither Poisson nor independent."
        " particle_channel follows each molecule."
    )


def _between_regimes(physics: Response) -> str | None:
    if not isinstance(physics, Pipe):
        return None
    laminar = isinstance(physics, LaminarPipe)
    if physics.mixing <= _LAMINAR_BELOW if laminar else physics.mixing >= _TAYLOR_ABOVE:
        return None
    return (
        f"The pipe's {'laminar' if laminar else 'Taylor'} formula is a poor one, since D r / (v p²) is"
        f' {physics.mixing:.2g}. link.dispersion = "laminar" needs under {_LAMINAR_BELOW:g}, and "taylor" over'
        f" {_TAYLOR_ABOVE:g}. Between them only particle_channel is right."
    )


def _faint_pulse(link: Link) -> str | None:
    counted = float(link.response(link.duration, link.width).sum())
    if counted >= _FEWEST_COUNTED:
        return None
    key, cause = link.cause_of_silence()
    return f"Only {counted:.1g} molecules of a pulse are counted: {cause} (link.{key})."
