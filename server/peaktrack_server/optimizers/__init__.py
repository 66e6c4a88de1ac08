"""Ask/tell state machines. The names here are what an optimizer of your own needs."""

from peaktrack_server.optimizers.base import (
    FAILED,
    Domain,
    Estimate,
    Feature,
    HalfSpace,
    Observation,
    Optimizer,
    Optimum,
    Options,
    Outlook,
    Point,
    Proposal,
)
from peaktrack_server.optimizers.registry import optimizer_class, optimizer_names
from peaktrack_server.optimizers.rounds import RoundOptimizer

__all__ = [
    "FAILED",
    "Domain",
    "Estimate",
    "Feature",
    "HalfSpace",
    "Observation",
    "Optimizer",
    "Optimum",
    "Options",
    "Outlook",
    "Point",
    "Proposal",
    "RoundOptimizer",
    "optimizer_class",
    "optimizer_names",
]
