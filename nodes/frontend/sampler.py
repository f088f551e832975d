"""The sampler: any trace to M samples a symbol, on a fixed clock."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from nodes.base import Node, State
from nodes.dsp.arrays import Array, Floats
from nodes.dsp.models import ChannelModel, CountModel
from nodes.dsp.pulse import average
from nodes.dsp.truth import Truth
from nodes.errors import InputError
from nodes.frontend.readings import as_counts, require_forward
from nodes.limits import MAX_GAP, MAX_SAMPLES_PER_SYMBOL
from nodes.link import Link
from nodes.link.keying import require_few_samples
from nodes.settings import SettingError
from nodes.stream import Stream

_REACH = 0.75
"""In samples: a count further off than this belongs to another sample."""


class Sampler(Node):
    """Takes M samples a symbol from a trace: sample m of symbol k at offset + (k + (m + 1) / M) * period.

    Reading i of an even trace is at (i + 1) / rate. A trace with neither rate nor times is M readings a symbol.
    Several sensors are sampled at the same times.
    """

    class Settings(Node.Settings):
        link: Link = Field(default_factory=lambda: Link.parse({}))
        offset: float | None = None
        """Seconds from the start of the trace to that of the first symbol. Left out, it is 0, except that of counts
        with times the first is the first sample."""
        period: float | None = Field(None, gt=0)
        """Seconds a symbol, instead of the input's or the link's."""
        samples_per_symbol: int | None = Field(None, ge=1, le=MAX_SAMPLES_PER_SYMBOL)
        """M, instead of the input's or the link's."""
        counts: bool = True
        """The readings are molecule counts. If false they are interpolated, and get no channel model from the link."""

    name = "sampler"
    takes = ("trace",)
    gives = "samples"
    adjustable = ("link",)
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        settings = self.settings
        period = settings.period or stream.period or settings.link.period
        width = settings.samples_per_symbol or (stream.model or settings.link.model()).samples_per_symbol
        self._width, model = width, self._model(stream, width)
        require_few_samples(width, stream.sensors)
        if model and model.sensors != stream.sensors:
            raise InputError(
                f"the link has {model.sensors} sensor{'s' * (model.sensors > 1)}, and the trace has {stream.sensors};"
                " name one column for each (--column A,B)"
            )
        self._counts = isinstance(model, CountModel)
        # Positions on the trace are in seconds if it is timed, and otherwise in readings. `_step` lies between two
        # samples, and `_lead` before the first symbol.
        scale = 1.0 if stream.timed else stream.rate or width / period
        usual = -period / width if stream.timed and self._counts else 0.0
        offset = usual if settings.offset is None else settings.offset
        self._step, self._lead = _snapped(scale * period / width), _snapped(scale * offset)
        if not stream.timed:
            self._require_enough(1, seconds=1 / scale)
        on_readings = not stream.timed and self._step.is_integer() and self._lead.is_integer() and self._lead >= 0
        self._aligned = self._counts and on_readings
        span = self._step * width
        self.delay = max(0, math.ceil(self._lead / span)) + (0 if self._aligned else 1)
        self.delay += 0 if stream.timed or self._aligned else math.ceil(1 / span)
        length = None if stream.timed or stream.length is None else max(0, int((stream.length - self._lead) / span))
        levels = model.alphabet.size if model else stream.levels
        samples = Stream("samples", width * stream.sensors, period=period, length=length, model=model, levels=levels)
        return samples.but(sensors=stream.sensors, live=stream.live)

    def output_truth(self) -> Truth | None:
        stream, truth = self.input, self.input.truth
        if truth is None or truth.obstacle or not (stream.rate and stream.period):
            return super().output_truth()
        if self._step * self._width != _snapped(stream.rate * stream.period):
            return truth.blocked("the sampler's period is not the transmitter's, so its samples drift")
        if not self._step.is_integer():
            return truth.blocked("the channel's readings do not divide evenly among the sampler's samples")
        if not stream.summed and math.isclose(self._lead % 1, 0.5, abs_tol=1e-6):
            return truth.blocked("the sampler's offset lies half way between two readings")
        return truth.sampled(int(self._step), self._rounded_lead, stream.summed)

    @property
    def _rounded_lead(self) -> int:
        """The offset that counts really get, in readings."""
        return math.floor(self._lead) if self.input.summed else math.ceil(self._lead - 0.5)

    def caveats(self) -> dict[str, str]:
        rate = self.input.rate
        if not (self._counts and rate) or (self._lead.is_integer() and self._step.is_integer()):
            return {}
        if self._step.is_integer():
            rounded = f"The offset of {self._lead / rate:.3g} s is rounded to {self._rounded_lead / rate:.3g} s"
        else:
            rounded = "The time of each sample is rounded to that of a count"
        advice = " Raise channel.oversample for finer steps." if self.input.truth else ""
        return {"rounding": f"{rounded}, since counts come only every {1 / rate:.3g} s.{advice}"}

    def _model(self, stream: Stream, width: int) -> ChannelModel | None:
        if stream.model is None and not self.settings.counts:
            return None
        link = self.settings.link
        if stream.model is None and not link.table_key and width != link.samples_per_symbol:
            return link.changed({"samples_per_symbol": width}).model()
        model = stream.model or link.model()
        if model.samples_per_symbol == width:
            return model
        stride, rest = divmod(model.samples_per_symbol, width)
        if rest or not isinstance(model, CountModel):
            cause = f"is {width}, but the channel's model has {model.samples_per_symbol}"
            raise SettingError("samples_per_symbol", cause)
        rows = model.taps.shape[:-1]
        groups = model.taps.reshape(*rows, width, stride, model.sensors)
        taps = groups.sum(axis=-2) if stream.summed else groups[..., -1, :].copy()
        noise = model.noise * (stride if stream.summed else 1)
        return dataclasses.replace(model, taps=taps.reshape(*rows, -1), noise=noise)

    def change(self, values: Mapping[str, Any]) -> None:
        settings, revision, clock = self.settings, self.revision, (self._step, self._lead, self.output.width)
        super().change(values)
        if self.input.model is not None:  # the change arrives with the stream, which has counted it already
            self.revision = revision
        elif clock != (self._step, self._lead, self.output.width):
            self.settings, self.revision = settings, revision
            self.describe(self.input)
            raise SettingError("link", "the period and samples_per_symbol of a recording cannot change during a run")
        self.describe(self.input)

    def rewind(self, index: int) -> int:
        return int(self._lead + index * self._step * self._width) if self._aligned and index else 0

    def reset(self, start: int) -> None:
        self._taken, self._missing, self._left_over = start, 0, 0
        sensors = self.input.sensors
        self._held: Array = np.empty((0, sensors), np.uint8) if self._aligned else np.empty((0, 1 + sensors))
        if start and self.input.timed:
            raise InputError("a sampler cannot join a timed trace half way")
        self.index = max(0, math.ceil((start - self._lead) / (self._step * self._width))) if start else 0
        self._skip = max(0, int(self._lead + self.index * self._step * self._width) - start)

    def process(self, block: Array) -> Array:
        first, self._taken = self._taken, self._taken + len(block)
        values = self.input.readings(block)
        if self._aligned:
            return self._regroup(self._whole(values, first))
        if self._counts:
            as_counts(values, first)
        positions = block[:, 0] if self.input.timed else np.arange(first + 1.0, self._taken + 1)
        present = np.isfinite(values).all(axis=1)
        self._missing += 0 if self._counts else int((~present).sum())
        readings = np.column_stack((positions, values))[present]
        require_forward(np.concatenate((self._held[-1:, 0], readings[:, 0])), MAX_GAP * self._step)
        self._held = np.concatenate((self._held, readings))
        if self.input.timed and not self.index and len(self._held) > 2:
            self._require_enough(float(np.diff(self._held[:16, 0]).min()), seconds=1)
        return self._resample(slack=0.0)

    def flush(self) -> Array:
        samples = self.output.empty() if self._aligned else self._resample(slack=self._step / 2)
        end = self._lead + (self.index + len(samples)) * self._width * self._step
        self._left_over = len(self._held) if self._aligned else int((self._held[:, 0] > end + self._step / 2).sum())
        return samples

    def report(self) -> dict[str, Any]:
        """`left_over` counts the readings after the last whole symbol."""
        notes = list(self.caveats().values())
        return {"missing": self._missing, "left_over": self._left_over} | ({"notes": notes} if notes else {})

    def snapshot(self) -> State | None:
        return None if self._aligned else {"held": self._held.copy(), "taken": self._taken, "missing": self._missing}

    def restore(self, state: State) -> None:
        self._held, self._taken, self._missing, self._left_over = state["held"], state["taken"], state["missing"], 0

    def _require_enough(self, spacing: float, seconds: float) -> None:
        """Counts cannot be interpolated. `spacing` is between two readings, in units that last `seconds` each."""
        if self._counts and spacing > 1.5 * self._step:
            raise InputError(
                f"the counts come every {spacing * seconds:g} s, not every {self._step * seconds:g} s as on the link;"
                " give the right period, or read the counts without times or rate (--time-column 0)"
            )

    def _whole(self, values: Array, first: int) -> Array:
        """Counts in an unsigned type. A missing one becomes the average count, which favours neither bit."""
        if values.dtype.kind == "u" and values.itemsize <= 4:
            return values
        counts, missing = as_counts(values, first), np.isnan(values)
        stride = int(self._step)
        rows, sensors = np.nonzero(missing) if missing.any() else np.empty((2, 0), int)
        phases = (first + rows - int(self._lead)) // stride % self._width
        counts[rows, sensors] = np.rint(self._average()[phases, sensors] / (stride if self.input.summed else 1))
        self._missing += len(rows)
        return counts

    def _average(self) -> Floats:
        """By sample and sensor."""
        assert self.output.model is not None
        return average(self.output.model).reshape(self._width, -1)

    def _regroup(self, counts: Array) -> Array:
        counts, self._skip = counts[self._skip :], max(0, self._skip - len(counts))
        if len(self._held):
            counts = np.concatenate((self._held, counts))
        stride = int(self._step)
        used = len(counts) - len(counts) % (stride * self._width)
        self._held = counts[used:].copy()
        groups = counts[:used].reshape(-1, stride, self.input.sensors)
        samples = groups.sum(axis=1, dtype=np.uint32) if self.input.summed and stride > 1 else groups[:, -1]
        return np.ascontiguousarray(samples).reshape(-1, self.output.width)

    def _resample(self, slack: float) -> Array:
        """The symbols that end before the last reading, or no more than `slack` after it."""
        if not len(self._held):
            return self.output.empty()
        positions, values, width = self._held[:, 0], self._held[:, 1:], self._width
        end = max(self.index, math.floor((positions[-1] + slack - self._lead) / (self._step * width)))
        edges = self._lead + self._step * np.arange(self.index * width, end * width + 1)
        # Of readings with one time stamp the first is used: the others may not have arrived yet.
        distinct = np.diff(positions, prepend=-np.inf) > 0
        if not self._counts:
            samples = np.column_stack([np.interp(edges[1:], positions[distinct], own) for own in values[distinct].T])
        elif self.input.summed:
            totals = np.pad(np.cumsum(values, axis=0), ((1, 0), (0, 0)))
            samples = np.diff(totals[np.searchsorted(positions, edges, side="right")], axis=0).astype(np.uint32)
        else:
            samples = self._nearest(edges[1:], positions[distinct], values[distinct])
        self._held = self._held[max(0, np.searchsorted(positions, edges[-1]) - 1) :]
        return np.asarray(samples).reshape(-1, self.output.width)

    def _nearest(self, wanted: Floats, positions: Floats, counts: Floats) -> Array:
        nearest = np.searchsorted((positions[1:] + positions[:-1]) / 2, wanted)
        samples = counts[nearest]
        reach = _REACH * (self._step if self.input.timed else max(self._step, 1))
        missing = np.flatnonzero(np.abs(positions[nearest] - wanted) > reach)
        samples[missing] = np.rint(self._average()[missing % self._width])
        self._missing += len(missing)
        return samples.astype(np.uint32)


def _snapped(value: float) -> float:
    """The whole number that only rounding keeps `value` from being, or else `value`."""
    return float(round(value)) if math.isclose(value, round(value), rel_tol=1e-9) else value
