"""Proposing a jump in the clock, the gain or the baseline.

The smoother keeps a jump that the data need, but it moves only to the nearest optimum. So where a fit is in trouble,
steady curves at other phases, gains and baselines are tried, and the likeliest takes over from its likeliest place.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.inference.fit import Fit
from nodes.dsp.estimation.summaries import running_mean
from nodes.dsp.estimation.trace import Gap, Trace

_SPAN = 12
"""Symbols over which trouble is judged, and by which a jump may come before it shows."""
_MOST_LEAD = 4.0
"""In nats, for one symbol."""
_LEAST_AFTER = 4
"""Symbols after a jump that are needed to find it."""


class _Jump(NamedTuple):
    shift: float = 0.0
    growth: float = 0.0
    rises: bool = False
    """The baseline moves so far that the samples have their usual mean again."""


_KINDS = (
    # More shifts are negative, since a logger that stalls loses time, and nothing makes time up.
    [_Jump(shift=eighths / 8) for eighths in (-5, -4, -3, -2, 2)],
    [_Jump(growth=np.log(factor), rises=rises) for factor in (0.3, 0.55, 1.8, 3.3) for rises in (False, True)],
    [_Jump(rises=True)],
)


def first_trouble(fit: Fit, first_new: int) -> int | None:
    """The first symbol, among the new ones or just before them, by which a curve may have jumped."""
    runs, phases, gains = fit.runs, fit.phases, fit.log_gains[:, fit.model.main_sensor]
    is_troubled = running_mean(fit.misfits * fit.trust, -_SPAN, 1) > tuning.TROUBLE[0]
    errors = 1 - fit.probabilities.max(axis=1)
    is_troubled |= running_mean(errors, -_SPAN, 1) > tuning.TROUBLE[1] + 3 * errors[:first_new].mean()
    is_troubled |= (runs == _SPAN) | (runs == 2 * _SPAN)  # A fall in the gain looks like silence.
    is_troubled[_SPAN:] |= np.abs(phases[_SPAN:] - phases[:-_SPAN]) + np.abs(gains[_SPAN:] - gains[:-_SPAN]) > 0.15
    since = max(0, first_new - _SPAN)  # A jump may need more symbols to be found than the last step had.
    return next((since + int(at) for at in np.flatnonzero(is_troubled[since:])[:1]), None)


def with_jump(fit: Fit, trace: Trace, trouble: int) -> Fit:
    """The fit with a jump near the troubled symbol, if that has more evidence than none."""
    anchor = max(_LEAST_AFTER, trouble - _SPAN - max(_LEAST_AFTER, int(fit.runs[trouble]) - _SPAN + 2))
    anchor = max([anchor, *(np.flatnonzero(np.diff(fit.starts) > 2 * fit.period) + _LEAST_AFTER).tolist()])
    if len(fit) <= anchor + 2 * _LEAST_AFTER:
        return fit
    fit = fit[: max(trouble, anchor) + 3 * _SPAN]
    steady = _steady_from(fit, trace, anchor)
    later, usual = steady[anchor:], steady[:anchor].row(trace).reshape(-1, trace.sensors).mean(axis=0)
    # The clock may have followed something that has since turned out to be a fault.
    rivals = [_settled(steady[:], trace)] if np.ptp(fit.phases[anchor:]) > tuning.SLIP else []
    for jumps in _KINDS:
        added, place, jumped = max((_tried(later, trace, jump, usual) for jump in jumps), key=lambda trial: trial[0])
        if added > tuning.LEAST_EVIDENCE / 2:
            evidence, rival = _settled(steady[: anchor + place] + jumped[place:], trace)
            # Another gain means other noise too, which would suit any quiet or noisy stretch. So pulses must show it.
            if not jumps[0].growth or _shows_pulses(rival[anchor + place + 2 :], trace):
                rivals.append((evidence, rival))
    return max(_settled(fit, trace), *rivals, key=lambda pair: pair[0])[1] if rivals else fit


def _tried(steady: Fit, trace: Trace, jump: _Jump, usual: Floats) -> tuple[float, int, Fit]:
    """What a jump adds to the log-likelihood at its best place, that place, and the fit with the jump throughout."""
    jumped = _jumped(steady, trace, jump, usual)
    # Another phase moves a spike to another symbol or out of sight, so no one symbol may decide.
    leads = np.clip(jumped.log_likelihoods - steady.log_likelihoods, -_MOST_LEAD, _MOST_LEAD) * (steady.trust > 0.1)
    added = np.cumsum(leads[::-1])[::-1] - leads[-1] * bool(jump.shift)
    place = int(added[: 1 - _LEAST_AFTER].argmax())
    # A step in the baseline leaves a spike, which a sensor's slow recovery does not.
    is_shown = (
        not jump.rises or jump.growth or steady.misfits[max(0, place - 3) : place + 4].max() > 3 * tuning.POOR_FIT
    )
    return float(added[place]) if is_shown else -np.inf, place, jumped


def across_gaps(fit: Fit, trace: Trace, first_new: int) -> Fit | None:
    """The fit up to a gap in the times and just over it, if the symbols moved by as much: the logger's clock jumped."""
    since = max(1, first_new - _SPAN)
    if fit.trust[since:].min() > 0.1:
        return None
    for gap in trace.around(fit.starts[since], fit.end).gaps(fit.period):
        first, end = fit.starts.searchsorted([gap.start, gap.start + gap.seconds]).tolist()
        is_jumped = np.diff(fit.starts[max(0, first - 2) : end + 2]).max(initial=0) > 1.5 * fit.period
        is_open = gap.seconds > fit.period and first > _LEAST_AFTER and end + _LEAST_AFTER < len(fit) and not is_jumped
        if is_open and (jumped := _if_clock_jumped(fit[: end + 2 * _SPAN], trace, gap, first, end)):
            return jumped
    return None


