"""Run by the system's Python: reads a job as JSON, and prints the seconds that one GNU Radio block takes over it.

The source and the sink have threads of their own, so the block under test has a core to itself.
"""

import json
import sys
import time

from gnuradio import blocks, digital, filter, gr, trellis

_TRACEBACK = 1000


def viterbi(means: list[list[float]], levels: int) -> gr.basic_block:
    """Branch `levels * state + symbol` shifts the symbol into the state, and expects `means[branch]`."""
    branches, states = range(len(means)), len(means) // levels
    register = trellis.fsm(levels, states, len(means), [branch % states for branch in branches], list(branches))
    expected = [mean for row in means for mean in row]
    return trellis.viterbi_combined_fb(register, _TRACEBACK, -1, -1, len(means[0]), expected, digital.TRELLIS_EUCLIDEAN)


def main() -> None:
    job = json.load(sys.stdin)
    source = blocks.vector_source_f([count for row in job["samples"] for count in row], repeat=True)
    if "means" in job:
        block, size = viterbi(job["means"], job["levels"]), gr.sizeof_char
    else:
        block, size = filter.fir_filter_fff(len(job["samples"][0]), job["taps"]), gr.sizeof_float
    graph = gr.top_block()
    graph.connect(source, block, blocks.head(size, job["symbols"]), blocks.null_sink(size))
    began = time.perf_counter()
    graph.run()
    print(time.perf_counter() - began)


if __name__ == "__main__":
    main()
