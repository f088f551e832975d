"""The fewest molecules with which each receiver reaches an error rate: by theory, or where that fails by simulation.

The searches vary a pulse's strength, a multiple of the link's own, which also serves a link given by its taps.
"""

from typing import Any, Literal, NamedTuple

from nodes.limits import MAX_MEAN_COUNT
from nodes.receivers.equalizer import Equalizer
from nodes.receivers.linear import Linear
from nodes.receivers.sequence import SequenceDetector
from nodes.settings import SettingError
from pipeline.config.receivers import receiver_tables
from pipeline.config.registry import PAPER_RECEIVERS
from pipeline.config.schema import Config
from pipeline.jobs.design.receiver import ReceiverChoice
from pipeline.jobs.design.search import crossing, require_target, signal_to_noise
from pipeline.jobs.design.simulation import Simulation
from pipeline.runner.inline import run_inline

_THEORY_TOLERANCE = 1e-4
_SIMULATION_TOLERANCE = 0.01
"""Of the molecules, relative. A finer one takes more trials, whose own scatter would hide the gain."""
_ERRORS = 200
"""Errors expected of a simulation at its target. They settle the molecules to a few percent; more take longer."""
_WORK = 3.4e8
"""Symbols of one simulation, times the taps and states that each costs: 2e7 symbols for dfsd on the paper's link.
More lets simulation take the place of theory at lower rates, and takes longer."""
_FEWEST_BITS = 1 << 20
"""Bits of a simulation at a high error rate. They take a moment, and settle the molecules to 1% or better."""


class _Need(NamedTuple):
    strength: float | None
    """None where the target is out of reach."""
    method: Literal["exact", "approximate", "simulated"] | None
    basis: str


def molecules_needed(config: Config, target: float) -> dict[str, dict[str, Any]]:
    """For each of the paper's receivers: `molecules`, their `factor` over the link's, the `method` and its `basis`."""
    require_target(target)
    needs = {}
    for receiver in PAPER_RECEIVERS:
        try:
            strength, method, basis = _StrengthSearch(config, receiver).need(target)
        except SettingError as error:
            strength, method, basis = None, None, error.cause
        molecules = strength * config.link.molecules if strength and not config.link.table_key else None
        needs[receiver] = {"molecules": molecules, "factor": strength, "method": method, "basis": basis}
    return needs


class _StrengthSearch:
    """One receiver on a link whose pulse is made stronger or weaker."""

    def __init__(self, config: Config, receiver: str) -> None:
        self._config, self._choice, self._model = config, ReceiverChoice.of(config, receiver), config.link.model()
        self._node = self._choice.designed(self._model)
        simulation = Simulation(config)
        if simulation.truth.counts is None:
            raise SettingError("", f"{simulation.truth.obstacle}; find it with a sweep")
        largest = max(self._model.largest_mean, simulation.truth.counts.largest_mean)
        self._limit = max(1.0, MAX_MEAN_COUNT / 2 / largest)  # This stays clear of the limit on counts.

    def need(self, target: float) -> _Need:
        of_levels = not self._model.alphabet.own_responses  # Otherwise an equalizer has no theory.
        strength, linear = self._by_theory(target), of_levels and isinstance(self._node, Linear)
        if strength is None and of_levels and isinstance(self._node, Equalizer):
            floor = f"the error rate levels off at {self._predicted(self._limit):.2g}"
            return _Need(None, "exact", floor) if linear else _Need(None, "approximate", f"{floor} or so")
        if linear:
            return _Need(strength, "exact", "Poisson counts, all bit patterns")
        simulable = max(target, min(_ERRORS / self._most_bits(), 0.1))
        if target < simulable and strength:
            is_dfe = isinstance(self._node, Equalizer)
            basis = "exact rate with error propagation" if is_dfe else "sum over error events"
            return _Need(strength, "approximate", basis)
        return self._by_simulation(target, simulable, strength or 1)

    def _by_simulation(self, target: float, simulable: float, start: float) -> _Need:
        """Simulate down to the rate that time allows, and go on from there as a Gaussian channel would."""
        bits = int(max(_ERRORS / simulable, min(_FEWEST_BITS, self._most_bits())))
        strength = crossing(
            lambda strength: self._simulated(strength, bits), simulable, start, self._limit, _SIMULATION_TOLERANCE
        )
        if strength is None:
            return _Need(None, "simulated", f"the error rate levels off above {simulable:.2g}")
        if simulable == target:
            return _Need(strength, "simulated", f"{bits:,} bits a trial")
        strength *= signal_to_noise(target) / signal_to_noise(simulable)
        return _Need(strength, "approximate", f"simulated at {simulable:.1e}, then extrapolated")

    def _by_theory(self, target: float) -> float | None:
        try:
            return crossing(self._predicted, target, 1, self._limit, _THEORY_TOLERANCE)
        except SettingError:  # there is no prediction for these settings
            return None

    def _predicted(self, strength: float) -> float:
        simulation = Simulation(self._config, strength)
        return self._choice.error_rate(simulation.model, simulation.truth)

    def _most_bits(self) -> float:
        node, alphabet = self._node, self._model.alphabet
        states: int = alphabet.size ** (node.state_memory - 1) if isinstance(node, SequenceDetector) else 2
        return alphabet.bits_per_symbol * _WORK / (self._model.taps.size + states)

    def _simulated(self, strength: float, bits: int) -> float:
        """Through the nodes of a real run. No errors count as half of one."""
        config, choice, simulation = self._config, self._choice, Simulation(self._config, strength)
        nodes = {
            "tx": {"type": "transmitter", "bits": bits},
            "channel": {"type": "channel", "input": "tx"} | simulation.settings,
            "sampler": {"type": "sampler", "input": "channel"},
            **receiver_tables(config.registry, choice.name, "detector", "sampler", choice.settings),
            "meter": {"type": "ber_meter", "input": "detector", "reference": "tx"},
        }
        errors: int = run_inline(Config.from_dict(simulation.tables | {"nodes": nodes})).results["detector"]["errors"]
        return max(errors, 0.5) / bits
