"""The base classes of all nodes."""

from nodes.base.node import Node, State, attach_marks, fixed_rate, zeros
from nodes.base.roles import NOTHING, Detector, Receiver, Sink, Source

__all__ = ["NOTHING", "Detector", "Node", "Receiver", "Sink", "Source", "State", "attach_marks", "fixed_rate", "zeros"]
