"""Ports, rates, marks and kinds, and that `check_node` notices a node that gets them wrong."""

import numpy as np
import pytest

from molstream import InputError, Mark, Node, Port, Rate, Stream, check_node, run_node
from nodes.feeding import Feeder
from nodes.stream import Block
from pipeline.config.plan import Plan
from pipeline.config.schema import Config
from pipeline.transport import wire
from pipeline.transport.outbox import Outbox
from tests.pipeline.launcher.declaring import Fold, Hamming, Sieve, Unhamming

BITS = np.random.default_rng(1).integers(0, 2, 20_000).astype(np.uint8)
MARKS = [Mark(index, "here", {"was": index}) for index in (0, 7, 8, 599, 14_999, 15_000, 19_999)]


class Pairs(Node):
    takes, gives, item_rate = ("bits",), "bits", Rate(gives=3, takes=2)

    def process(self, block):
        pairs = block.reshape(-1, 2)
        return np.column_stack([pairs, pairs[:, 0] ^ pairs[:, 1]]).ravel()


class Late(Node):
    takes, gives, delay = ("bits",), "bits", 5

    def reset(self, start):
        self.held = BITS[:0]

    def process(self, block):
        bits = np.concatenate([self.held, block])
        self.held = bits[-5:]
        return bits[:-5]

    def flush(self):
        return self.held


class Ones(Node):
    takes, gives, item_rate = ("bits",), "bits", "varies"

    def process(self, block):
        return block[block == 1]


class Total(Node):
    input_ports, gives = (Port("input", "bits", many=True), Port("bias", "soft", optional=True)), "soft"

    def process(self, streams, bias):
        return np.sum(streams, axis=0) + (0.0 if bias is None else bias)


