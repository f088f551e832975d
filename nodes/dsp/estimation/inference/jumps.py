"""Proposing a jump in the clock, the gain or the baseline.

The smoother keeps a jump that the data need, but it moves only to the nearest optimum. So where a fit is in trouble,
steady curves at other phases, gains and baselines are tried, and the likeliest takes over from its likeliest place.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.inference.fit import Fit
from nodes.dsp.estimation.summaries import running_mean
from nodes.dsp.estimation.trace import Gap, Trace

_SHIFTS = np.arange(-5, 3) / 8
"""In symbols. More are negative, since a logger that stalls loses time, and nothing makes time up."""
_GROWTHS = np.log([0.3, 0.55, 1.8, 3.3])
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


def first_trouble(fit: Fit, first_new: int) -> int | None:
    """The first symbol, among the new ones or just before them, by which a curve may have jumped."""
    runs, phases, gains = fit.runs, fit.phases, fit.log_gains[:, fit.model.main_sensor]
    is_troubled = running_mean(fit.misfits * fit.trust, -_SPAN, 1) > tuning.TROUBLE[0]
    is_troubled |= running_mean(1 - fit.probabilities.max(axis=1), -_SPAN, 1) > tuning.TROUBLE[1]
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
    steady = _steady_from(fit, trace, anchor)
    later, usual = steady[anchor:], steady[:anchor].row(trace).reshape(-1, trace.sensors).mean(axis=0)

    def tried(jump: _Jump) -> tuple[float, int, _Jump, Fit]:
        """What the jump adds to the log-likelihood at its best place, and that place."""
        jumped = _jumped(later, trace, jump, usual, min(max(trouble - anchor, 0), len(later) - _LEAST_AFTER))
        # Another phase moves a spike to another symbol or out of sight, so no one symbol may decide.
        leads = np.clip(jumped.log_likelihoods - later.log_likelihoods, -_MOST_LEAD, _MOST_LEAD) * (later.trust > 0.1)
        added = np.cumsum(leads[::-1])[::-1] - leads[-1] * bool(jump.shift)
        place = int(added[: 1 - _LEAST_AFTER].argmax())
        # Another gain means other noise too, which would suit any quiet or noisy stretch. So pulses must show it.
        is_shown = not jump.growth or (added[place] > 0 and _shows_pulses(jumped[place:], trace))
        # A step in the baseline leaves a spike, which a sensor's slow recovery does not.
        is_shown &= not jump.rises or later.misfits[max(0, place - 3) : place + 4].max() > 3 * tuning.POOR_FIT
        return float(added[place]) if is_shown else -np.inf, place, jump, jumped

    best = max(map(tried, _simple_jumps()), key=lambda trial: trial[0])
    if best[0] > tuning.LEAST_EVIDENCE:
        _, place, _, jumped = max([best, *map(tried, _joined_jumps(best[2]))], key=lambda trial: trial[0])
        rival = steady[: anchor + place] + jumped[place:]
    elif steady.log_likelihoods @ fit.trust > fit.log_likelihoods @ fit.trust - fit.curves_price:
        rival = steady  # The curves may have followed something that has since turned out to be a fault.
    else:
        return fit
    rival.follow(trace, rival.row(trace))
    return max(fit[:], rival, key=lambda candidate: _settled(candidate, trace))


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
    steady = _steady_from(fit, trace, first)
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


def _simple_jumps() -> Iterator[_Jump]:
    yield _Jump(rises=True)
    yield from (_Jump(shift=shift) for shift in _SHIFTS if shift)
    yield from (_Jump(growth=growth, rises=rises) for growth in _GROWTHS for rises in (False, True))


def _joined_jumps(jump: _Jump) -> Iterator[_Jump]:
    """The best simple jump together with one of the other kind."""
    if jump.shift:
        return (jump._replace(growth=growth) for growth in _GROWTHS)
    return (jump._replace(shift=shift) for shift in _SHIFTS[1::2] if shift)


def _jumped(steady: Fit, trace: Trace, jump: _Jump, usual: Floats, settled: int) -> Fit:
    jumped = steady[:]
    jumped.starts += jump.shift * jumped.period
    jumped.log_gains += jump.growth
    row = jumped.row(trace)
    if jump.rises:
        samples = row.reshape(-1, trace.sensors)
        rise = samples[tuning.ORDER + settled * jumped.model.width // trace.sensors :].mean(axis=0) - usual
        jumped.baselines += rise * np.exp(jumped.log_gains)
        samples -= rise
    jumped.expect(row)
    return jumped


def _shows_pulses(fit: Fit, trace: Trace) -> bool:
    """Whether the symbols explain the whitened samples better than Gaussian noise of any mean and variance does."""
    whitened, log_likelihoods = fit.model.whitened(fit.row(trace)).whitened, fit.scaled_log_likelihoods
    return bool(log_likelihoods.mean() > -(np.log(whitened.var(axis=0) + 1e-12) + 1).sum() / 2 + 1 / len(fit))


def _settled(fit: Fit, trace: Trace) -> float:
    """Let the curves settle, and give the evidence that results."""
    fit.follow(trace, fit.row(trace))
    fit.follow(trace, fit.row(trace))
    evidence = fit.log_likelihoods @ (fit.trust > 0.1) - fit.curves_price
    fit.expect(fit.row(trace))
    return float(evidence)
