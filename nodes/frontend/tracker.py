"""The tracker: finds a transmission, learns and follows its channel, and describes that to the receivers after it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from nodes.base import State
from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Array, Bits
from nodes.dsp.coding.frame import PREAMBLE as FRAME_PREAMBLE
from nodes.dsp.estimation.follower import Follower, Release
from nodes.dsp.estimation.model.counts import CountFollower
from nodes.dsp.estimation.model.patterns import as_sent, with_idle
from nodes.dsp.estimation.reception import WHOLE, Plan, Reception
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.estimation.tuning import ORDER
from nodes.dsp.models import ChannelModel, CountModel, SensorModel
from nodes.dsp.pulse import pulses
from nodes.errors import InputError
from nodes.formats.bits import bits_from
from nodes.frontend.counting import Grid, poisson_grid
from nodes.frontend.keying import KeyingSettings, require_telling, usual_memory
from nodes.frontend.listening import Listener
from nodes.frontend.packets import doubt_mark, end_mark, start_mark
from nodes.frontend.readings import Intake, as_counts
from nodes.frontend.stamps import Spreader
from nodes.frontend.state import restored, saved
from nodes.frontend.synchronizer import PREAMBLE
from nodes.limits import MAX_LEARNT_MEMORY, MAX_SAMPLES_PER_SYMBOL
from nodes.link.keying import require_few_samples
from nodes.settings import SettingError
from nodes.stream import Block, Mark, Stream

Pieces = Iterable[tuple[Array, ChannelModel]]

LIVE_DELAY = 6
"""Symbols. With 5 more in the detector, a bit is out within 12. More would decide a weak signal slightly better."""


class Tracker(Listener):
    """Finds a transmission in a trace, learns its channel, and follows that and the clock. Any receiver can come next.

    It marks each packet, its verdict and its doubtful stretches. It also takes a sampler's counts, which must begin
    with the preamble, and then only learns their channel.
    """

    class Settings(KeyingSettings):
        delay: int | None = Field(None, ge=2, le=WHOLE)
        """Symbols that it may hold back once it has locked. More decode better. Left out or 4096, it is 4096 for a
        file and 6 for a live input."""
        packets: bool = False
        """Give every packet in the input, one after another. Each is followed by symbols that belong to none."""
        length: int | None = Field(None, ge=1)
        """Bits in a packet, its preamble included. Left out, a packet ends at the next preamble or a long silence."""
        frames: bool = False
        """Give the frames of `send` as packets. It knows their preamble, and ends each where its header says."""
        memory: int | None = Field(None, ge=1, le=MAX_LEARNT_MEMORY)
        """L: symbol intervals of the response to learn. Left out, it is as many as the input's model has, or 5."""
        samples_per_symbol: int | None = Field(None, ge=1, le=MAX_SAMPLES_PER_SYMBOL)
        """M, for each sensor: 2, or one for each position. Counts stay as many a symbol as they are."""
        training: Literal["all", "preamble"] = "all"
        """The symbols from which the channel is learnt. With "preamble", no receiver gains from the tracker's own
        decisions on the payload, except through the clock, the gain and the baseline."""
        response: list[float] | None = None
        """The sensor's response to one full pulse, from its arrival on, if that was measured before. A short message
        then needs no preamble."""
        response_step: float | None = Field(None, gt=0)
        """Seconds between those values."""
        counts: bool | None = None
        """Whether a trace is Poisson counts, a whole number a symbol. Left out, their scatter tells."""

    name = "tracker"
    takes = ("trace", "samples")
    gives = "samples"
    settings: Settings
    _model: ChannelModel | None = None

    def design(self, stream: Stream) -> Stream:
        settings, alphabet = self.settings, self.settings.alphabet(stream)
        read_in = with_idle(alphabet) if stream.kind == "trace" else alphabet
        most = int(MAX_LEARNT_MEMORY / math.log2(read_in.size))
        memory = settings.memory or min(stream.model.memory if stream.model else usual_memory(alphabet), most)
        if memory > most:
            raise SettingError("memory", f"cannot exceed {most} with {alphabet.size} levels")
        if settings.frames and alphabet.own_responses:
            raise SettingError("frames", "are sent with two levels, and not by positions or species")
        if settings.frames:
            self.preamble = bits_from(FRAME_PREAMBLE)
        per_symbol = settings.samples_per_symbol or settings.positions or 2
        require_few_samples(per_symbol, stream.sensors)
        goal = self.goal(stream, read_in, memory, per_symbol)
        if settings.response and (alphabet.own_responses or stream.sensors > 1):
            raise SettingError("response", "is that of one sensor to levels; leave it out, and give a preamble")
        goal = replace(goal, learns=settings.training == "all", response=self._response(goal.period))
        if not goal.response or stream.kind == "samples":
            self._require_enough(stream, goal.preamble, alphabet, memory)
        length = settings.length and math.ceil(settings.length / alphabet.bits_per_symbol)
        delay = settings.delay or WHOLE
        delay = LIVE_DELAY if stream.live and delay == WHOLE else delay
        self.plan = Plan(goal, delay, settings.packets or settings.frames, length, settings.frames)
        self.delay = len(goal.preamble) if stream.kind == "samples" else self.plan.wait + WHOLE
        model = self._model or self._placeholder(stream)
        period = None if math.isnan(goal.period) else goal.period
        length = stream.length if stream.kind == "samples" else None
        described = Stream("samples", width=model.width, period=period, length=length, model=model, live=stream.live)
        return described.but(levels=alphabet.size, sensors=stream.sensors)

    def _response(self, period: float) -> Trace | None:
        values, step = self.settings.response, self.settings.response_step
        if values is None:
            return None
        if step is None or math.isnan(period):
            raise SettingError("response", "needs response_step and period too")
        if not (np.isfinite(values).all() and np.any(values)):
            raise SettingError("response", "must be finite, and not all zero")
        return Trace(step * np.arange(len(values), dtype=float), np.array(values, float)[:, None])

    def _require_enough(self, stream: Stream, preamble: Bits, alphabet: Alphabet, memory: int) -> None:
        if stream.kind == "samples" and self.settings.counts is False:
            raise SettingError("counts", "a sensor is followed on its trace; give the tracker that, and no samples")
        if (stream.kind == "samples" or self.settings.training == "preamble") and len(preamble) < 3 * memory:
            raise SettingError("preamble", f"{len(self.preamble)} bits are too short to learn a memory of {memory}")
        if self.settings.counts and stream.kind == "trace" and (alphabet.own_responses or stream.sensors > 1):
            raise SettingError("counts", "are found only in one sensor's levels; put a sampler before the tracker")
        require_telling(self.preamble, alphabet)

    def _placeholder(self, stream: Stream) -> ChannelModel:
        """For receivers to be checked against. No sample goes out with it."""
        goal, alphabet, sensors = self.plan.goal, as_sent(self.plan.goal.alphabet), stream.sensors
        row = np.ones(stream.width if stream.kind == "samples" else goal.per_symbol * sensors)
        taps = np.zeros((goal.memory, *[alphabet.size] * alphabet.own_responses, len(row)))
        taps[0] = 1
        if stream.kind == "samples":
            return CountModel(taps, 1.0, alphabet=alphabet, sensors=sensors)
        predictor = np.zeros((len(row), ORDER * sensors))
        return SensorModel(taps, 0 * row, row, 0 * taps, predictor, alphabet=alphabet, sensors=sensors)

    def reset(self, start: int) -> None:
        if start:
            raise InputError("a tracker must see its input from the beginning")
        self.intake, self.reception, self._early = Intake(), Reception(), np.empty((0, self.input.width), np.uint8)
        self._spreader = Spreader()
        self._counter: CountFollower | None = None
        self._grid: Grid | None = None

    def on_mark(self, mark: Mark) -> None:
        if mark.name == PREAMBLE and mark.values.get("bits") and self.settings.preamble is None:
            self.preamble = bits_from(mark.values["bits"])
            self.describe(self.input)
        elif self.input.kind == "samples":
            self.add_mark(mark.index, mark.name, **mark.values)
        elif mark.name != PREAMBLE:
            super().on_mark(mark)

    def feed(self, block: Block) -> list[Block]:
        if block.stream is not self.input:
            self.describe(block.stream)
        return [out for samples in self._follow(block.data, ended=False) for out in self.emit(samples)]

    def finish(self) -> list[Block]:
        return [out for samples in self._follow(self.input.empty(), ended=True) for out in self.emit(samples)]

    def process(self, block: Array) -> Array:
        """For use by hand: `output` then has the last model only, where `feed` gives each piece its own."""
        parts = list(self._follow(block, ended=False))
        return np.concatenate(parts) if parts else self.output.empty()

    def flush(self) -> Array:
        parts = list(self._follow(self.input.empty(), ended=True))
        return np.concatenate(parts) if parts else self.output.empty()

    def report(self) -> dict[str, Any]:
        """Of the latest transmission. `period` is its mean, and `score` the log-likelihood ratio against noise."""
        report = self.intake.report() | ({"model": "counts"} if self._counter else {})
        if self.input.kind == "trace":
            report |= (
                {"found": self.reception.found}
                if self.reception.found
                else {"found": 0, "reason": self.why_not_found()}
            )
            report |= self._state()
        if follower := self.reception.follower:
            opening, verdict = follower.opening, follower.review.verdict()
            report = {"model": "sensor"} | report
            report |= {"start": opening.start, "period": follower.mean_period, "score": opening.evidence}
            report |= {"gain": opening.gain, "polarity_seen": opening.polarity_seen, "repeat": follower.repeat}
            report |= {"verdict": verdict.grade, "reason": verdict.reason, "estimated_ber": verdict.estimated_ber}
            report |= {"doubts": [doubt.to_plain() for doubt in verdict.doubts], "doubtful": follower.review.disturbed}
            report |= {"preamble": "".join(map(str, self.plan.goal.alphabet.to_bits(opening.preamble)))}
            report |= {"notes": [*self._spreader.notes, *follower.review.notes]}
            if self.plan.packets and not follower.offset:
                report["provisional"] = self._provisional(follower)
        return report

    def _provisional(self, follower: Follower) -> dict[str, Any]:
        """A packet is held back until it is whole. Meanwhile a viewer is shown the tracker's own decisions."""
        payload = follower.fit.symbols[len(follower.opening.preamble) : follower.count - self.plan.lookahead]
        model, bits = follower.fit.model.linear_part(follower.scales), self.plan.goal.alphabet.to_bits(payload)
        response = pulses(model, 8)[0, ..., follower.fit.model.main_sensor]
        return {"bits": "".join(map(str, bits)), "response": response.tolist()}

    def _state(self) -> dict[str, str]:
        if self.reception.follower and not self.reception.is_over:
            return {"state": "locked", "why": "It is following a transmission."}
        if self.reception.found:
            return {"state": "idle", "why": "The last transmission has ended."}
        why = f"No transmission has been found yet. That takes at least {self.plan.wait} of its symbols."
        return {"state": "searching", "why": why}

    def snapshot(self) -> State:
        parts = {"intake": self.intake, "reception": self.reception, "early": self._early, "grid": self._grid}
        parts["spreader"] = self._spreader
        counter = self._counter.snapshot() if self._counter else None
        return {name: saved(part) for name, part in parts.items()} | {"counter": counter, "preamble": self.preamble}

    def restore(self, state: State) -> None:
        self.intake, self.reception = restored(Intake, state["intake"]), restored(Reception, state["reception"])
        self._early, self._grid, self.preamble = state["early"], restored(Grid | None, state["grid"]), state["preamble"]
        self._spreader = restored(Spreader, state["spreader"])
        self._counter = CountFollower.restore(state["counter"], self.plan.goal.alphabet) if state["counter"] else None
        self.describe(self.input)

    def _follow(self, block: Array, ended: bool) -> Iterator[Array]:
        """The next samples, in pieces. While each is in hand, `output` describes it."""
        pieces = self._from_counts(block, ended) if self.input.kind == "samples" else self._from_trace(block, ended)
        for samples, model in pieces:
            if model is not self._model:
                self._model = model
                self.output = self.output.but(width=model.width, model=model)
            yield samples

    def _from_trace(self, block: Array, ended: bool) -> Pieces:
        for release in self.listen(self._spreader.take(block, ended) if self.input.timed else block, ended):
            self._mark(release)
            if not release.first and self.reception.found == 1:
                self._look_for_counts(release)
            if self._grid and self._counter:
                yield from self._counted(self._grid.cut(self.reception.trace, release.starts))
            else:
                yield from release.pieces

    def _mark(self, release: Release) -> None:
        opening, origin = release.opening, self.index - release.first
        marks = [doubt_mark(origin, doubt) for doubt in release.doubts]
        if not release.first:
            marks.insert(0, start_mark(origin, opening.start, opening.period, opening.gain, len(opening.preamble)))
        if release.ending:
            marks.append(end_mark(origin + release.ending[0] - 1, release.ending[1]))
        for mark in marks:
            self.add_mark(mark.index, mark.name, **mark.values)

    def _look_for_counts(self, release: Release) -> None:
        goal, wanted, trace = self.plan.goal, self.settings.counts, self.reception.trace
        if wanted is False or self.plan.packets or goal.alphabet.size > 2 or trace.sensors > 1:
            return
        symbols = release.symbols.astype(np.uint8)
        self._grid = poisson_grid(trace, release.starts, symbols, goal.memory, sure=bool(wanted))
        if self._grid:
            counts = Grid(**vars(self._grid)).cut(trace, release.starts)
            trained = len(symbols) if goal.learns else len(goal.preamble)
            self._counter = CountFollower.learn(counts[:trained], symbols[:trained], goal.memory, goal.alphabet)
        elif wanted:
            raise SettingError(
                "counts", "the readings are not whole numbers, evenly spaced and a whole number a symbol"
            )

    def _from_counts(self, block: Array, ended: bool) -> Pieces:
        goal = self.plan.goal
        first, preamble = (self.index + len(self._early)) * self.input.width, goal.preamble
        counts = block if block.dtype.kind == "u" else as_counts(block.ravel(), first).reshape(block.shape)
        if not self._counter:
            self._early = np.concatenate((self._early, counts)) if len(self._early) else counts
            if len(self._early) < len(preamble):
                if ended and len(self._early):
                    raise InputError(
                        f"the input ends after {len(self._early)} symbols, within the preamble of {len(preamble)}"
                    )
                return []
            counts, self._early = self._early, self._early[:0].copy()
            known, sensors = counts[: len(preamble)], self.input.sensors
            self._counter = CountFollower.learn(known, preamble, goal.memory, goal.alphabet, sensors)
        return self._counted(counts)

    def _counted(self, counts: Array) -> Pieces:
        assert self._counter is not None
        return self._counter.follow(counts) if self.plan.goal.learns else [(counts, self._counter.model)]
