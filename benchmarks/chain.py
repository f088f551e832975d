"""Million symbols a second from transmitter to meter with mlsd, in five processes, without start-up."""

from functools import partial

from benchmarks import command
from benchmarks.peers import libraries, relay
from benchmarks.report import Target, ratios
from benchmarks.timing import interleaved
from benchmarks.workload import BLOCK, Workload

_BITS = 2e8

VITERBI = "GNU Radio Viterbi, 16 states, alone"
RELAY = "bare relay, 16-bit counts in blocks of 65,536"
NARROW_RELAY = "bare relay, counts and blocks as in the chain"


def measure(rounds: int) -> str:
    paper = Workload()
    trials = {
        "chain": _chain,
        VITERBI: libraries.gnuradio_viterbi(paper, memory=5),
        RELAY: partial(relay.throughput, _BITS, 1 << 16, 2 * paper.model.width),
        NARROW_RELAY: partial(relay.throughput, _BITS, BLOCK, paper.samples.data[0].nbytes),
    }
    pairs = [("chain", VITERBI, Target(12)), ("chain", RELAY, Target(0.5)), ("chain", NARROW_RELAY, Target(0.5))]
    return ratios(interleaved(trials, rounds), "M/s", pairs)


def _chain() -> float:
    outcome = command.run(*command.chain(_BITS))
    return float(outcome["results"]["detector"]["bits"] / outcome["seconds"] / 1e6)
