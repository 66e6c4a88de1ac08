"""Where readings are always discarded, by the nearest neighbour among the latest trials."""

from dataclasses import dataclass, field
from math import dist, inf

from peaktrack_server.optimizers.base import Point
from peaktrack_server.study.tuning import NEARBY, VOID_MEMORY, VOID_REST


@dataclass
class VoidMap:
    """It is empty until a place has proved void, and again once none has for a long time."""

    # Each with whether it was void, oldest first.
    places: list[tuple[Point, bool]] = field(default_factory=list)
    # Readings to come before a void place is worth a trial, to see whether it still is one.
    rest: int = 0

    def add_void(self, point: Point) -> None:
        self.places.append((point, True))
        del self.places[:-VOID_MEMORY]
        self.rest = VOID_REST

    def add_reading(self, point: Point) -> None:
        if not self.places:
            return
        self.places = [place for place in self.places[1 - VOID_MEMORY :] if place != (point, True)]
        self.places.append((point, False))
        self.rest = max(0, self.rest - 1)
        if not any(is_void for _, is_void in self.places):
            self.places, self.rest = [], 0

    def refuses(self, point: Point) -> bool:
        return self.rest > 0 and self._is_void(point)

    def nearest_usable(self, point: Point) -> Point | None:
        """The point itself unless it seems void, and else the nearest that gave a value."""
        if not self._is_void(point):
            return point
        readings = [at for at, is_void in self.places if not is_void]
        return min(readings, key=lambda at: dist(point, at), default=None)

    def borders(self, point: Point) -> bool:
        """Whether a void place is near, or not much further than the nearest reading."""
        if not self.places:
            return False
        return self._distance(point, True) <= max(NEARBY, 2 * self._distance(point, False))

    def _is_void(self, point: Point) -> bool:
        return self._distance(point, True) < self._distance(point, False)

    def _distance(self, point: Point, is_void: bool) -> float:
        return min([dist(point, at) for at, void in self.places if void is is_void], default=inf)
