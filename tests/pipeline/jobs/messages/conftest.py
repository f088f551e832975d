"""The shipped sketches, compiled with Debian's Arduino core and run on a simulated Uno behind a pseudo-terminal."""

import os
import shutil
import signal
import subprocess
import tty
from functools import partial
from pathlib import Path

import pytest

from tests.support import ROOT

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = ARDUINO / "cores/arduino"
CORE_FILES = (
    *("main.cpp", "abi.cpp", "HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp", "Stream.cpp"),
    *("hooks.c", "wiring.c", "wiring_analog.c", "wiring_digital.c"),
)
AVR_GCC = (
    *("avr-gcc", "-mmcu=atmega328p", "-DF_CPU=16000000L", "-Os", "-ffunction-sections", "-fdata-sections"),
    *(f"-I{CORE}", f"-I{ARDUINO / 'variants/standard'}"),
)
CPLUSPLUS = ("-std=gnu++11", "-fno-exceptions")


def run_in(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """A folder with the simulator `uno`, and the compiled core."""
    if not (shutil.which("avr-gcc") and shutil.which("gcc") and CORE.is_dir() and Path("/usr/include/simavr").is_dir()):
        pytest.skip("needs gcc, gcc-avr, avr-libc, arduino-core-avr, libsimavr-dev and libelf-dev")
    folder = tmp_path_factory.mktemp("uno")

    run = partial(run_in, folder)
    run("gcc", "-O1", "-I/usr/include/simavr", Path(__file__).with_name("uno.c"), "-o", "uno", "-lsimavr", "-lelf")
    for name in CORE_FILES:
        run(*AVR_GCC, *(CPLUSPLUS if name.endswith(".cpp") else ()), "-c", CORE / name)
    return folder


def compile_sketch(built, source):
    (built / "sketch.cpp").write_text(f"#include <Arduino.h>\n{source}")
    files = ("sketch.cpp", *built.glob("*.o"))
    run_in(built, *AVR_GCC, *CPLUSPLUS, "-Wall", "-Werror", *files, "-Wl,--gc-sections", "-o", "firmware")
    return built / "firmware"


class Uno:
    def __init__(self, built, firmware, millivolts, resistor):
        master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port = os.ttyname(self._slave)
        command = [built / "uno", firmware, str(millivolts), str(resistor)]
        self._process = subprocess.Popen(command, stdin=master, stdout=subprocess.PIPE, text=True)
        os.close(master)
        self.events = []
        """Name, the board's seconds, and value: as far as they have been waited for."""
        self.wait_for("ready", 0)

    def wait_for(self, name, value):
        """The time of the next such event."""
        for line in self._process.stdout:
            if line.startswith(("ready ", "pin ", "sent ")):
                what, seconds, number = line.split()
                self.events.append((what, float(seconds), int(number)))
                if (what, int(number)) == (name, value):
                    return float(seconds)
        raise AssertionError("the simulator has ended")

    @property
    def edges(self):
        return [(seconds, value) for name, seconds, value in self.events if name == "pin"]

    def pull_cable(self):
        self._process.send_signal(signal.SIGUSR1)

    def reset(self):
        self._process.send_signal(signal.SIGUSR2)
        self.wait_for("ready", 0)

    def close(self):
        self._process.kill()
        self._process.communicate()
        os.close(self._slave)


@pytest.fixture
def uno(built):
    boards = []

    def start(sketch, millivolts=0, resistor=0, edit=str):
        source = edit((ROOT / f"configs/sketches/{sketch}/{sketch}.ino").read_text())
        boards.append(Uno(built, compile_sketch(built, source), millivolts, resistor))
        return boards[-1]

    yield start
    for board in boards:
        board.close()
