"""One block of a simulated link, and nodes that are fed it again and again."""

from functools import partial

import numpy as np

from benchmarks.timing import Trial, speed
from nodes.base import NOTHING, Node
from nodes.channels.poisson import Channel
from nodes.dsp.arrays import Floats
from nodes.dsp.randomness import RandomBits
from nodes.frontend.sampler import Sampler
from nodes.link import Link
from nodes.stream import Block
from pipeline.config.tables import Transport

BLOCK = Transport().block


class Workload:
    def __init__(self, symbols: int = BLOCK, **link: int) -> None:
        self.link = Link.parse(link)
        self.model = self.link.model()
        alphabet = self.model.alphabet
        sent = alphabet.to_symbols(RandomBits(1).between(0, symbols * alphabet.bits_per_symbol))
        self.bits = Block(0, sent, NOTHING.but(levels=alphabet.size))
        self.samples = _through(Sampler(), _through(Channel(link=self.link), self.bits))

    def means(self, memory: int) -> Floats:
        """For each pattern of the last `memory` symbols, the latest lowest. Older ones count at their mean."""
        alphabet, taps = self.model.alphabet, self.model.taps
        patterns = np.arange(alphabet.size**memory)[:, None] // alphabet.size ** np.arange(memory) % alphabet.size
        return alphabet.levels[patterns] @ taps[:memory] + alphabet.mean * taps[memory:].sum(axis=0) + self.model.noise


def node_trial(node: Node, block: Block, seconds: float = 0.3) -> Trial:
    """Million symbols a second through `feed`, with read-only input as it comes off the wire."""
    block.data.flags.writeable = False
    _through(node, block)  # compiles
    return partial(speed, partial(node.feed, block), len(block.data), seconds)


def _through(node: Node, block: Block) -> Block:
    node.open(block.stream)
    return node.feed(block)[0]
