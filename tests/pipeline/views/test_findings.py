"""What `run` prints of its chain's verdicts, packets and messages."""

import pytest

from tests.support import molstream, molstream_json


@pytest.mark.parametrize("runner", [(), ("--inline",)])
def test_run_gives_the_packet_and_says_for_which_receiver_its_verdict_holds(runner):
    printed = molstream("run", "testbed", "--set", "detector.type=dfsd", *runner).stdout
    assert "detector: packet 1 at 11." in printed
    assert "  Hello from a simulated sensor!\n" in printed
    assert printed.splitlines()[-1].startswith("tracker: verdict good.")
    assert printed.endswith("That holds for mlsd, and dfsd may have made more errors.\n")


def test_every_message_is_printed_once_and_is_in_the_json(tmp_path):
    config = tmp_path / "texts.toml"
    config.write_text(
        f"nodes.tx = {{type = 'text_source', texts = {[str(number) for number in range(300)]}}}\n"
        "nodes.framer = {type = 'framer', input = 'tx'}\nnodes.inbox = {type = 'deframer', input = 'framer'}\n"
    )
    lines = [f"inbox: message {number + 1}: {number}" for number in range(300)]
    assert molstream("run", config).stdout.splitlines()[1:] == [*lines, "inbox: 300 whole, 0 damaged"]
    assert [message["line"] for message in molstream_json("run", config)["messages"]] == list(map(str, range(300)))
