"""A setting as environment variables, for `run` and for `--shell`."""

import json
import re
import shlex
from collections.abc import Iterable, Mapping

from peaktrack._study import Trial
from peaktrack.records import Params


def setting_variables(params: Params) -> dict[str, str]:
    named = parameter_variables(params).items()
    settings = {variable: as_word(params[name]) for name, variable in named}
    return {"PEAKTRACK_PARAMS": json.dumps(params), **settings}


def parameter_variables(names: Iterable[str]) -> dict[str, str]:
    """Each parameter's variable. The prefix keeps one called PATH from being the shell's."""
    owners: dict[str, str] = {}
    for name in names:
        variable = stem = "PEAKTRACK_PARAM_" + re.sub("[^A-Za-z0-9]", "_", name).upper()
        namesakes = 1
        while variable in owners:
            namesakes += 1
            variable = f"{stem}_{namesakes}"
        owners[variable] = name
    return {name: variable for variable, name in owners.items()}


def as_word(setting: float | str) -> str:
    return setting if isinstance(setting, str) else repr(setting)


def trial_variables(trial: Trial) -> dict[str, str]:
    about = {
        "PEAKTRACK_TRIAL": str(trial.id),
        "PEAKTRACK_PURPOSE": str(trial.purpose),
        "PEAKTRACK_STUDY_ID": trial._study_id,
    }
    return about | setting_variables(trial.params)


def print_assignments(variables: Mapping[str, str]) -> None:
    for variable, text in variables.items():
        print(f"{variable}={shlex.quote(text)}")
