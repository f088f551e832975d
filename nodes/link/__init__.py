"""The physical link: as receivers assume it, as it really is, and where its model is a poor one."""

from nodes.link.assumed import Link
from nodes.link.true import TrueLink

__all__ = ["Link", "TrueLink"]
