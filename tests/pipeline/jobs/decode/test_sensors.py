"""Decoding several sensors together, and symbols with responses of their own."""

import numpy as np
import pytest

import molstream
from nodes.dsp.alphabet import Alphabet
from nodes.errors import InputError
from nodes.frontend.tracker import Tracker
from nodes.stream import Stream
from nodes.testing import check_node
from tests.sensors import bench, chemicals, literal, positioned, probe_and_blank, pulse_train, random_bits
from tests.support import molstream_json

BITS = random_bits(480, seed=21)
KNOWN = {"period": 1, "preamble": BITS[:64], "truth": BITS}
FOURS = Alphabet.uniform(4).to_symbols(BITS)


def drifting(rows):
    """Each sensor's gain swings in its own way."""
    times, sensors = rows[:, :1], np.arange(1, rows.shape[1])
    return np.hstack((times, (rows[:, 1:] - 100) * np.exp(0.4 * np.sin(times / (90 + 50 * sensors)) * (-1) ** sensors)))


def test_a_blank_cancels_a_disturbance_that_hides_the_probe(tmp_path):
    rows = probe_and_blank(BITS, seed=21)
    np.savetxt(log := tmp_path / "log.csv", rows, delimiter=",", header="time,probe,blank", comments="")
    options = "--period", 1, "--preamble", literal(BITS[:32]), "--truth", literal(BITS)
    summary = molstream_json("decode", log, "--column", "probe,blank", *options, "--record", tmp_path / "kept")
    assert (summary["errors"], summary["compared"], summary["verdict"]) == (0, 448, "good")
    assert molstream.decode(tmp_path / "kept.sigmf-meta").errors == 0
    assert molstream.decode(drifting(rows), **KNOWN).errors == 0
    assert molstream.decode(rows[:, [0, 2, 1]], period=1).bits[:400].tolist() == np.trim_zeros(BITS)[:400].tolist()
    with pytest.raises(InputError, match="not found"):
        molstream.decode(rows[:, :2], period=1, preamble=BITS[:32])


def test_a_second_probe_adds_its_signal():
    rows = bench([pulse_train(BITS[:, None])] * 2, noise=0.7, seed=21)
    alone, together = (molstream.decode(rows[:, :end], **KNOWN).errors for end in (2, 3))
    assert together < alone / 3


@pytest.mark.parametrize(
    ("rows", "keying"),
    [
        (chemicals(BITS, seed=21), {"species": 2}),
        (drifting(chemicals(FOURS, 4, seed=21)), {"species": 4}),
        (positioned(FOURS, 4, seed=21), {"positions": 4}),
    ],
    ids=["two chemicals", "four chemicals", "four positions"],
)
def test_symbols_are_learnt_from_the_preamble_and_end_where_the_line_falls_idle(rows, keying):
    decoding = molstream.decode((rows[:, 0], rows[:, 1:]), **KNOWN, **keying)
    assert decoding.bits.tolist() == BITS.tolist() and decoding.verdict == "good"
    assert len(decoding.responses) == max(keying.values()) * (rows.shape[1] - 1)
    assert "Fitted responses" in [axes.get_title(loc) for axes in decoding.plot().axes for loc in ("left", "center")]


def test_packets_of_chemicals_are_told_apart():
    rows = chemicals(BITS[:160], seed=21)
    rows = np.vstack((rows, rows + np.array([rows[-1, 0] + rows[1, 0], 0, 0])))
    packets = molstream.decode(rows, period=1, preamble=BITS[:32], species=2, packets=True).packets
    assert [packet.payload.tolist() for packet in packets] == [BITS[32:160].tolist()] * 2


def test_a_live_tracker_of_chemicals_streams_soundly():
    settings = {"preamble": literal(BITS[:32]), "period": 1, "species": 2, "delay": 6}
    stream = Stream("trace", timed=True, sensors=2)
    assert len(check_node(lambda: Tracker(**settings), stream, chemicals(BITS[:90], seed=21))) == 90


def test_counts_of_several_sensors_decode_over_a_known_link_or_from_a_preamble(tmp_path):
    (link := tmp_path / "link.toml").write_text("[link]\nspecies = 2\ncrosstalk = 0.3\nmolecules = 6e4\n")
    samples = molstream.simulate(molstream.Link(species=2, crosstalk=0.3, molecules=6e4), BITS).samples
    np.savetxt(tmp_path / "counts.csv", samples.reshape(-1, 2), "%d", ",")
    for source in samples, tmp_path / "counts.csv":
        decoding = molstream.decode(source, link=link, truth=BITS)
        assert (decoding.errors, decoding.notes) == (0, [])
    tables = {
        "tx": {"type": "transmitter", "bits": 3000, "preamble": literal(BITS[:128])},
        "channel": {"type": "channel", "input": "tx"},
        "sampler": {"type": "sampler", "input": "channel"},
        "tracker": {"type": "tracker", "input": "sampler", "preamble": literal(BITS[:128])},
        "detector": {"type": "mlsd", "input": "tracker"},
        "meter": {"type": "ber_meter", "input": "detector", "reference": "tx", "skip": 128},
    }
    assert molstream.run({"link": {"species": 2, "molecules": 6e4}, "nodes": tables})["detector"]["errors"] == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"species": 2}, "learnt from a preamble of at least 24 bits"),
        ({"species": 2, "preamble": "0" * 31 + "1"}, "each comes at least 3 times"),
        ({"species": 2, "positions": 2}, "give only one"),
        ({"species": 32}, "--species: there must be 2, 4, 8 or 16"),
    ],
)
def test_what_cannot_be_learnt_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        molstream.decode(chemicals(BITS), period=1, **options)
