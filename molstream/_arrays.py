"""The nodes, driven by hand on numpy arrays."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nodes.base import NOTHING, Node, Receiver
from nodes.channels.poisson import Channel
from nodes.dsp.arrays import Array, Bits
from nodes.dsp.narrowing import narrowed_counts
from nodes.dsp.scale import scale_mismatch
from nodes.dsp.statistics import Tally
from nodes.errors import InputError
from nodes.frontend.sampler import Sampler
from nodes.limits import WARMUP
from nodes.link import Link
from nodes.receivers.threshold import Threshold
from nodes.receivers.trellis import TrellisReceiver
from nodes.sources.transmitter import Transmitter
from nodes.stream import Block, Stream
from nodes.testing import check_node, joined
from pipeline.config.receivers import parse_receiver
from pipeline.config.registry import Registry

_PIECE = 1 << 17
"""Symbols detected at once. More fall out of the processor's cache between steps; fewer cost more calls."""


class Simulation(NamedTuple):
    bits: Bits
    samples: Array
    """Counts, in one row of M for each symbol. With Q levels, a symbol carries log2 Q bits.
    With several sensors the shape is symbols by samples by sensors."""


def simulate(
    link: Link, bits: float | ArrayLike, seed: int = 1, *, true_link: Mapping[str, Any] | Link | None = None
) -> Simulation:
    """Send bits over a link, and return them with the counts that arrive, as `(bits, samples)`.

    `bits` is a number of random bits, or the bits themselves. `samples` has one row of M counts for each symbol. A
    config gives the same counts if its transmitter has this `seed` and its channel has `seed + 1`. `true_link` holds
    the keys in which the channel differs from `link`, as a config's `[true_link]` does.

    Examples:
        >>> bits, samples = simulate(Link(noise=0, taps=[[1000, 0]]), [0, 1, 0])
        >>> samples > 900
        array([[False, False],
               [ True, False],
               [False, False]])
    """
    alphabet = _checked(link).alphabet
    changes = true_link.model_dump(exclude_unset=True) if isinstance(true_link, Link) else true_link or {}
    if np.ndim(bits) or isinstance(bits, str):
        sent = alphabet.to_symbols(_as_bits(bits, "bits"))
    else:
        transmitter = Transmitter(link=link, true_link=changes, bits=np.asarray(bits).item(), seed=seed)
        length = transmitter.open(NOTHING).length or 0
        sent = read if (read := transmitter.read(length)) is not None else NOTHING.empty()
    channel = Channel(link=link, true_link=changes, seed=seed + 1)
    trace = _through(channel, Block(0, sent, Stream("bits", levels=alphabet.size)))
    # Signed and wide, since the narrow unsigned counts of a stream wrap round in a user's subtraction.
    samples = _through(Sampler(link=link), trace).data.astype(np.int64)
    shape = (link.width, link.sensors) if link.sensors > 1 else (link.width,)
    return Simulation(alphabet.to_bits(sent), samples.reshape(-1, *shape))


def detect(
    samples: ArrayLike, link: Link, receiver: str | type[Receiver] = "mlsd", *, soft: bool = False, **settings: Any
) -> Array:
    """Decide the bits from counts of molecules over a known link. For a sensor's readings, use `decode`.

    `samples` has one row of M counts for each symbol, or all the counts in one row. NaN marks a missing count.
    With several sensors it has a last axis for them.
    `receiver` is a name, such as "fse" or "fse:span=2", or a class of your own, and `settings` are its settings. With
    `soft`, a receiver that has soft values gives those. With Q levels there are log2 Q bits for each row of counts;
    `link.alphabet.to_symbols` turns them into level numbers. It warns if the samples' scale cannot fit the link.

    Examples:
        >>> link = Link(taps=[[20, 30], [10, 5]])
        >>> detect([[22, 27], [12, 4], [19, 33], [35, 38]], link, "dfe", feedback=1)
        array([1, 0, 1, 1], dtype=uint8)
    """
    node = _receiver(receiver, link, settings)
    # The trellis is fastest on bytes. A user's receiver gets room for its own arithmetic.
    pieces = _sampled(samples, link, (np.uint8, np.uint32) if isinstance(node, TrellisReceiver) else (np.uint32,))
    counts = next(pieces)
    output = _through(node, counts, pieces)
    if soft and node.gives == "bits":
        raise InputError(f"{node.name} gives decisions, and no soft values")
    if cause := scale_mismatch(counts.data, link.model()):
        advice = "detect needs molecule counts on that link; for a sensor's readings, such as volts, use decode"
        warnings.warn(f"{cause}: {advice}", stacklevel=2)
    if soft:
        return output.data
    return link.alphabet.to_bits((output if node.gives == "bits" else _through(Threshold(), output)).data)


