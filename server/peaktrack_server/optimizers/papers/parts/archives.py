"""Ways of keeping a bounded list of optima."""

from operator import attrgetter

from peaktrack_server.optimizers.base import Optimum
from peaktrack_server.optimizers.geometry import nearest

by_value = attrgetter("value")


def add_bounded(archive: list[Optimum], optimum: Optimum, capacity: int) -> None:
    """Add an optimum; if there is no room, the worst of all goes."""
    archive.append(optimum)
    if len(archive) > capacity:
        archive.remove(min(archive, key=by_value))


def replace_nearest(archive: list[Optimum], optimum: Optimum) -> None:
    """Let an optimum take the place of the nearest one, if it is better."""
    index = nearest(optimum.point, archive)
    if optimum.value > archive[index].value:
        archive[index] = optimum
