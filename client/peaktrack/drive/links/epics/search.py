"""Finds which IOC has a PV. It uses no repeater and listens to no beacons."""

import select
import socket
import time
from collections.abc import Collection, Sequence

import caproto as ca

Address = tuple[str, int]

# In seconds. The pause between searches for the same names doubles from the one to the other.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.03, 1.0
_LARGEST_DATAGRAM = 1024


class Search:
    """An IOC that lacks a PV says nothing, so only a name's first search is waited for."""

    def __init__(self, addresses: Sequence[Address]) -> None:
        self._addresses = addresses
        self._protocol = ca.Broadcaster(ca.CLIENT)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self._socket.setblocking(False)
        self._ids: dict[str, int] = {}
        self._found: dict[str, Address] = {}
        self._unanswered: set[str] = set()
        self._due, self._pause = 0.0, _FIRST_PAUSE

    def find(self, names: Collection[str], patience: float) -> dict[str, Address]:
        """Those that have been answered. The others may be by the next call."""
        new = {name for name in names if name not in self._ids}
        for name in new:
            self._ids[name] = len(self._ids)
            self._due, self._pause = 0.0, _FIRST_PAUSE
        self._unanswered |= set(names) - self._found.keys()
        end = time.monotonic() + patience
        while True:
            self._receive()
            if (now := time.monotonic()) >= self._due:
                self._send()
                self._due, self._pause = now + self._pause, min(2 * self._pause, _LONGEST_PAUSE)
            if now >= end or not new & self._unanswered:
                return {name: self._found.pop(name) for name in names if name in self._found}
            select.select([self._socket], [], [], min(end, self._due) - now)

    def close(self) -> None:
        self._socket.close()

    def _send(self) -> None:
        version = ca.DEFAULT_PROTOCOL_VERSION
        head = self._protocol.send(ca.VersionRequest(0, version))
        datagrams: list[bytes] = []
        for name in self._unanswered:
            request = self._protocol.send(ca.SearchRequest(name, self._ids[name], version))
            if not datagrams or len(datagrams[-1]) + len(request) > _LARGEST_DATAGRAM:
                datagrams.append(head)
            datagrams[-1] += request
        errors = []
        for address in self._addresses:
            try:
                for datagram in datagrams:
                    self._socket.sendto(datagram, address)
            except OSError as error:
                errors.append(error)
        if len(errors) == len(self._addresses):
            raise errors[0]

    def _receive(self) -> None:
        names = {self._ids[name]: name for name in self._unanswered}
        while True:
            try:
                answers = self._protocol.recv(*self._socket.recvfrom(ca.MAX_UDP_RECV))
            except BlockingIOError:
                return
            except (ConnectionResetError, ca.RemoteProtocolError):
                continue
            for answer in answers:
                if isinstance(answer, ca.SearchResponse) and answer.cid in names:
                    self._unanswered.discard(name := names.pop(answer.cid))
                    self._found[name] = ca.extract_address(answer)
