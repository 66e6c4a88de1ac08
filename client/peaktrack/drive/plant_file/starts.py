"""Turns where a plant stands into the start of a parameter."""

from decimal import Decimal

from peaktrack.drive.machine.actuator import shown
from peaktrack.drive.machine.travel import Travel
from peaktrack.drive.plan import Knob
from peaktrack.drive.signals import Value
from peaktrack.errors import InvalidArgument
from peaktrack.spec import Choice, Float, Int


def fits(knob: Knob, place: Value) -> bool:
    """Whether it is within the bounds, give or take the tolerance."""
    if isinstance(knob.parameter, Choice) != isinstance(place, str):
        return False
    travel = Travel(knob, float)
    nearest = travel.clipped(place)
    return travel.allows(nearest) and travel.is_near(nearest, place)


def start_at(name: str, knob: Knob, place: Value) -> Value:
    parameter, travel = knob.parameter, Travel(knob, float)
    if isinstance(parameter, Choice):
        return place
    if not fits(knob, place):
        raise InvalidArgument(
            f"parameters.{name}: the plant stands at {shown(place)}, outside [{parameter.low:g}, "
            f"{parameter.high:g}]: move it inside by hand, or widen the bounds"
        )
    number = float(travel.clipped(place))
    if isinstance(parameter, Int):
        return round(number)
    return _nearest_node(parameter, number)


def _nearest_node(parameter: Float, number: float) -> float:
    if parameter.resolution is None:
        return number
    # In decimals, as the spec checks it.
    low, high, step, place = (
        Decimal(repr(x)) for x in (parameter.low, parameter.high, parameter.resolution, number)
    )
    return float(low + step * min(round((place - low) / step), int((high - low) / step)))
