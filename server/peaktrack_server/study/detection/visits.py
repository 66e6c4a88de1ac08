"""Keeps the study's own trials from switching choices behind the optimizer's back."""

from peaktrack_server.optimizers.base import Point
from peaktrack_server.study.guard import OptimizerGuard


def is_visiting(guard: OptimizerGuard) -> bool:
    return guard.optimizer is not None and guard.optimizer.is_visiting()


def home_instead_of(guard: OptimizerGuard, point: Point) -> Point | None:
    """A point with the choices that the optimizer keeps to, if this one has others."""
    optimizer = guard.optimizer
    if optimizer is None or not optimizer.domain.choices:
        return None
    home, combination = optimizer.present_choices(), optimizer.domain.combination
    return home if home and combination(home) != combination(point) else None
