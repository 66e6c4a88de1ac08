"""Reads and writes a Modbus device's registers and coils."""

import socket
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Literal

from pydantic import Field
from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from peaktrack.drive.links.base import LinkOptions, WriteFailed
from peaktrack.drive.links.connected import (
    ConnectedLink,
    Deadline,
    host_and_port,
    keep_quiet,
    send_now_or_never,
)
from peaktrack.drive.links.modbus.points import Point, parse, runs
from peaktrack.drive.signals import Reading, Value
from peaktrack.errors import InvalidArgument

_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    5: "accepted but not yet done",
    6: "device busy",
    10: "the gateway has no path to this unit",
    11: "this unit does not answer its gateway",
}
# These are about the whole unit, so asking for fewer registers would not help.
_OF_THE_UNIT = (6, 10, 11)


class ModbusOptions(LinkOptions):
    unit: int = Field(default=1, ge=0, le=255)
    words: Literal["high", "low"] = Field(default="high", description="Which word comes first.")
    merge: bool = Field(default=True, description="Whether adjacent channels share a request.")
    write_single: bool = Field(
        default=True, description="Whether one coil or register is written by function 5 or 6."
    )


class ModbusLink(ConnectedLink):
    options_model = ModbusOptions
    options: ModbusOptions
    faults = (ModbusException,)

    def __init__(self, url: str, options: ModbusOptions) -> None:
        super().__init__(url, options)
        keep_quiet("pymodbus")
        self._address = host, port = host_and_port(url, 502)
        # By default, pymodbus sends an unanswered request three more times, a write too.
        self._client = ModbusTcpClient(host, port=port, timeout=options.timeout, retries=0)
        self._point = cache(partial(parse, unit=options.unit, words=options.words))

    def check(self, channel: str, is_written: bool) -> None:
        if self._point(channel).table in ("input", "discrete") and is_written:
            raise InvalidArgument(f"{channel} cannot be written: only holding and coil can")

    def stored(self, channel: str, value: float) -> float:
        point = self._point(channel)
        return point.decode(point.encode(value))

    def _read(self, channels: Sequence[str], deadline: Deadline) -> list[Reading]:
        points = [self._point(channel) for channel in channels]
        readings: dict[Point, Reading] = {}
        for run in self._runs(list(dict.fromkeys(points)), may_overlap=True):
            readings |= self._read_run(run, deadline)
        return [readings[point] for point in points]

    def _write(self, values: Mapping[str, Value], deadline: Deadline) -> None:
        words: dict[Point, Sequence[int]] = {}
        names: dict[Point, str] = {}
        for channel, value in values.items():
            self.check(channel, is_written=True)
            point = self._point(channel)
            try:
                words[point], names[point] = point.encode(value), channel
            except InvalidArgument as error:
                raise WriteFailed(f"{channel}: {error}") from None
        for run in self._runs(list(words), may_overlap=False):
            answer = self._send(run[0], [word for point in run for word in words[point]], deadline)
            if answer.isError():
                raise WriteFailed(f"{', '.join(names[p] for p in run)}: {_refusal(answer)}")

    def _drop(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _runs(self, points: list[Point], may_overlap: bool) -> list[list[Point]]:
        return runs(points, may_overlap) if self.options.merge else [[point] for point in points]

    def _read_run(self, run: list[Point], deadline: Deadline) -> dict[Point, Reading]:
        first, count = run[0], max(point.end for point in run) - run[0].address
        client = self._connected(deadline)
        ask = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }[first.table]
        try:
            answer = ask(first.address, count=count, device_id=first.unit)
        except ModbusException as error:
            raise _plain(error, deadline) from error
        words: Sequence[int] = answer.bits[:count] if first.kind == "bool" else answer.registers
        if answer.isError():
            if len(run) > 1 and answer.exception_code not in _OF_THE_UNIT:
                # One wrong address must not hide its neighbours.
                return {point: self._read_run([point], deadline)[point] for point in run}
            return dict.fromkeys(run, Reading(problem=_refusal(answer)))
        if len(words) != count:
            return dict.fromkeys(run, Reading(problem=f"{len(words)} of {count} values came back"))
        start = first.address
        return {p: Reading(p.decode(words[p.address - start : p.end - start])) for p in run}

    def _send(self, first: Point, words: list[int], deadline: Deadline) -> ModbusPDU:
        client, address, unit = self._connected(deadline), first.address, first.unit
        is_single = len(words) == 1 and self.options.write_single
        try:
            if first.table == "coil" and is_single:
                return client.write_coil(address, bool(words[0]), device_id=unit)
            if first.table == "coil":
                return client.write_coils(address, [bool(bit) for bit in words], device_id=unit)
            if is_single:
                return client.write_register(address, words[0], device_id=unit)
            return client.write_registers(address, words, device_id=unit)
        except ModbusException as error:
            raise _plain(error, deadline) from error

    def _connected(self, deadline: Deadline) -> ModbusTcpClient:
        client = self._client
        if client.socket is None:
            # The client's own `connect` logs why it failed, but does not say.
            client.socket = socket.create_connection(self._address, deadline.left())
            send_now_or_never(client.socket)
        client.comm_params.timeout_connect = deadline.left()
        return client


def _plain(error: ModbusException, deadline: Deadline) -> Exception:
    if isinstance(error, ConnectionException):
        return ConnectionError("the device closed the connection")
    deadline.left()
    return ConnectionError(f"its answer is not valid: {error}")


def _refusal(answer: ModbusPDU) -> str:
    code = answer.exception_code
    return f"Modbus exception {code}" + (f" ({_EXCEPTIONS[code]})" if code in _EXCEPTIONS else "")