def _if_clock_jumped(fit: Fit, trace: Trace, gap: Gap, first: int, end: int) -> Fit | None:
    steady = _steady_from(fit, trace, max(_LEAST_AFTER, first - _SPAN // 2))
    jumped = steady[: len(fit) - end + first - 1]
    jumped.starts[first:] += gap.seconds
    jumped.trust = trace.trust(jumped.starts, jumped.period)
    jumped.expect(jumped.row(trace))
    after = len(jumped) - first - 2
    lead = jumped.log_likelihoods[-after:].sum() - steady.log_likelihoods[-after:].sum()
    is_moved = abs((gap.seconds / fit.period + 0.5) % 1 - 0.5) > tuning.SLIP
    return jumped if is_moved and lead + trace.joining_odds(gap, fit.period) > tuning.LEAST_EVIDENCE / 2 else None


def _steady_from(fit: Fit, trace: Trace, first: int) -> Fit:
    """The fit as it would be if its curves had seen nothing from this symbol on."""
    head = fit[:first]
    head.follow(trace, head.row(trace))
    steady = head + head.continued(len(fit) - first)
    steady.priors, steady.trust = fit.priors.copy(), fit.trust.copy()
    steady.expect(steady.row(trace))
    return steady


def _jumped(steady: Fit, trace: Trace, jump: _Jump, usual: Floats) -> Fit:
    jumped = steady[:]
    jumped.starts += jump.shift * jumped.period
    jumped.log_gains += jump.growth
    row = jumped.row(trace)
    samples, later = row.reshape(-1, trace.sensors), slice(-len(jumped) // 3, None)
    rise = np.zeros(trace.sensors)
    if jump.rises:
        rise = samples[-len(samples) // 3 :].mean(axis=0) - usual
    elif jump.growth:  # The baseline is not quite the level around which the gain turns, so it has to move a little.
        errors = jumped.model.errors(*jumped.expect(row)[:2])[later].mean(axis=0)
        effects = np.array([jumped.baseline_effect(sensor) for sensor in range(trace.sensors)])
        rise = np.clip(effects @ errors / ((effects**2).sum(axis=1) + 1e-3), -1, 1)
    jumped.baselines += rise * np.exp(jumped.log_gains)
    samples -= rise
    jumped.expect(row)
    return jumped


def _shows_pulses(fit: Fit, trace: Trace) -> bool:
    """Whether the symbols explain the whitened samples better than Gaussian noise of any mean and variance does."""
    if len(fit) < _LEAST_AFTER:
        return False
    noise = -(np.log(fit.model.whitened(fit.row(trace)).whitened.var(axis=0) + 1e-12) + 1).sum() / 2
    # The fit takes all levels to be equally likely, which would count against a stretch with few pulses.
    shares = fit.probabilities.mean(axis=0) + 1e-12
    return bool(fit.scaled_log_likelihoods.mean() + shares @ np.log(shares * len(shares)) > noise + 2 / len(fit))


def _settled(fit: Fit, trace: Trace) -> tuple[float, Fit]:
    """The fit's evidence once its curves have settled, and the fit."""
    for _ in range(3):
        fit.follow(trace, fit.row(trace))
    evidence = fit.log_likelihoods @ (fit.trust > 0.1) - fit.curves_price
    fit.expect(fit.row(trace))
    return float(evidence), fit
