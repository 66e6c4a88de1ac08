"""The binary numbers that devices hold, by their codes in `struct`."""

import math
import struct

from peaktrack.drive.signals import Value
from peaktrack.errors import InvalidArgument

CODES = {
    "bool": "?",
    "int8": "b",
    "uint8": "B",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}


def fitted(value: Value, kind: str) -> float:
    """The nearest number of that type. One beyond its range is an error, never wrapped round."""
    if isinstance(value, str):
        raise InvalidArgument(f"{value!r:.80} is not a number: give the choices codes")
    layout = ">" + CODES[kind]
    try:
        number = value if kind.startswith("float") else round(value)
        if math.isfinite(number) and (kind != "bool" or number in (0, 1)):
            held: float = struct.unpack(layout, struct.pack(layout, number))[0]
            return held
    except (struct.error, OverflowError, ValueError):
        pass
    raise InvalidArgument(f"{value:g} does not fit the type {kind}")


def unrounded(value: Value, kind: str) -> float:
    """For a type that was learnt from the device, perhaps after the step had been checked."""
    held = fitted(value, kind)
    if held != value and not kind.startswith("float"):
        raise InvalidArgument(f"{value} is not a whole number, as the type {kind} needs")
    return held
