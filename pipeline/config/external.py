"""A place in the graph for a program that is not molstream."""

from nodes.base import Node
from nodes.ports import Port
from nodes.stream import KINDS, Kind


class External(Node):
    """A node that you run yourself, in any language, and that speaks the wire protocol."""

    class Settings(Node.Settings):
        gives: Kind | None = None
        """The kind of stream that it serves at its `endpoint`, if any."""

    name = "external"
    input_ports = (Port("input", KINDS, many=True, optional=True),)
    settings: Settings
