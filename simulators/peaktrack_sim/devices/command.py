"""A device that is read and set by running a program."""

import math
import shlex
import sys
import threading
from contextlib import ExitStack
from socketserver import StreamRequestHandler, ThreadingTCPServer
from typing import Any

from peaktrack_sim.devices import command_tool
from peaktrack_sim.devices.device import LOOPBACK, Device, DeviceServer, Refused


class _Listener(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    device: Device


class _Handler(StreamRequestHandler):
    server: _Listener

    def handle(self) -> None:
        request = self.rfile.readline().decode(errors="replace").rstrip("\n").split("\t")
        try:
            answer = "ok\n" + _carry_out(self.server.device, request)
        except (Refused, ValueError) as error:
            answer = f"refused: {error}"
        self.wfile.write(answer.encode())


def _carry_out(device: Device, request: list[str]) -> str:
    match request:
        case ["write", tag, value] if tag in device.writable:
            device.write(tag, float(value))
            return ""
        case ["read"]:
            samples = {tag: device.read(tag) for tag in (*device.writable, *device.readable)}
            return "\n".join(
                f"{tag}={value if is_good else math.nan}\n{tag}.time={time}"
                for tag, (value, time, is_good) in samples.items()
            )
    raise Refused("give read, or write with a writable tag and a value")


class CommandDevice(DeviceServer):
    """One run of its program prints every tag. A bad sample is NaN."""

    def __init__(self, device: Device, port: int = 0) -> None:
        super().__init__(device, port)
        self._running = ExitStack()
        self._tool = shlex.join([sys.executable, "-IS", command_tool.__file__, str(self.port)])

    def start(self) -> None:
        listener = self._running.enter_context(_Listener((LOOPBACK, self.port), _Handler))
        listener.device = self.device
        threading.Thread(target=listener.serve_forever, args=[0.02], daemon=True).start()
        self._running.callback(listener.shutdown)

    def stop(self) -> None:
        self._running.close()

    def link_table(self) -> dict[str, Any]:
        return {"url": "command://"}

    def channel(self, tag: str) -> str:
        return f"{self._tool} read #{tag}"

    def write_channel(self, tag: str) -> str:
        return f"{self._tool} write {shlex.quote(tag)} {{value}}"
