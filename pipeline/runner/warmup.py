"""Loading or compiling nodes' kernels ahead of need, by running throw-away copies on silence."""

from collections.abc import Iterable, Mapping

import numpy as np

from nodes.stream import Block, Stream
from pipeline.config.schema import Config
from pipeline.runner.driver import Driver
from pipeline.runner.outcome import Failure

_ITEMS = 128


def silence(stream: Stream, dtype: str | None = None) -> Block:
    count = 1 if stream.kind == "messages" else _ITEMS  # even an empty message becomes a frame of 192 symbols
    data = np.zeros((count, *stream.item_shape), dtype or stream.empty().dtype)
    if stream.timed:
        data[:, 0] = np.arange(_ITEMS) * (stream.period or 1.0)
    return Block(0, data, stream)


def warm_up(config: Config, names: Iterable[str], known: Mapping[str, Block]) -> Failure | None:
    """Run each of `names` on its producer's output, or on the block that `known` holds for that producer.

    Returns the first failure. It need not mean a fault: a front end, for one, may refuse silence.
    """
    outputs, failure = dict(known), None
    for name in names:
        spec = config.nodes[name]
        if spec.kind.gives and spec.inputs and outputs.keys() >= set(spec.producers):
            count = min(len(outputs[producer].data) for producer in spec.producers)
            blocks = {producer: _as_off_the_wire(outputs[producer], count) for producer in spec.producers}
            try:
                driver = Driver(config, name, tapped=False)
                driver.describe({producer: block.stream for producer, block in blocks.items()})
                driver.open()
                for producer, block in blocks.items():
                    driver.queues[producer].append(block)
                if given := driver.step(count) + driver.feeder.finish():
                    outputs[name] = given[0]
            except Exception as error:
                failure = failure or Failure.of(name, error)
    return failure


def _as_off_the_wire(block: Block, count: int) -> Block:
    """Its first items, read-only, which numba counts as another type."""
    data = block.data[:count]
    return Block(0, np.frombuffer(data.tobytes(), data.dtype).reshape(data.shape), block.stream)
