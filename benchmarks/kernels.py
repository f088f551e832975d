"""Million symbols a second through one node on one core, on the paper's link with default settings."""

from functools import partial

import molstream
from benchmarks.peers import libraries
from benchmarks.report import Target, ratios
from benchmarks.timing import Trial, interleaved, speed
from benchmarks.workload import Workload, node_trial
from nodes.channels.poisson import Channel
from nodes.receivers.dfe import Dfe
from nodes.receivers.linear import Fse
from nodes.receivers.sequence import Dfsd, Mlsd

PAIRS = [
    ("mlsd", "GNU Radio Viterbi, 16 states", Target(25)),
    ("mlsd", "hmmlearn PoissonHMM", None),
    ("dfsd", "GNU Radio Viterbi, 2 states", Target(6)),
    ("mlsd, 4 levels", "GNU Radio Viterbi, 256 states", Target(5)),
    ("mlsd, 4 positions", "mlsd, 4 levels", Target(0.5)),
    ("molstream.detect with mlsd", "GNU Radio Viterbi, 16 states", Target(15)),
    ("dfsd, L = 10", "mlsd, L = 10", Target(10)),
    ("fse", "GNU Radio FIR", Target(5)),
    ("dfe", "GNU Radio FIR", Target(2)),
    ("channel", "numpy Poisson", Target(20)),
]


def measure(rounds: int) -> str:
    paper, long, levels = Workload(), Workload(memory=10), Workload(molecules=100_000, levels=4)
    trials = {
        "mlsd": node_trial(Mlsd(), paper.samples),
        "GNU Radio Viterbi, 16 states": libraries.gnuradio_viterbi(paper, memory=5),
        "molstream.detect with mlsd": _detect_trial(paper),
        "hmmlearn PoissonHMM": libraries.hmmlearn_viterbi(paper),
        "dfsd": node_trial(Dfsd(), paper.samples),
        "GNU Radio Viterbi, 2 states": libraries.gnuradio_viterbi(paper, memory=2),
        "mlsd, 4 levels": node_trial(Mlsd(), levels.samples),
        "GNU Radio Viterbi, 256 states": libraries.gnuradio_viterbi(levels, memory=5),
        "mlsd, 4 positions": node_trial(Mlsd(), Workload(molecules=100_000, positions=4).samples),
        "dfsd, L = 10": node_trial(Dfsd(), long.samples),
        "mlsd, L = 10": node_trial(Mlsd(), long.samples),
        "fse": node_trial(Fse(), paper.samples),
        "GNU Radio FIR": libraries.gnuradio_fir(paper),
        "dfe": node_trial(Dfe(), paper.samples),
        "channel": node_trial(Channel(), paper.bits),
        "numpy Poisson": libraries.numpy_poisson(paper),
    }
    return ratios(interleaved(trials, rounds), "M/s", PAIRS)


def _detect_trial(work: Workload, symbols: int = 20_000_000) -> Trial:
    """On the int64 counts that `molstream.simulate` gives, with their checking."""
    detect = partial(molstream.detect, molstream.simulate(work.link, symbols).samples, work.link, "mlsd")
    detect()  # compiles
    return partial(speed, detect, symbols)
