"""Swapping the detector of a decoding between two of its steps."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from nodes.errors import InputError
from pipeline.jobs.decode.request import Request
from pipeline.jobs.decode.session import Session, Watcher
from tests.support import ROOT

CONFIGS = ROOT / "configs"
GIVEN = {"period": 1.0, "preamble": str(CONFIGS / "testbed.preamble"), "truth": str(CONFIGS / "testbed.bits")}


def decoded_with_swaps(tmp_path, first, *receivers):
    """A log that grows, with the swaps made once half of it is decided. Gives the summary and their answers."""
    lines, log = (CONFIGS / "testbed.csv").read_text().splitlines(keepends=True), tmp_path / "log.csv"
    log.write_text("".join(lines[:900]))
    session = Session(Request(str(log), reading={"follow": True}, detector=first, is_steered=True, **GIVEN))
    bits, halfway, all_read = [], threading.Event(), threading.Event()

    def on_step(source):
        if len("".join(bits)) > 140:
            halfway.set()
        if source["readings"] == len(lines) - 2:
            all_read.set()

    def steer():
        halfway.wait()
        answers = [pool.submit(session.handle.swap, "detector", receiver) for receiver in receivers]
        answers = [answer.exception() or answer.result() for answer in answers]
        with log.open("a") as file:
            file.writelines(lines[900:])
        return answers

    with ThreadPoolExecutor(2) as pool, session.handle:
        steering = pool.submit(steer)
        try:
            summary = session.run(Watcher(all_read.is_set, on_step=on_step, on_bits=bits.append))
        finally:
            halfway.set()
    return summary, steering.result()


def test_every_bit_is_decided_once_and_a_refused_swap_changes_nothing(tmp_path):
    summary, answers = decoded_with_swaps(tmp_path, "dfe", "mlsd:delay=60", "nosuch", "dfsd:lambda=0", "fse")
    assert [isinstance(answer, InputError) for answer in answers] == [False, True, True, False]
    assert 140 < answers[0]["index"] <= answers[3]["index"] < 180
    assert (summary["bits"], summary["errors"], summary["compared"]) == (312, 0, 240)
    assert (summary["detector"], summary["verdict"]) == ("dfe then mlsd then fse", "good")


def test_the_verdict_weighs_the_receiver_that_was_swapped_in(tmp_path):
    summary, _ = decoded_with_swaps(tmp_path, "mlsd", "adaptive")
    assert summary["ber"] > 0.02
    assert summary["verdict"] != "good"
    assert summary["estimated_ber"] == pytest.approx(summary["ber"], rel=0.2)
