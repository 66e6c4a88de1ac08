import queue
import subprocess
import threading

import pytest

from peaktrack_sim.devices.device import TableDevice
from peaktrack_sim.devices.modbus import ModbusDevice
from support.commands import command

PLANT = """
name = "{name}"
goal = "maximize"
seed = 1

[links]
plc = "modbus://127.0.0.1:{port}"

[parameters.feed]
low = 0
high = 10
max_step = 0.5
unit = "kg/h"
start = "read"
write = "plc:holding/0/float32"
readback = "plc:input/0/float32"

[value]
read = "plc:input/2/float32"

[constraints.heat]
read = "plc:input/4/float32"
at_most = 5
trip_at = 8

[[permits]]
read = "plc:input/6/float32"

[settle]
timeout = 5

[driver]
retry_after = 0.05

[on]
exit = "start"
"""


class Oven(TableDevice):
    """It stands at 3, and is best at 7."""

    def __init__(self):
        super().__init__({"feed": 3.0}, {"flow": 3.0, "value": -16.0, "heat": 1.0, "permit": 1.0})
        self.is_stuck = False

    def write(self, tag, value):
        super().write(tag, value)
        if not self.is_stuck:
            self.move(value)

    def move(self, feed):
        for tag, value in (("feed", feed), ("value", -((feed - 7) ** 2)), ("flow", feed)):
            self.set(tag, value)

    @property
    def feed(self):
        return self.read("feed").value

    def longest_step(self):
        places = [3.0, *(value for _, value in self.writes)]
        return max(abs(places[i + 1] - places[i]) for i in range(len(self.writes)))


class Driver:
    """The command as a process, whose lines can be waited for."""

    def __init__(self, *words):
        self.process = subprocess.Popen(
            [command("peaktrack"), "drive", *map(str, words)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self.lines, self._unread = [], queue.SimpleQueue()
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def until(self, text):
        while (line := self._unread.get(timeout=60)) is not None:
            if text in line:
                return line
        raise AssertionError(f"it ended without {text!r}: {self.lines[-5:]}")

    def end(self, signal=None):
        if signal:
            self.process.send_signal(signal)
        status = self.process.wait(60)
        self._reader.join()
        return status

    def _read(self):
        with self.process.stdout as lines:
            for line in lines:
                self.lines.append(line)
                self._unread.put(line)
        self._unread.put(None)


@pytest.fixture(autouse=True)
def _use_the_shared_server(command_surroundings):
    pass


@pytest.fixture
def oven():
    return Oven()


@pytest.fixture
def plc(oven):
    with ModbusDevice(oven) as device:
        yield device


@pytest.fixture
def plant(plc, name, tmp_path):
    """Writes the plant file, with each text replaced by the one that follows it."""

    def write(*edits):
        text = PLANT.format(name=name, port=plc.port)
        for old, new in zip(edits[::2], edits[1::2], strict=True):
            assert old in text
            text = text.replace(old, new, 1)
        (tmp_path / "oven.toml").write_text(text, "utf-8")
        return tmp_path / "oven.toml"

    return write


@pytest.fixture
def driver():
    started = []

    def start(*words):
        started.append(Driver(*words))
        return started[-1]

    yield start
    for each in started:
        each.process.kill()
        each.end()