@pytest.mark.parametrize(
    ("kind", "place"),
    [(Pairs, lambda index: index // 2 * 3), (Late, lambda index: index), (Ones, lambda index: BITS[:index].sum())],
)
def test_a_mark_stays_with_its_item(kind, place):
    bits = np.append(BITS, np.uint8([1, 1]))
    check_node(kind, Stream("bits"), bits, marks=MARKS)
    assert list(run_node(kind(), Stream("bits"), bits, MARKS).marks) == [
        m._replace(index=place(m.index)) for m in MARKS
    ]


def test_a_rate_scales_the_length_and_a_broken_last_group_is_reported():
    feeder = Feeder(Pairs())
    assert feeder.node.open(Stream("bits", length=5)).length == 6
    (block,) = feeder.push(Block(0, BITS[:5], feeder.node.input))
    assert (block.end, feeder.report()) == (6, {"left_over": 1})


def test_ports_take_lists_and_a_short_stream_goes_on_as_zeros():
    total = check_node(Total, Stream("bits"), {"input": [BITS, BITS[:1000]]}, marks=MARKS)
    assert np.array_equal(total, np.concatenate([2 * BITS[:1000], BITS[1000:]]))
    streams = {"input": Stream("bits"), "bias": Stream("soft")}
    output = run_node(Total(), streams, {"input": [BITS[:2]], "bias": np.array([0.5, 2])}, MARKS[:1])
    assert (output.stream.kind, list(output.data - BITS[:2]), output.marks) == ("soft", [0.5, 2], (MARKS[0],))


def test_a_code_of_four_for_seven_with_a_delay_corrects_an_error_in_each_word():
    coded = check_node(Hamming, Stream("bits"), BITS, marks=MARKS)
    assert np.array_equal(check_node(Unhamming, Stream("bits"), coded ^ (np.arange(len(coded)) % 8 == 0)), BITS)


def test_several_ports_take_whole_groups_even_where_one_ends_within_a_group():
    folded = check_node(Fold, Stream("bits"), {"parts": [BITS[:-2], BITS[:1001]]}, marks=MARKS[:-1])
    expected = np.concatenate([np.zeros(1001, np.uint8), BITS[1001:-2]]).reshape(-1, 3).sum(axis=1) % 2
    assert np.array_equal(folded, expected)
    lengths = {"parts": {"short": Stream("bits", length=4), "long": Stream("bits", length=9)}}
    assert Feeder(Fold()).describe(lengths).length == 3


class RunningParity(Pairs):
    def reset(self, start):
        self.ones = 0

    def process(self, block):
        parity = (self.ones + np.cumsum(block)[1::2]) % 2
        self.ones += int(block.sum())
        return parity.repeat(3)

    def snapshot(self):
        return {"ones": self.ones}

    def restore(self, state):
        self.ones = state["ones"]


def test_a_snapshot_holds_the_start_of_a_group_and_the_marks_that_wait_for_it():
    check_node(RunningParity, Stream("bits"), BITS[:12], marks=[Mark(8, "here", {})])  # it restarts after 9 items
    check_node(Sieve, Stream("bits"), BITS, marks=MARKS)


@pytest.mark.parametrize(
    ("stream", "data", "complaint"),
    [
        (Stream("trace"), {"input": [BITS]}, "takes bits as input, not trace"),
        (Stream("bits"), {"input": [BITS], "bais": BITS}, "did you mean 'bias'"),
    ],
)
def test_the_wrong_input_for_a_port_is_named(stream, data, complaint):
    with pytest.raises(InputError, match=complaint):
        run_node(Total(), stream, data)


@pytest.mark.parametrize("rate", ["vary", (3, 1), Rate(1, 0), Rate(1.5, 1)])
def test_a_mistaken_rate_is_named(rate):
    with pytest.raises(InputError, match="item_rate must be"):
        run_node(type("Mistaken", (Pairs,), {"item_rate": rate})(), Stream("bits", length=4), BITS[:4])


class Older(Node):
    """Written before nodes could declare anything: it makes its own blocks, and has its own use for some names."""

    takes, gives, item_rate = ("bits",), "bits", 9600.0

    def reset(self, start):
        self.fixed_rate, self.input_ports, self.input_streams = True, ["COM3"], 1

    def add_mark(self):
        raise NotImplementedError

    def feed(self, block):
        self.index = block.end
        return [Block(block.start, block.data ^ self.input_streams, self.output)]


def test_an_older_node_keeps_its_own_names_and_passes_marks_on():
    assert np.array_equal(check_node(Older, Stream("bits"), BITS, marks=MARKS), 1 - BITS)
    assert list(run_node(Older(), Stream("bits"), BITS, MARKS).marks) == MARKS


class Forgetful(Sieve):
    def snapshot(self):
        return None


@pytest.mark.parametrize("length", range(100, 108))
def test_a_varying_rate_with_one_bit_of_state_and_no_snapshot_is_noticed(length):
    with pytest.raises(AssertionError, match="does it need a snapshot"):
        check_node(lambda: Forgetful(every=2), Stream("bits"), BITS[:length])


class Undeclared(Pairs):
    item_rate = None

    def process(self, block):
        return np.repeat(block, 3)


class MarksEachBlock(Node):
    takes, gives = ("bits",), "bits"

    def process(self, block):
        self.add_mark(self.index, "block")
        return block


class CountsMarks(Node):
    takes, gives = ("bits",), "bits"

    def reset(self, start):
        self.count = 0

    def on_mark(self, mark):
        self.count += 1
        self.add_mark(mark.index, "counted", count=self.count)

    def process(self, block):
        return block


@pytest.mark.parametrize(
    ("kind", "complaint"),
    [
        (Undeclared, "item_rate declared"),
        (MarksEachBlock, "change the marks"),
        (CountsMarks, "restart changes the marks"),
    ],
)
def test_check_node_names_the_fault(kind, complaint):
    with pytest.raises(AssertionError, match=complaint):
        check_node(kind, Stream("bits"), BITS, marks=MARKS)


@pytest.mark.parametrize("value", [float("nan"), object(), b"raw", "x" * 20_000])
def test_a_mark_holds_only_what_survives_every_trip(value):
    with pytest.raises(InputError, match="the mark 'bad'"):
        Mark.checked(0, "bad", {"value": value})


def test_any_number_of_marks_crosses_the_wire():
    marks = [Mark.checked(np.int64(index), "m", {"pair": (np.float32(0.5), "é")}) for index in range(1000)]
    outbox = Outbox(10)
    outbox.add(Block(0, BITS[:1000], Stream("bits")).with_marks(marks))
    messages = [wire.decode(wire.encode_block(block, described=False)) for block in outbox.between(0, 1000)]
    arrived = [wire.decode_block(message, Stream("bits")).marks for message in messages]
    assert [mark for part in arrived for mark in part] == marks[10:]
    assert max(map(len, arrived)) == wire.MAX_MARKS


@pytest.mark.parametrize(
    "marks", [b'[{"index": 2, "name": "m"}]', b"[[0]]", b'[{"index": 0}]', b"{", "[]", b"[" * 9999]
)
def test_malformed_marks_are_refused(marks):
    with pytest.raises(wire.WireError, match="marks"):
        wire.decode_block({"start": 0, "dtype": "u1", "data": b"\0\1", "marks": marks}, Stream("bits"))


def test_ratios_pass_for_soft_values_but_not_the_other_way(tmp_path):
    plain = Stream("llr", threshold=0.0).to_plain()
    assert (plain["kind"], Stream.from_plain(plain).kind) == ("soft", "llr")
    (tmp_path / "mine.py").write_text(
        "from molstream import Node\n"
        "class Old(Node): name, takes, gives = 'old', ('soft',), 'soft'\n"
        "class New(Node): name, takes, gives = 'new', ('llr',), 'llr'\n"
    )

    def planned(receiver, follower):
        tables = Config.load("fse", [f"equalizer.type={receiver}"], [tmp_path / "mine.py"]).to_dict()
        tables["nodes"]["mine"] = {"type": follower, "input": "equalizer"}
        return Plan(Config.from_dict(tables)).nodes["mine"].input.kind

    assert (planned("map", "old"), planned("map", "new")) == ("soft", "llr")
    with pytest.raises(InputError, match="new takes llr, but 'equalizer' gives soft"):
        planned("fse", "new")


def test_a_mark_that_comes_by_two_branches_is_passed_on_once():
    stream, feeder = Stream("bits"), Feeder(Total())
    feeder.node.open(feeder.describe({"input": {"left": stream, "right": stream}, "bias": {}}))
    block = Block(0, BITS[:4], stream).with_marks([Mark(1, "here", {})])
    output = feeder.push_ports({"input": {"left": block, "right": block}, "bias": {}})
    assert [mark for part in output for mark in part.marks] == list(block.marks)
