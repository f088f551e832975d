"""The fewest molecules with which each receiver reaches an error rate: by theory, or where that fails by simulation.

The searches vary a pulse's strength, a multiple of the link's own, which also serves a link given by its taps.
"""

import math
from typing import Any, Literal, NamedTuple

from nodes.dsp.models import CountModel
from nodes.dsp.theory.exact import exact_rate
from nodes.errors import InputError
from nodes.limits import MAX_MEAN_COUNT
from nodes.receivers.equalizer import Equalizer
from nodes.receivers.linear import Linear
from nodes.receivers.sequence import Dfsd, Mlsd
from nodes.settings import SettingError
from pipeline.config.receivers import receiver_tables
from pipeline.config.registry import PAPER_RECEIVERS
from pipeline.config.schema import Config
from pipeline.jobs.design.search import crossing, signal_to_noise
from pipeline.jobs.design.summary import designed, node_of_type, predicted_for_mlsd
from pipeline.runner.inline import run_inline

LOWEST_TARGET = 1e-100

_THEORY_TOLERANCE = 1e-4
_SIMULATION_TOLERANCE = 0.01
_ERRORS = 200
"""Expected of a simulation at its target. They settle the molecules to a few percent."""
_WORK = 3.4e8
"""Bits of one simulation, times the taps and states that each bit costs: 2e7 bits for dfsd on the paper's link."""
_FEWEST_BITS = 1 << 20


class _Need(NamedTuple):
    strength: float | None
    """None where the target is out of reach."""
    method: Literal["exact", "approximate", "simulated"] | None
    basis: str


def molecules_needed(config: Config, target: float) -> dict[str, dict[str, Any]]:
    """For each of the paper's receivers: `molecules`, their `factor` over the link's, the `method` and its `basis`."""
    if not LOWEST_TARGET <= target < 0.5:
        raise InputError(f"a target error rate must be at least {LOWEST_TARGET:g} and under 0.5, not {target:g}")
    needs = {}
    for receiver in PAPER_RECEIVERS:
        try:
            strength, method, basis = _Study(config, receiver).need(target)
        except SettingError as error:
            strength, method, basis = None, None, error.cause
        molecules = strength * config.link.molecules if strength and config.link.taps is None else None
        needs[receiver] = {"molecules": molecules, "factor": strength, "method": method, "basis": basis}
    return needs


class _Study:
    """One receiver on a link whose pulse is made stronger or weaker."""

    def __init__(self, config: Config, receiver: str) -> None:
        self._config, self._receiver, self._model = config, receiver, config.link.model()
        self._node = designed(config, receiver, self._model)
        room = (MAX_MEAN_COUNT - self._model.noise) / 2  # clear of the limit on counts
        self._limit = max(1.0, room / float(self._model.taps.sum(axis=0).max()))

    def need(self, target: float) -> _Need:
        if isinstance(self._node, Equalizer):
            strength, linear = self._by_theory(target), isinstance(self._node, Linear)
            if strength is None:
                floor = f"the error rate levels off at {self._predicted(self._limit):.2g}"
                return _Need(None, "exact", floor) if linear else _Need(None, "approximate", f"{floor} or so")
            if linear:
                return _Need(strength, "exact", "Poisson counts, all bit patterns")
        simulable = max(target, min(_ERRORS / self._most_bits(), 0.1))
        if target < simulable and isinstance(self._node, Mlsd) and (strength := self._by_theory(target)):
            return _Need(strength, "approximate", "sum over error events")
        return self._by_simulation(target, simulable)

    def _by_simulation(self, target: float, simulable: float) -> _Need:
        """Simulate down to the rate that time allows, and go on from there as the nearest theory does."""
        guide = self._by_theory(simulable)
        bits = int(max(_ERRORS / simulable, min(_FEWEST_BITS, self._most_bits())))
        strength = crossing(
            lambda strength: self._simulated(strength, bits), simulable, guide or 1, self._limit, _SIMULATION_TOLERANCE
        )
        if strength is None:
            return _Need(None, "simulated", f"the error rate levels off above {simulable:.2g}")
        if simulable == target:
            return _Need(strength, "simulated", f"{bits:,} bits a trial")
        if guide and (further := self._by_theory(target)):
            strength *= further / guide
        else:
            strength *= signal_to_noise(target) / signal_to_noise(simulable)
        return _Need(strength, "approximate", f"simulated at {simulable:.1e}, then extrapolated")

    def _by_theory(self, target: float) -> float | None:
        try:
            return crossing(self._predicted, target, 1, self._limit, _THEORY_TOLERANCE)
        except SettingError:  # there is no prediction for mlsd
            return None

    def _predicted(self, strength: float) -> float:
        """Exact for a linear receiver. Wrong decisions fed back put dfe above this, and dfsd above that of mlsd."""
        model = CountModel(strength * self._model.taps, self._model.noise)
        node = designed(self._config, self._receiver, model)
        if isinstance(node, Equalizer):
            return exact_rate(model, node.filter, node.thresholds)
        return predicted_for_mlsd(self._config, model)

    def _most_bits(self) -> float:
        node, states = self._node, 2
        if isinstance(node, Dfsd | Mlsd):
            spanned = min(node.assumed.memory, node.settings.state_memory if isinstance(node, Dfsd) else math.inf)
            states = 2 ** (int(spanned) - 1)
        return _WORK / (self._model.taps.size + states)

    def _simulated(self, strength: float, bits: int) -> float:
        """Through the nodes of a real run. No errors count as half of one."""
        config, name = self._config, node_of_type(self._config, self._receiver)
        nodes = {
            "tx": {"type": "transmitter", "bits": bits},
            "channel": {"type": "channel", "input": "tx"},
            "sampler": {"type": "sampler", "input": "channel"},
            **receiver_tables(
                config.registry, self._receiver, "detector", "sampler", config.nodes[name].settings if name else {}
            ),
            "meter": {"type": "ber_meter", "input": "detector", "reference": "tx"},
        }
        link = {"taps": (strength * self._model.taps).tolist(), "noise": self._model.noise}
        errors: int = run_inline(Config.from_dict({"link": link, "nodes": nodes})).results["detector"]["errors"]
        return max(errors, 0.5) / bits
