"""The command shows the study's own health."""

import json

import pytest

from peaktrack import AtMost, Float
from support.commands import run


@pytest.mark.slow
def test_list_and_show_say_what_the_study_says(server, remote, name):
    limit = {"heat": AtMost(5)}
    study = remote.study(name, {"x": Float(0, 10, start=4)}, "maximize", constraints=limit)
    for _ in range(12):
        study.ask().tell(3.0, outcomes={"heat": 50})

    def printed(*words):
        return run("peaktrack", "--server", server.address, *words).stdout

    assert f"over_limit: {study.status().reason}" in printed("show", name)
    [row] = [line.split() for line in printed("list").splitlines() if line.split()[0] == name]
    assert (
        row[-1] == json.loads(printed("show", name, "--json"))["status"]["health"] == "over_limit"
    )
