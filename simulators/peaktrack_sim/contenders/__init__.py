"""What `auto` is compared with on a plant, besides peaktrack's other optimizers."""

from collections.abc import Callable
from functools import partial

from peaktrack_sim.contenders.base import Contender, Hold, Task
from peaktrack_sim.contenders.bobyqa import Bobyqa
from peaktrack_sim.contenders.xopt import Bayesian, NelderMead, Rcds

__all__ = ["CONTENDERS", "Task"]

CONTENDERS: dict[str, Callable[[Task], Contender]] = {
    "hold": Hold,
    "bobyqa": Bobyqa,
    "xopt-ucb": partial(Bayesian, "upper_confidence_bound", None),
    "xopt-ucb-turbo": partial(Bayesian, "upper_confidence_bound", "Optimize"),
    "xopt-ei": partial(Bayesian, "expected_improvement", None),
    "xopt-ei-turbo": partial(Bayesian, "expected_improvement", "Optimize"),
    "xopt-ei-safety": partial(Bayesian, "expected_improvement", "Safety"),
    "xopt-neldermead": NelderMead,
    "xopt-rcds": Rcds,
}
