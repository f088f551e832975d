"""A dry run of a config: every node is designed for its input, and nothing is started."""

from collections.abc import Collection
from typing import Any

from nodes.base import Node, Receiver, Sink, Source
from nodes.errors import InputError
from nodes.feeding import Feeder
from nodes.ports import VARIES, Rate, checked_rate
from nodes.settings import SettingError
from nodes.stream import Kind, Stream
from pipeline.config.external import External
from pipeline.config.receivers import receiver_head
from pipeline.config.schema import Config

_READINGS_IN_BLOCK = 1 << 19
"""Larger blocks cost less for each item, and take more memory."""

_MISSING_STEP = {
    ("bits", "trace"): "channel",
    ("trace", "samples"): "sampler",
    ("samples", "soft"): "fse or dfe",
    ("samples", "bits"): "detector",
    ("samples", "llr"): "map",
    ("soft", "bits"): "threshold",
    ("llr", "bits"): "threshold",
    ("bits", "messages"): "packer or deframer",
    ("messages", "bits"): "framer",
}


class Plan:
    """`local` names the nodes to be run here; the files and devices of others are not ours to check."""

    def __init__(self, config: Config, local: Collection[str] | None = None) -> None:
        if not config.nodes:
            raise InputError(f"{config.origin}: nodes: there are none; `molstream init` gives a config to start from")
        self.config = config
        self.local = [name for name in config.nodes if local is None or name in local]
        self.nodes: dict[str, Node] = {name: config.build(name) for name in config.nodes}
        self.streams: dict[str, Stream] = {}
        """Each node's output, except downstream of something that cannot be seen from here."""
        self._predictions: dict[tuple[str, bool], float | None] = {}
        for name in config.nodes:
            with config.blame(f"nodes.{name}"):
                self._check_kinds(name)
                self._describe(name)
        self._check_outputs()
        self._check_true_link()

    def gives(self, name: str) -> Kind | None:
        node = self.nodes[name]
        if isinstance(node, External):
            return node.settings.gives
        return self.streams[name].kind if node.gives and name in self.streams else node.gives

    def symbol_clock(self, name: str) -> str:
        """The node whose numbering of symbols this one keeps: a source, or the last node to change their number."""
        inputs = self.config.nodes[name].inputs
        return self.symbol_clock(inputs[0]) if inputs and self.symbol_rate(name) == Rate() else name

    def symbol_rate(self, name: str) -> Rate | None:
        """A node's symbols out for symbols in, or None if that varies. A trace's readings are not symbols."""
        rate = checked_rate(self.nodes[name].item_rate)
        if rate == VARIES:
            return None
        on_trace = "trace" in map(self.gives, (name, *self.config.nodes[name].inputs))
        return rate if isinstance(rate, Rate) and not on_trace else Rate()

    def predicted(self, name: str, exact: bool = False) -> float | None:
        """The error rate that theory expects of this node's decisions, where the channel is known and fixed.

        For a linear receiver it is the paper's Gaussian value; with `exact` it is the true one, and None for others.
        """
        if (name, exact) not in self._predictions:
            self._predictions[name, exact] = self._predict(name, exact)
        return self._predictions[name, exact]

    def best_prediction(self, name: str) -> float | None:
        exact = self.predicted(name, exact=True)
        return self.predicted(name) if exact is None else exact

    def obstacle(self, name: str) -> str | None:
        """Why no error rate is predicted for this node's decisions, where something breaks the theory's assumptions."""
        truth = self.streams[name].truth if name in self.streams else None
        if truth and truth.obstacle:
            return truth.obstacle
        if not truth or not truth.counts:
            return "the samples are not those of a simulated link"
        return self.wrong_reference(name)

    def wrong_reference(self, name: str) -> str | None:
        """The same, where a meter compares this node with other bits than were sent."""
        sender = name
        while inputs := self.config.nodes[sender].inputs:
            sender = inputs[0]
        for meter in map(self.config.nodes.__getitem__, self.config.consumers(name)):
            if name in meter.inputs and meter.reference and self._sent_by(meter.reference) != self._sent_by(sender):
                return f"it is compared with {meter.reference!r}, and not with its own transmitter"
        return None

    def _sent_by(self, name: str) -> tuple[type, dict[str, Any]]:
        """What settles a source's bits. A second transmitter may stand in for the first, as on another host."""
        return type(self.nodes[name]), self.nodes[name].settings.model_dump(exclude={"bits", "rate"})

    def caveats(self) -> dict[str, str]:
        """Those of all its nodes, by topic."""
        return {topic: text for name in self.streams for topic, text in self.nodes[name].caveats().items()}

    def _predict(self, name: str, exact: bool) -> float | None:
        head = receiver_head(self.config, name)
        receiver = self.nodes[head] if head in self.streams else None
        if not isinstance(receiver, Receiver) or self.obstacle(name):
            return None
        predict = receiver.predict_exact if exact else receiver.predict
        return predict(self.config.nodes[name].settings.get("threshold") if head != name else None)

    @property
    def block(self) -> int:
        """Items that sources emit at once: fewer where each symbol swells into many readings."""
        traces = [
            s.rate * s.period * s.sensors for s in self.streams.values() if s.kind == "trace" and s.rate and s.period
        ]
        widest = max([1, *traces, *(s.width for s in self.streams.values() if s.kind == "samples")])
        wishes = [node.largest_block for node in self.nodes.values()]
        return max(1, min(self.config.transport.block, int(_READINGS_IN_BLOCK / widest), *wishes))

    def _check_kinds(self, name: str) -> None:
        spec = self.config.nodes[name]
        for port, producer in ((port, producer) for port, names in spec.ports.items() for producer in names):
            kind = self.gives(producer)
            unseen_file = producer not in self.streams and isinstance(self.nodes[producer], Source)
            if port.accepts(kind) or unseen_file:
                continue
            step = next(filter(None, (_MISSING_STEP.get((kind or "", wanted)) for wanted in port.kinds)), None)
            raise SettingError(
                port.name,
                f"{spec.type} takes {' or '.join(port.kinds)}, but {producer!r} gives {kind or 'nothing'}"
                + (f"; put a {step} between them" if step else ""),
            )

    def _check_true_link(self) -> None:
        channels = [node for node in self.nodes.values() if "true_link" in node.Settings.model_fields and node.takes]
        if self.config.to_dict().get("true_link") and not channels:
            raise InputError(f"{self.config.origin}: true_link: has no effect, since none of the nodes is a channel")

    def _check_outputs(self) -> None:
        sinks = {name: node for name in self.local if isinstance(node := self.nodes[name], Sink) and node.paths()}
        if not sinks:
            return
        from nodes.formats.overlap import require_unused  # brings in the readers, which a simulation does without

        in_use = list(self.config.plugins)
        for name in set(self.local) - set(sinks):
            in_use += self.config.nodes[name].files
        for name, sink in sinks.items():
            with self.config.blame(f"nodes.{name}"):
                for path in sink.paths():
                    require_unused(path, in_use)
            in_use += sink.paths()

    def _describe(self, name: str) -> None:
        node, spec = self.nodes[name], self.config.nodes[name]
        if isinstance(node, External):
            return
        if self.streams.keys() >= set(spec.producers):
            try:
                self.streams[name] = Feeder(node).describe(spec.by_port(self.streams))
            except InputError:
                if spec.inputs or name in self.local:
                    raise
        if name in self.local:
            node.check()
