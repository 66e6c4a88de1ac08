"""A generator in the gest-api standard, which Xopt, libEnsemble and Optimas drive."""

import math
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from itertools import pairwise
from numbers import Real
from typing import Any, Unpack

from peaktrack._calls.arguments import StudyOptions, number
from peaktrack._extras import require
from peaktrack._study import Study, Trial
from peaktrack._transport.addresses import DEFAULT_ADDRESS
from peaktrack.adapters._connection import LazyConnection, Server
from peaktrack.errors import Conflict, InvalidArgument, LimitExceeded, NotFound
from peaktrack.spec import (
    DEFAULT_RISK,
    AtLeast,
    AtMost,
    Float,
    Int,
    ParameterLike,
    StudySpec,
    check_name,
)

require("gest_api", "gest")

from gest_api import vocs as standard  # noqa: E402
from gest_api.generator import Generator  # noqa: E402

__all__ = ["PeaktrackGenerator"]

_GOALS = {standard.MaximizeObjective: "maximize", standard.MinimizeObjective: "minimize"}


class PeaktrackGenerator(Generator):
    """Suggests the trials of the study `name`, which it creates from `vocs` on first use.

    `parameters` replaces variables, to add what a VOCS cannot say, such as `max_step`. `risks`
    gives constraints their `risk`, by name. The other options are those of `Client.study`.
    """

    returns_id = True

    def __init__(
        self,
        vocs: standard.VOCS,
        name: str,
        server: Server = DEFAULT_ADDRESS,
        *,
        parameters: Mapping[str, ParameterLike] | None = None,
        risks: Mapping[str, float] | None = None,
        **options: Unpack[StudyOptions],
    ) -> None:
        self.vocs, self.name = vocs, check_name(name)
        self._replacements, self._options = dict(parameters or {}), options
        self._risks = dict(risks or {})
        self._connection = LazyConnection(server)
        self._study: Study | None = None
        self._unanswered: dict[int, Trial] = {}
        super().__init__(vocs)

    @property
    def study(self) -> Study:
        """The study behind it, for its recommendation, events and controls."""
        if self._study is None:
            self._study = self._connection.client().study(self.name, **dict(self._spec))
        return self._study

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Exactly so many points, or one. Each has its trial's id as `_id`."""
        try:
            trials = self.study.ask_batch(1 if num_points is None else num_points)
        except LimitExceeded as error:
            raise InvalidArgument(f"num_points: {error}") from None
        self._unanswered.update({trial.id: trial for trial in trials})
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [{**trial.params, **constants, "_id": trial.id} for trial in trials]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Tell the results that have an `_id`, and observe the others."""
        for trial_id, setting, value, outcomes in [self._read(result) for result in results]:
            if trial_id is None:
                self.study.observe(setting, value, outcomes=outcomes)
                continue
            trial = self._unanswered.get(trial_id, trial_id)
            try:
                self.study.tell(trial, value, actual=setting, outcomes=outcomes)
            except NotFound as error:
                raise InvalidArgument(f"_id {trial_id} is unknown: {error}") from None
            self._unanswered.pop(trial_id, None)

    def finalize(self) -> None:
        """Discard the points that got no result, and disconnect."""
        while self._unanswered:
            # A copy of this generator may have told it, or its study may be gone.
            with suppress(Conflict, NotFound):
                self.study.discard(self._unanswered.popitem()[1])
        self._study = None
        self._connection.close()

    def __getstate__(self) -> dict[str, Any]:
        # The points that are out stay the original's to discard.
        return {**self.__dict__, "_study": None, "_unanswered": {}}

    def _validate_vocs(self, vocs: standard.VOCS) -> None:
        goals = [_GOALS.get(type(objective)) for objective in vocs.objectives.values()]
        if len(goals) != 1 or goals[0] is None:
            raise InvalidArgument("objectives: give exactly one, to MAXIMIZE or MINIMIZE")
        if unknown := self._replacements.keys() - vocs.variables.keys():
            raise InvalidArgument(f"parameters: {min(unknown)!r} is not a variable of the VOCS")
        parameters = {
            name: self._replacements.get(name) or _parameter(name, variable)
            for name, variable in vocs.variables.items()
        }
        if unknown := self._risks.keys() - vocs.constraints.keys():
            raise InvalidArgument(f"risks: {min(unknown)!r} is not a constraint of the VOCS")
        # Each outcome that the study limits, with the output that it is read from.
        self._limited: dict[str, str] = {}
        constraints = {}
        for output, constraint in vocs.constraints.items():
            risk = self._risks.get(output, DEFAULT_RISK)
            for outcome, bound in _bounds(output, constraint, risk).items():
                self._limited[outcome], constraints[outcome] = output, bound
        if self._options.get("constraints"):
            raise InvalidArgument("constraints: give them in the VOCS")
        fields = {"parameters": parameters, "goal": goals[0], "constraints": constraints}
        self._spec = StudySpec.build(**{**self._options, **fields})

    def _read(
        self, result: Mapping[str, Any]
    ) -> tuple[int | None, dict[str, float], float, dict[str, float]]:
        def output(name: str) -> float:
            # Xopt leaves the outputs out when the evaluation raised.
            if name not in result and not result.get("xopt_error"):
                raise InvalidArgument(f"a result lacks {name!r}")
            return math.nan if result.get(name) is None else number(result[name], name)

        setting = {name: output(name) for name in self.vocs.variables}
        value = output(self.vocs.objective_names[0])
        outcomes = {outcome: output(name) for outcome, name in self._limited.items()}
        if any(map(math.isnan, outcomes.values())):
            value = math.nan  # Nobody can say whether the point keeps its limits.
        for name in self.vocs.observables:
            if isinstance(result.get(name), Real):
                outcomes[name] = float(result[name])
        outcomes = {name: known for name, known in outcomes.items() if not math.isnan(known)}
        return _trial_id(result.get("_id")), setting, value, outcomes


def _trial_id(given: Any) -> int | None:
    """For a missing id, a data frame holds NaN and libEnsemble -1."""
    trial_id = math.nan if given is None else number(given, "_id")
    if math.isnan(trial_id) or trial_id == -1:
        return None
    if not (trial_id.is_integer() and trial_id > 0):
        raise InvalidArgument(f"_id {given!r} is unknown")
    return int(trial_id)


def _parameter(name: str, variable: Any) -> Float | Int:
    start = variable.default_value
    if isinstance(variable, standard.ContextualVariable) or isinstance(variable.dtype, tuple):
        raise InvalidArgument(f"variables.{name}: contextual variables and arrays cannot be set")
    if isinstance(variable, standard.ContinuousVariable):
        low, high = variable.domain
        if "int" in str(variable.dtype):
            return Int(math.ceil(low), math.floor(high), start=start)
        return Float(low, high, start=start)
    if all(isinstance(value, Real) for value in variable.values):
        values = sorted(Decimal(repr(float(value))) for value in variable.values)
        steps = {later - earlier for earlier, later in pairwise(values)} or {Decimal(1)}
        if steps == {1} and values[0] == int(values[0]):
            return Int(int(values[0]), int(values[-1]), start=start)
        if len(steps) == 1:
            spacing = float(steps.pop())
            return Float(float(values[0]), float(values[-1]), start=start, resolution=spacing)
    raise InvalidArgument(f"variables.{name}: discrete values must be evenly spaced numbers")


def _bounds(name: str, constraint: Any, risk: float) -> dict[str, AtMost | AtLeast]:
    if isinstance(constraint, standard.BoundsConstraint):
        low, high = constraint.range
        return {f"{name} (low)": AtLeast(low, risk=risk), f"{name} (high)": AtMost(high, risk=risk)}
    side = AtMost if isinstance(constraint, standard.LessThanConstraint) else AtLeast
    return {name: side(constraint.value, risk=risk)}
