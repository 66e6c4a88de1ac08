"""What a simulated device is, apart from any protocol, and what serves one."""

from __future__ import annotations

import socket
import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from time import time as wall_clock
from typing import Any, NamedTuple, Protocol, TypeVar

LOOPBACK = "127.0.0.1"

_Server = TypeVar("_Server", bound="DeviceServer")


class Sample(NamedTuple):
    """What a tag shows. `time` is when it was measured, in seconds since 1970."""

    value: float
    time: float
    is_good: bool = True


class Refused(Exception):
    """The device did not take a write."""


class Device(Protocol):
    """Named numbers that can be read and set from any thread.

    A writable tag can be read too, but it is not listed in `readable`.
    """

    @property
    def writable(self) -> Sequence[str]: ...

    @property
    def readable(self) -> Sequence[str]: ...

    def read(self, tag: str) -> Sample:
        """The latest sample. Its time changes only when the device takes a new one."""

    def write(self, tag: str, value: float) -> None:
        """Set a tag, or raise Refused."""


class DeviceServer(ABC):
    """Serves a device on loopback over one protocol. Port 0 picks a free port, and keeps it."""

    can_write: bool = True

    def __init__(self, device: Device, port: int = 0) -> None:
        self.device = device
        self.port = port or free_port()

    @abstractmethod
    def start(self) -> None:
        """Return once clients can connect. After `stop`, serve the same port again."""

    @abstractmethod
    def stop(self) -> None:
        """Drop every connection. Does nothing if the server is not running."""

    @abstractmethod
    def link_table(self) -> dict[str, Any]:
        """The `url` and other options of a plant file's `[links.NAME]` table."""

    @abstractmethod
    def channel(self, tag: str) -> str:
        """The channel that reads a tag, without the link's name."""

    def write_channel(self, tag: str) -> str:
        """The channel that sets a tag."""
        return self.channel(tag)

    def __enter__(self: _Server) -> _Server:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


class TableDevice:
    """A device that shows what it was last given, for testing a link.

    `writes` lists the (tag, value) pairs that it took. It refuses the tags in `refuse`.
    """

    def __init__(self, writable: Mapping[str, float], readable: Mapping[str, float]) -> None:
        self.writable = tuple(writable)
        self.readable = tuple(readable)
        self.writes: list[tuple[str, float]] = []
        self.refuse: set[str] = set()
        self._lock = threading.Lock()
        self._samples = {
            tag: Sample(value, wall_clock()) for tag, value in {**writable, **readable}.items()
        }

    def read(self, tag: str) -> Sample:
        with self._lock:
            return self._samples[tag]

    def write(self, tag: str, value: float) -> None:
        if tag in self.refuse or tag not in self.writable:
            raise Refused(f"the device does not take writes to {tag}")
        with self._lock:
            self.writes.append((tag, value))
            self._samples[tag] = Sample(value, wall_clock())

    def set(
        self, tag: str, value: float, *, time: float | None = None, is_good: bool = True
    ) -> None:
        """Change a tag from inside the device, stamped now unless `time` is given."""
        with self._lock:
            self._samples[tag] = Sample(value, wall_clock() if time is None else time, is_good)


def free_port() -> int:
    """A loopback TCP port that nothing listens on at the moment."""
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])
