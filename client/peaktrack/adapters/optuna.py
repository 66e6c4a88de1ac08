"""An Optuna sampler that takes its parameters from a peaktrack study."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from peaktrack._calls.arguments import StudyOptions
from peaktrack._extras import require
from peaktrack._study import Study, Trial
from peaktrack._transport.addresses import DEFAULT_ADDRESS
from peaktrack.adapters._connection import LazyConnection, Server
from peaktrack.errors import InvalidArgument
from peaktrack.records import Params
from peaktrack.spec import ParameterLike, StudySpec, check_name

require("optuna", "optuna")

import optuna  # noqa: E402
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution  # noqa: E402
from optuna.trial import FrozenTrial, TrialState  # noqa: E402

__all__ = ["PeaktrackSampler"]


class PeaktrackSampler(optuna.samplers.BaseSampler):
    """Samples `parameters` from the study `name`, whose goal is the Optuna study's direction.

    The options are those of `Client.study`. The outcomes that `constraints` limit are read from
    the trial's user attributes.
    """

    def __init__(
        self,
        parameters: Mapping[str, ParameterLike],
        name: str,
        server: Server = DEFAULT_ADDRESS,
        **options: Unpack[StudyOptions],
    ) -> None:
        self.name = check_name(name)
        # The goal is replaced once Optuna has said it. The rest is checked now.
        self._spec = StudySpec.build(parameters=parameters, goal="minimize", **options)
        self._connection = LazyConnection(server)
        self._studies: dict[str, Study] = {}
        # A Trial knows which study it is of. Only its id can be pickled.
        self._asked: dict[tuple[str, int], tuple[Trial | int, Params]] = {}

    def tracked(self, study: optuna.Study) -> Study:
        """The peaktrack study. Unlike `best_params`, its recommendation follows changes."""
        if len(study.directions) > 1:
            raise InvalidArgument("PeaktrackSampler takes one objective")
        goal = study.direction.name.lower()
        if goal not in self._studies:
            fields = {**dict(self._spec), "goal": goal}
            self._studies[goal] = self._connection.client().study(self.name, **fields)
        return self._studies[goal]

    def close(self) -> None:
        """Disconnect. It connects again when it is next used."""
        self._studies = {}
        self._connection.close()

    def infer_relative_search_space(
        self, study: optuna.Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        # Optuna would replace a relative parameter that is out of range, without a word.
        return {}

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {}

    def sample_independent(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> float:
        """All parameters of an Optuna trial come from one peaktrack trial."""
        if param_name not in self._spec.parameters:
            raise InvalidArgument(f"{param_name!r} is not among the sampler's parameters")
        if not isinstance(param_distribution, FloatDistribution | IntDistribution):
            raise InvalidArgument(f"{param_name!r} must come from suggest_float or suggest_int")
        key = study.study_name, trial.number
        if key not in self._asked:
            asked = self.tracked(study).ask()
            self._asked[key] = asked, dict(asked.params)
        return _nearest(self._asked[key][1][param_name], param_distribution)

    def after_trial(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        state: TrialState,
        values: Sequence[float] | None,
    ) -> None:
        """Tell the value, at the setting that Optuna really used."""
        asked = self._asked.pop((study.study_name, trial.number), None)
        used = {name: trial.params[name] for name in self._spec.parameters if name in trial.params}
        # Were a failed or pruned trial discarded, the same point would come back for ever.
        value = values[0] if values and state is TrialState.COMPLETE else math.nan
        attributes = trial.user_attrs
        outcomes = {name: attributes[name] for name in self._spec.constraints if name in attributes}
        if asked:
            told, params = asked
            actual = {name: number for name, number in used.items() if number != params[name]}
            try:
                self.tracked(study).tell(told, value, actual=actual, outcomes=outcomes)
            except InvalidArgument:
                self.tracked(study).discard(told, actual=actual)
                raise
        elif self._is_whole_setting(used):
            # Every parameter was fixed, as by enqueue_trial.
            self.tracked(study).observe(used, value, outcomes=outcomes)

    def __getstate__(self) -> dict[str, Any]:
        asked = {
            key: (trial.id if isinstance(trial, Trial) else trial, params)
            for key, (trial, params) in self._asked.items()
        }
        return {**self.__dict__, "_studies": {}, "_asked": asked}

    def _is_whole_setting(self, used: Mapping[str, Any]) -> bool:
        return all(
            isinstance(given := used.get(name, p.low if p.low == p.high else None), int | float)
            and p.low <= given <= p.high
            for name, p in self._spec.parameters.items()
        )


def _nearest(wanted: float, allowed: FloatDistribution | IntDistribution) -> float:
    inside = min(max(wanted, allowed.low), allowed.high)
    if allowed.step is None:
        return float(inside)
    node = min(
        allowed.low + round((inside - allowed.low) / allowed.step) * allowed.step, allowed.high
    )
    # On the same grid, keep peaktrack's 0.3 rather than 0.30000000000000004.
    is_same = isinstance(allowed, FloatDistribution) and abs(node - inside) < 1e-9 * allowed.step
    return float(inside) if is_same else node
