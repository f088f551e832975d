"""Finding a lone pulse, or a train of them. They carry no symbols, so the front end's search has nothing to go by."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import find_peaks, peak_widths

from nodes.dsp.arrays import Floats
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.measuring.noise import roughness
from nodes.dsp.measuring.releases import Releases

_CLEAR = 40.0
"""The trace is smoothed until its range is so many standard deviations of the noise, if it can be."""
_PROMINENT = 9.0
"""In those standard deviations: the least prominence of a pulse. Noise alone reaches about 8 in a long trace."""
_ALIKE = 1.7
"""The factor within which the heights of a train's pulses agree, and their widths."""
_APART = 2.5
"""In widths: the least distance from a lone pulse to the next that is half as high."""
_MOST_PULSES = 200


class Peak(NamedTuple):
    foot: float
    """When it begins to rise."""
    rise: float
    """When it has risen half way."""
    width: float
    height: float
    is_from_rest: bool


class Train(NamedTuple):
    releases: Releases
    is_all: bool
    """Its pulses are few, and fill most of the time in which anything happens. Otherwise they may be a message's."""


def lone_pulses(trace: Trace) -> Train | None:
    """The longest run of like pulses that each begin at rest, and end before the next."""
    peaks = _peaks(trace)
    lone = [peak for peak in peaks if peak.is_from_rest and not any(_crowds(other, peak) for other in peaks)]
    if not lone:
        return None
    usual = max(lone, key=lambda peak: sum(other.height for other in lone if _are_alike(peak, other)))
    large = [peak for peak in peaks if peak.height > usual.height / _ALIKE]
    runs: list[list[Peak]] = [[]]
    for peak in large:
        if peak in lone and _are_alike(peak, usual):
            runs[-1].append(peak)
        else:
            runs.append([])
    run = max(runs, key=len)[:_MOST_PULSES]
    before, after = large[: large.index(run[0])], large[large.index(run[-1]) + 1 :]
    lead = 1.25 * float(np.median([peak.rise - peak.foot for peak in run])) + trace.usual_step()
    times = np.array([peak.rise - lead for peak in run])
    first = (before[-1].rise + 3 * times[0]) / 4 if before else trace.start
    near = trace.around(first, after[0].foot - lead if after else trace.end)
    # The response must have died away before the next pulse, where the baseline is seen.
    span = 0.9 * float(np.median(np.diff(times))) if len(run) > 1 else near.end - times[0]
    knots = np.unique([near.start, *times[1:], near.end]) if len(run) > 1 else times
    notes = (f"Only {near.start:.4g} to {near.end:.4g} s was measured, since other pulses lie beyond.",)
    releases = Releases(
        near, times, np.ones(len(run)), span, lead + 1.5 * usual.width, knots, None, notes * bool(before or after)
    )
    covered = run[-1].rise - run[0].rise >= (large[-1].rise - large[0].rise) / 2
    return Train(releases, covered and len(run) < 16)


def _crowds(other: Peak, peak: Peak) -> bool:
    return other is not peak and other.height > peak.height / 2 and abs(other.rise - peak.rise) < _APART * peak.width


def _are_alike(one: Peak, other: Peak) -> bool:
    return all(1 / _ALIKE < ratio < _ALIKE for ratio in (one.height / other.height, one.width / other.width))


def _peaks(trace: Trace) -> list[Peak]:
    """Those that stand out from the noise, on the side to which the trace moves furthest from its beginning."""
    values, noise = _smoothed(trace.values[:, 0])
    values = values - np.median(values[: max(3, len(values) // 100)])
    values *= np.sign(values[np.abs(values).argmax()])
    # The recording may end before the last pulse has faded, so it is taken to end at rest.
    padded = np.append(values, min(0, values[-1]))
    least = max(_PROMINENT * noise, 0.1 * values.max(), 1e-300)
    tops, found = find_peaks(padded, prominence=least)
    heights, bases = found["prominences"], (found["left_bases"], found["right_bases"])
    _, _, rises, falls = peak_widths(padded, tops, 0.5, (heights, *bases))
    peaks, numbers = [], np.arange(len(values))
    for top, height, rise, fall in zip(tops, heights, rises, falls, strict=True):
        # It begins where it first stands out from the readings just before its rise.
        reach = max(4, 3 * round(top - rise))
        earlier = values[max(0, int(rise) - reach) : int(rise) + 1]
        rest = float(np.quantile(earlier, 0.2))
        foot = int(rise) - int(np.argmax(earlier[::-1] <= rest + max(noise, 0.02 * height)))
        foot_time, rise_time, fall_time = np.interp([foot, rise, fall], numbers, trace.times).tolist()
        has_fallen = values[top] - values[top:].min() > height / 2
        is_from_rest = has_fallen and foot > 0 and abs(values[top] - rest - height) < 0.3 * height and rest < height
        peaks.append(Peak(foot_time, rise_time, max(fall_time - rise_time, 1e-300), height, is_from_rest))
    return peaks


def _smoothed(values: Floats) -> tuple[Floats, float]:
    """Without lone spikes, and with the standard deviation of the noise that is left."""
    values, width = median_filter(values, 3, mode="nearest"), 1
    noise = 1.5 * roughness(values[::2])
    smooth = values
    while np.ptp(smooth) < _CLEAR * noise and 64 * width < len(values):
        wider = uniform_filter1d(values, 2 * width + 1, mode="nearest")
        if np.ptp(wider) < 0.75 * np.ptp(smooth) or np.ptp(wider) < 0.6 * np.ptp(values):  # It flattens the pulses.
            break
        width, smooth = 2 * width + 1, wider
        noise = roughness(smooth[::width])
    return smooth, noise
