"""What a Channel Access channel names, and the values that a PV takes."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import caproto as ca

from peaktrack._files.spelling import check_known
from peaktrack.drive.links.number_types import unrounded
from peaktrack.drive.signals import Reading, Value
from peaktrack.errors import InvalidArgument

_TYPES = ca.ChannelType
NUMBER_TYPES = {
    _TYPES.CHAR: "uint8",
    _TYPES.INT: "int16",
    _TYPES.ENUM: "uint16",
    _TYPES.LONG: "int32",
    _TYPES.FLOAT: "float32",
    _TYPES.DOUBLE: "float64",
}
_SEVERITIES = {"minor": 1, "major": 2, "invalid": 3, "never": math.inf}
_LONGEST_TEXT = 39


class Pv(NamedTuple):
    name: str
    # Whether an enum is read as its label, not its number.
    is_text: bool
    # The least alarm severity that makes a reading bad.
    bad_from: float


@lru_cache(maxsize=4096)
def parse(channel: str, bad_from: str) -> Pv:
    name, _, query = channel.partition("?")
    if not name or not all("!" <= letter <= "~" for letter in name):
        raise InvalidArgument(f"give a PV's name, in ASCII and without spaces, not {name!r:.80}")
    try:
        ca.SearchRequest(name, 0, ca.DEFAULT_PROTOCOL_VERSION)
        ca.ClientChannel(name, ca.VirtualCircuit(ca.CLIENT, ("", 0), priority=0))
    except (ca.CaprotoError, ValueError) as error:
        raise InvalidArgument(f"{name!r:.80} is not a PV's name: {error}") from None
    given = dict(pair.partition("=")[::2] for pair in query.split("&") if pair)
    for key in given:
        check_known(key, ["as", "bad_from"])
    check_known(given.get("as", "text"), ["text"])
    check_known(bad_from := given.get("bad_from", bad_from), _SEVERITIES)
    return Pv(name, "as" in given, _SEVERITIES[bad_from])


def read_request(pv: Pv, channel: Any) -> Any:
    """Raises `InvalidArgument` if it cannot be read."""
    _check_usable(channel, ca.AccessRights.READ)
    is_text = pv.is_text or channel.native_data_type == _TYPES.STRING
    return channel.read(_TYPES.TIME_STRING if is_text else _TYPES.TIME_DOUBLE, 1)


def reading(pv: Pv, answer: Any, is_stamped: bool) -> Reading:
    if isinstance(answer, str):
        return Reading(problem=answer)
    about = answer.metadata
    if about.severity >= pv.bad_from:
        severity, status = _name(ca.AlarmSeverity, about.severity), about.status
        return Reading(problem=f"{severity} ({_name(ca.AlarmStatus, status)})")
    if not len(answer.data):
        return Reading(problem="it holds no value")
    held = answer.data[0]
    value = held.decode(errors="replace") if isinstance(held, bytes) else float(held)
    if not is_stamped:
        return Reading(value)
    # A record that has never been processed is stamped with the start of the EPICS epoch.
    return Reading(value, about.timestamp if about.secondsSinceEpoch else -math.inf)


def payload(channel: Any, value: Value) -> tuple[list[Any], Any]:
    """The data and the type of a put. An IOC would cut or wrap what does not fit, in silence."""
    _check_usable(channel, ca.AccessRights.WRITE)
    native = channel.native_data_type
    if isinstance(value, str) and native in (_TYPES.STRING, _TYPES.ENUM):
        if len(text := value.encode()) > _LONGEST_TEXT or b"\0" in text:
            raise InvalidArgument(f"a PV holds text of up to {_LONGEST_TEXT} bytes, with no NUL")
        return [text], _TYPES.STRING
    if native not in NUMBER_TYPES:
        raise InvalidArgument(f"it holds text, not a number such as {value}")
    return [
        unrounded(value, NUMBER_TYPES[native])
    ], _TYPES.LONG if native == _TYPES.CHAR else native


def _check_usable(channel: Any, right: Any) -> None:
    if channel.access_rights is not None and not channel.access_rights & right:
        raise InvalidArgument(f"the IOC gives no {right.name.lower()} access")
    if channel.native_data_count != 1:
        raise InvalidArgument(f"it is an array of {channel.native_data_count}, not one value")


def _name(names: Any, code: int) -> str:
    return next((str(each.name) for each in names if each == code), str(code))