def count_errors(sent: ArrayLike, decided: ArrayLike) -> Tally:
    """Compare two rows of bits. The result has `bits`, `errors`, `rate` and a 95% `interval()` that allows for bursts.

    Examples:
        >>> tally = count_errors([0, 1, 1, 0], [0, 1, 0, 0])
        >>> tally.errors, tally.rate
        (1, 0.25)
    """
    ours, theirs = _as_bits(sent, "sent"), _as_bits(decided, "decided")
    if len(ours) != len(theirs):
        raise InputError(f"{len(ours):,} bits were sent, but {len(theirs):,} decided")
    tally = Tally()
    tally.count(ours, theirs)
    return tally


def check_detector(receiver: str | type[Receiver], link: Link | None = None, **settings: Any) -> None:
    """Run `check_node` on a receiver with simulated counts. It raises AssertionError if the receiver fails.

    Examples:
        >>> check_detector("dfe", feedback=2)
    """
    link = link or Link.parse({})
    (block,) = _sampled(simulate(link, 3 * WARMUP * link.alphabet.bits_per_symbol).samples, link)
    output = check_node(lambda: _receiver(receiver, link, settings), block.stream, block.data)
    node, highest = _receiver(receiver, link, settings), link.alphabet.size - 1
    if (output.ndim != 1 and node.gives != "llr" and not (node.gives == "soft" and link.alphabet.own_responses)) or (
        node.gives == "bits" and output.max() > highest
    ):
        values = "0 and 1" if highest == 1 else f"0 to {highest}"
        raise AssertionError(f"a receiver must give one value a symbol, and a detector only {values}")


def _receiver(receiver: str | type[Receiver], link: Link, settings: dict[str, Any]) -> Receiver:
    name, written = parse_receiver(receiver)
    kind = Registry().find_receiver(name) if isinstance(receiver, str) else receiver
    return kind(**written | settings, **({"link": link} if "link" in kind.Settings.model_fields else {}))


def _checked(link: Link) -> Link:
    if not isinstance(link, Link):
        raise InputError(f"link must be a molstream.Link, not {link!r:.60}")
    return link


def _through(node: Node, first: Block, rest: Iterable[Block] = ()) -> Block:
    node.open(first.stream)
    given = [output for block in chain([first], rest) for output in node.feed(block)]
    return Block(0, joined(given + node.finish(), node.output), node.output)


def _sampled(samples: ArrayLike, link: Link, types: tuple[type, ...] = ()) -> Iterator[Block]:
    """At least one block, even of no samples."""
    counts, width, sensors = np.asarray(samples), _checked(link).width, link.sensors
    if counts.dtype.kind not in "uif":
        raise InputError(f"samples must be numbers, not {counts.dtype}")
    shapes = [(width, sensors), *([(sensors,), (width * sensors,)] if sensors > 1 else [(), (width,)])]
    if counts.shape[1:] not in shapes or counts.size % (width * sensors):
        each = f" from each of {sensors} sensors" * (sensors > 1)
        raise InputError(
            f"the link has {width} samples a symbol{each}, which does not fit samples of shape {counts.shape}"
        )
    sampler, counts = Sampler(link=link), counts.ravel()
    stream, row = sampler.open(Stream("trace", sensors=sensors)), width * sensors
    for at in range(0, counts.size or 1, _PIECE * row):
        piece = narrowed_counts(counts[at : at + _PIECE * row], types)
        yield Block(at // row, sampler.process(piece.reshape(-1, sensors)), stream)


def _as_bits(values: ArrayLike, name: str) -> Bits:
    array = np.asarray(values)
    if array.ndim != 1 or array.dtype.kind not in "buif" or not ((array == 0) | (array == 1)).all():
        raise InputError(f"{name} must be one row of the numbers 0 and 1")
    return array.astype(np.uint8)
