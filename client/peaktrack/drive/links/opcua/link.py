"""Reads and writes the values of an OPC UA server's nodes."""

import math
from collections.abc import Collection, Mapping, Sequence

from asyncua import ua
from asyncua.ua.uaerrors import UaError

from peaktrack.drive.links.base import WriteFailed
from peaktrack.drive.links.connected import ConnectedLink, Deadline, keep_quiet
from peaktrack.drive.links.number_types import fitted
from peaktrack.drive.links.opcua.nodes import NUMBER_TYPES, parse, type_of, variant
from peaktrack.drive.links.opcua.options import Credentials, OpcUaOptions
from peaktrack.drive.links.opcua.session import Session
from peaktrack.drive.links.passwords import split_url
from peaktrack.drive.signals import Reading, Value
from peaktrack.errors import InvalidArgument

_VALUE, _DATA_TYPE = ua.AttributeIds.Value, ua.AttributeIds.DataType
_NAMESPACES = ua.NodeId(ua.Int32(ua.ObjectIds.Server_NamespaceArray))


class OpcUaLink(ConnectedLink):
    options_model = OpcUaOptions
    options: OpcUaOptions
    faults = (UaError,)

    def __init__(self, url: str, options: OpcUaOptions) -> None:
        super().__init__(url, options)
        keep_quiet("asyncua")
        parts = split_url(url)
        if not parts.hostname:
            raise InvalidArgument("give the address as opc.tcp://HOST:PORT")
        if parts.port is None:
            parts = parts._replace(netloc=f"{parts.netloc.rstrip(':')}:4840")
        self._endpoint, self._credentials = parts.geturl(), Credentials(options)
        self._session: Session | None = None
        self._namespaces: Sequence[str] = ()
        # The types of the written nodes, and those nodes that this session has yet to describe.
        self._types: dict[str, ua.VariantType | None] = {}
        self._undescribed: set[str] = set()

    def check(self, channel: str, is_written: bool) -> None:
        parse(channel)
        if is_written and channel not in self._types:
            self._types[channel] = None
            self._undescribed.add(channel)

    def stored(self, channel: str, value: float) -> float:
        kind = self._types.get(channel)
        return float(fitted(value, NUMBER_TYPES[kind])) if kind in NUMBER_TYPES else value

    def close(self) -> None:
        if self._session:
            self._session.log_out(Deadline(self.options.timeout))
        self._drop()

    def _read(self, channels: Sequence[str], deadline: Deadline) -> list[Reading]:
        session = self._connected(deadline)
        self._describe(session, list(self._undescribed), deadline)
        if not channels:
            return []
        held = session.read([(self._node(channel), _VALUE) for channel in channels], deadline)
        return [self._reading(each) for each in held]

    def _write(self, values: Mapping[str, Value], deadline: Deadline) -> None:
        for channel in values:
            self.check(channel, is_written=True)
        session = self._connected(deadline)
        unknown = [each for each in values if each in self._undescribed or not self._types[each]]
        problems = self._describe(session, unknown, deadline)
        variants = []
        for channel, value in values.items():
            if (kind := self._types[channel]) is None:
                raise WriteFailed(f"{channel}: {problems[channel] or 'its type is not known'}")
            try:
                variants.append((self._node(channel), variant(value, kind)))
            except InvalidArgument as error:
                raise WriteFailed(f"{channel}: {error}") from None
        statuses = session.write(variants, deadline) if variants else []
        if refused := [f"{c}: {why}" for c, s in zip(values, statuses) if (why := _problem(s))]:
            raise WriteFailed("; ".join(refused))

    def _drop(self) -> None:
        if session := self._session:
            self._session = None
            session.abort()

    def _connected(self, deadline: Deadline) -> Session:
        if self._session is None:
            self._session = Session()
            self._session.connect(self._endpoint, self._credentials, deadline)
            # A new program in the PLC may have changed both of these.
            (table,) = self._session.read([(_NAMESPACES, _VALUE)], deadline)
            self._namespaces = (table.Value.Value if table.Value else None) or ()
            self._undescribed = set(self._types)
        return self._session

    def _node(self, channel: str) -> ua.NodeId:
        return parse(channel).resolved(self._namespaces)

    def _describe(
        self, session: Session, channels: Collection[str], deadline: Deadline
    ) -> dict[str, str]:
        """Learns their types. Returns each one's problem, if it has one."""
        asked = [(self._node(c), attribute) for c in channels for attribute in (_DATA_TYPE, _VALUE)]
        answers = session.read(asked, deadline) if asked else []
        problems = {}
        for channel, declared, held in zip(channels, answers[::2], answers[1::2]):
            self._types[channel] = type_of(declared, held)
            self._undescribed.discard(channel)
            problems[channel] = _problem(held.StatusCode)
        return problems

    def _reading(self, held: ua.DataValue) -> Reading:
        if problem := _problem(held.StatusCode):
            return Reading(problem=problem)
        if held.Value is None or (value := held.Value.Value) is None:
            return Reading(problem="it holds no value")
        if not isinstance(value, int | float | str):
            what = "an array" if isinstance(value, list) else f"a {held.Value.VariantType.name}"
            return Reading(problem=f"it holds {what}, not a number or text")
        return Reading(value if isinstance(value, str) else float(value), self._stamp(held))

    def _stamp(self, held: ua.DataValue) -> float | None:
        if self.options.stamps == "none":
            return None
        stamp = held.SourceTimestamp if self.options.stamps == "source" else held.ServerTimestamp
        # The protocol's "no time" is the year 1601.
        return stamp.timestamp() if stamp and stamp.year > 1601 else -math.inf


def _problem(status: ua.StatusCode | None) -> str:
    """Uncertain counts as bad."""
    return "" if status is None or status.is_good() else status.name
