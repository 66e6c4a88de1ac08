"""A setting as environment variables, for `run` and for `--shell`."""

import json
import re
import shlex
from collections.abc import Mapping

from peaktrack._study import Trial


def setting_variables(params: Mapping[str, float]) -> dict[str, str]:
    """The prefix keeps a parameter called PATH from being the shell's."""
    variables = {"PEAKTRACK_PARAMS": json.dumps(params)}
    for name, number in params.items():
        variable = stem = "PEAKTRACK_PARAM_" + re.sub("[^A-Za-z0-9]", "_", name).upper()
        namesakes = 1
        while variable in variables:
            namesakes += 1
            variable = f"{stem}_{namesakes}"
        variables[variable] = repr(number)
    return variables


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
