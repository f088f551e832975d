"""The commands as a new user meets them."""

import json
import os
import pty
import re
import subprocess
from pathlib import Path

import pytest

from pipeline import __version__
from tests.support import MOLSTREAM, molstream, molstream_json

MARKUP = "[red]<b>x"


def test_version_and_help_load_no_numerical_library():
    assert molstream("--version").stdout == f"molstream {__version__}\n"
    done = molstream("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert all(command in done.stdout for command in ("run", "design", "decode", "check", "nodes", "init", "sweep"))
    assert not re.search(r"\| +(numpy|numba|pydantic|zmq)$", done.stderr, re.MULTILINE)


def test_init_check_and_run(tmp_path):
    molstream("init", "dfe", cwd=tmp_path)
    assert "--overwrite" in molstream("init", "dfe", cwd=tmp_path, status=2).stderr
    config = tmp_path / "dfe.toml"
    config.write_text(
        config.read_text().replace("nodes.detector", f'nodes."{MARKUP}"').replace('"detector"', f'"{MARKUP}"')
    )
    assert f"{MARKUP}  threshold → bits" in molstream("check", config).stdout
    done = molstream("run", config, "--set", "tx.bits=1000", "--set", "link.molecules=1e6")
    assert "\x1b" not in done.stdout + done.stderr
    assert f"{MARKUP} (dfe) 1,000 0 < 3.7e-3 upper bound" in " ".join(done.stdout.split())


def test_a_wrong_config_is_one_line_and_status_2(tmp_path, runtime_folder):
    done = molstream("run", "mlsd", "--set", "link.memory=40", "--json", status=2)
    assert (done.stderr.count("\n"), "dfsd" in done.stderr) == (1, True)
    assert done.stderr == f"error: {json.loads(done.stdout)['error']}\n"
    assert "did you mean 'compare'" in molstream("run", "compar", status=2).stderr
    assert not list(Path(runtime_folder).iterdir())


def test_nodes_lists_types_and_settings():
    assert molstream_json("nodes")["transmitter"]["settings"]["seed"]["default"] == "1"
    assert "state_memory" in molstream("nodes", "dfsd").stdout
    assert "receiver_radius" in molstream("nodes", "link", env=os.environ | {"COLUMNS": "150"}).stdout


def test_a_terminal_gets_a_live_table():
    ours, theirs = pty.openpty()
    arguments = ["run", "fse", "--set", "tx.bits=3000", "--set", "tx.rate=2000"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "110"}
    with subprocess.Popen([*MOLSTREAM, *arguments], stdout=theirs, stderr=theirs, env=environment) as process:
        os.close(theirs)
        screen = b""
        try:
            while chunk := os.read(ours, 1 << 16):
                screen += chunk
        except OSError:  # how Linux says that the other end has closed
            os.close(ours)
    text = screen.decode()
    assert process.returncode == 0
    assert len(set(re.findall(r"running, ([\d,]+) symbols", text))) > 1
    assert all(word in text for word in ("\x1b[2K", "95% interval", "1.97e-3", "finished, 3,000 symbols"))


@pytest.mark.parametrize(
    ("arguments", "cause"), [(["check", "nowhere"], "no such file"), (["check", "--what"], "--what")]
)
def test_a_failure_is_json_too(arguments, cause):
    failure = molstream_json(*arguments, status=2)
    assert (cause in failure["error"], failure["exit_status"]) == (True, 2)


@pytest.mark.parametrize(("command", "expected"), [("design", " us"), ("nodes", "bits -> trace")])
def test_an_ascii_console_gets_other_spellings(command, expected):
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert expected in molstream(command, env=environment).stdout
