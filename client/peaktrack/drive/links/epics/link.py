"""Reads and writes PVs, on however many IOCs they are."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import caproto as ca

from peaktrack.drive.links.base import LinkOptions, WriteFailed
from peaktrack.drive.links.connected import ConnectedLink, Deadline, host_and_port, keep_quiet
from peaktrack.drive.links.epics import pvs
from peaktrack.drive.links.epics.circuit import Circuit
from peaktrack.drive.links.epics.search import Address, Search
from peaktrack.drive.links.number_types import fitted
from peaktrack.drive.signals import Reading, Value
from peaktrack.errors import InvalidArgument

_NOT_FOUND = "no IOC answers for this PV"


class EpicsOptions(LinkOptions):
    # A MAJOR alarm is a true reading of a bad state, which a trip must still see.
    bad_from: Literal["minor", "major", "invalid", "never"] = "invalid"
    stamps: Literal["ioc", "none"] = "ioc"
    put_completion: bool = True


class EpicsLink(ConnectedLink):
    """Each read asks the IOC. A monitor's last value would outlive an IOC that hangs."""

    options_model = EpicsOptions
    options: EpicsOptions
    faults = (ca.CaprotoError,)

    def __init__(self, url: str, options: EpicsOptions) -> None:
        super().__init__(url, options)
        keep_quiet("caproto")
        self._addresses = _search_list(url)
        self._search: Search | None = None
        self._circuits: dict[Address, Circuit] = {}
        self._open: dict[str, tuple[Circuit, Any]] = {}
        # Written PVs are opened by the first read, so that `stored` knows their types.
        self._written: set[str] = set()
        self._types: dict[str, str | None] = {}

    def check(self, channel: str, is_written: bool) -> None:
        name = self._pv(channel).name
        if is_written:
            self._written.add(name)

    def stored(self, channel: str, value: float) -> float:
        kind = self._types.get(self._pv(channel).name)
        return float(fitted(value, kind)) if kind else value

    def _read(self, channels: Sequence[str], deadline: Deadline) -> list[Reading]:
        wanted = {channel: self._pv(channel) for channel in channels}
        self._connect([*(pv.name for pv in wanted.values()), *self._written], deadline)
        readings = dict.fromkeys(wanted, Reading(problem=_NOT_FOUND))
        requests = []
        for channel, pv in wanted.items():
            if pv.name in self._open:
                try:
                    requests.append((channel, pvs.read_request(pv, self._open[pv.name][1])))
                except InvalidArgument as error:
                    readings[channel] = Reading(problem=str(error))
        for channel, answer in self._exchange(requests, deadline):
            readings[channel] = pvs.reading(wanted[channel], answer, self.options.stamps == "ioc")
        return [readings[channel] for channel in channels]

    def _write(self, values: Mapping[str, Value], deadline: Deadline) -> None:
        self._connect([self._pv(channel).name for channel in values], deadline)
        requests = []
        for channel, value in values.items():
            if (name := self._pv(channel).name) not in self._open:
                raise WriteFailed(f"{channel}: {_NOT_FOUND}")
            opened = self._open[name][1]
            try:
                data, kind = pvs.payload(opened, value)
            except InvalidArgument as error:
                raise WriteFailed(f"{channel}: {error}") from None
            waits = self.options.put_completion
            requests.append((channel, opened.write(data, kind, 1, notify=waits)))
            if not waits:
                # An IOC answers in order, so a refusal comes before this read's answer.
                requests.append((channel, opened.read(data_count=1)))
        answers = self._exchange(requests, deadline)
        if refused := [f"{channel}: {why}" for channel, why in answers if isinstance(why, str)]:
            raise WriteFailed("; ".join(refused))

    def _drop(self) -> None:
        for circuit in self._circuits.values():
            circuit.close()
        if self._search:
            self._search.close()
        self._search, self._circuits, self._open = None, {}, {}

    def _pv(self, channel: str) -> pvs.Pv:
        return pvs.parse(channel, self.options.bad_from)

    def _connect(self, names: Iterable[str], deadline: Deadline) -> None:
        if not (missing := [name for name in dict.fromkeys(names) if name not in self._open]):
            return
        self._search = self._search or Search(self._addresses)
        # The other half is left for the PVs that are found.
        found = self._search.find(missing, deadline.left() / 2)
        for address in set(found.values()):
            if address not in self._circuits:
                self._circuits[address] = Circuit(address, deadline)
            circuit = self._circuits[address]
            opened = circuit.open([name for name in found if found[name] == address], deadline)
            for name, channel in opened.items():
                self._open[name] = circuit, channel
                self._types[name] = pvs.NUMBER_TYPES.get(channel.native_data_type)
        if not self._open:
            raise ConnectionError(f"no IOC answers for {', '.join(missing):.200}")

    def _exchange(
        self, requests: Sequence[tuple[str, Any]], deadline: Deadline
    ) -> list[tuple[str, Any]]:
        """All are sent before any is waited for. Returns each channel with its answer."""
        groups: dict[Circuit, list[tuple[str, Any]]] = {}
        for channel, request in requests:
            groups.setdefault(self._open[self._pv(channel).name][0], []).append((channel, request))
        for circuit, group in groups.items():
            circuit.send([request for _, request in group], deadline)
        answers = []
        for circuit, group in groups.items():
            by_id = circuit.answers([request for _, request in group], deadline)
            answers += [(channel, by_id.get(request.ioid)) for channel, request in group]
        return answers


def _search_list(url: str) -> list[Address]:
    if url.partition("://")[2].strip("/"):
        return [host_and_port(url, 5064)]
    # caproto would broadcast all the same.
    is_automatic = os.environ.get("EPICS_CA_AUTO_ADDR_LIST", "yes").lower() == "yes"
    if not (is_automatic or os.environ.get("EPICS_CA_ADDR_LIST", "").strip()):
        raise InvalidArgument(
            "there is nowhere to search: set EPICS_CA_ADDR_LIST or give ca://HOST"
        )
    try:
        return list(ca.get_client_address_list())
    except (ca.CaprotoError, ValueError) as error:
        raise InvalidArgument(f"the EPICS_CA variables are not valid: {error}") from None
