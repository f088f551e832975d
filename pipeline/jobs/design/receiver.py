"""A receiver with its settings, which a design tries on one channel after another."""

from typing import Any, NamedTuple

from nodes.base import Receiver
from nodes.dsp.models import CountModel
from nodes.dsp.truth import Truth
from nodes.receivers.equalizer import Equalizer
from nodes.receivers.sequence import SequenceDetector
from nodes.settings import SettingError
from nodes.stream import Stream
from pipeline.config.receivers import parse_receiver
from pipeline.config.registry import PAPER_RECEIVERS
from pipeline.config.schema import Config


class ReceiverChoice(NamedTuple):
    name: str
    kind: type[Receiver]
    settings: dict[str, Any]
    table: str
    """Where its settings come from, for an error message."""

    @staticmethod
    def of(config: Config, receiver: str | None = None) -> "ReceiverChoice":
        """`receiver` is written as in "fse:span=2". Other settings are those of the config's first node of its type.

        Left out, it is the config's only receiver, or else fse, whose error rate is known exactly.
        """
        if receiver is None:
            types = {spec.type for spec in config.nodes.values()} & set(PAPER_RECEIVERS)
            receiver = types.pop() if len(types) == 1 else "fse"
        name, settings = parse_receiver(receiver)
        node = next((node for node, spec in config.nodes.items() if spec.type == name), None)
        own = config.nodes[node].settings if node else {}
        return ReceiverChoice(
            name, config.registry.find_receiver(name), own | settings, f"nodes.{node}" if node else name
        )

    def with_best_thresholds(self) -> "ReceiverChoice":
        best = {"threshold": "best"} if issubclass(self.kind, Equalizer) else {}
        return self._replace(settings=self.settings | best)

    def designed(self, model: CountModel, truth: Truth | None = None) -> Receiver:
        node = self.kind(**self.settings)
        node.describe(Stream("samples", width=model.width, model=model, truth=truth))
        return node

    def error_rate(self, model: CountModel, truth: Truth | None = None) -> float:
        """The best prediction. Raises SettingError where the receiver cannot take the link, or there is no theory."""
        node = self.designed(model, truth)
        if truth and (obstacle := truth.obstacle or node.theory_obstacle(truth)):
            raise SettingError("", obstacle)
        if isinstance(node, SequenceDetector):
            rate = node.event_sum()
            cause = "theory needs a memory and a delay that span the response, and a lambda that spans its strong part"
        else:
            rate, cause = node.predict_exact(), f"{self.name} has no theory of its error rate"
            rate = node.predict() if rate is None else rate
        if rate is None:
            raise SettingError("", cause)
        return rate
