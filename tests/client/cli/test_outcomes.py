"""Infinite and missing outcomes, and those of failed trials, through the command."""

import json
from math import inf

import pytest

import peaktrack

SPEC = {"parameters": {"x": (0, 1)}, "goal": "maximize", "constraints": {"c": peaktrack.AtMost(5)}}


def told(study):
    return [(row.value, row.outcomes) for row in study.history()]


@pytest.mark.parametrize("file", ["history.csv", "history.jsonl"])
def test_they_are_told_exported_and_imported(cli, remote, name, file):
    study, copy = remote.study(name, **SPEC), remote.study(f"{name}-copy", **SPEC)
    cli("tell", name, study.ask().id, 2, "--outcome", "c=inf", "--outcome", "Infinity=-inf")
    cli("tell", name, study.ask().id, 3, "--outcome", "c=1", "--outcome", "d=nan")
    cli("tell", name, study.ask().id, "--fail", "--outcome", "c=inf")
    kept = [(2, {"c": inf, "Infinity": -inf}), (3, {"c": 1}), (None, {"c": inf})]
    lines = cli("export", name, "--format", "jsonl").stdout.splitlines()
    rows = [json.loads(line, parse_constant=pytest.fail) for line in lines]
    cli("export", name, "-o", file)
    cli("import", copy.name, file)
    assert told(study) == told(copy) == [(row["value"], row["outcomes"]) for row in rows] == kept


def test_watch_prints_them_as_json(start, remote, name):
    study = remote.study(name, **SPEC)
    watcher = start("watch", name, "--trials", "--json")
    watcher.stderr.readline()
    study.ask().tell(1, outcomes={"c": -inf})
    news = (json.loads(line, parse_constant=pytest.fail) for line in watcher.stdout)
    assert next(item for item in news if item["type"] == "trial")["outcomes"] == {"c": -inf}


@pytest.mark.parametrize(
    ("script", "kept"),
    [
        ("echo c=inf; echo 2", (2, {"c": inf})),
        ("echo c=inf; echo nan", (None, {"c": inf})),
        ("echo c=9; exit 1", (None, {"c": 9})),
        ("echo nan", (None, {})),
    ],
)
def test_run_tells_them(cli, remote, name, script, kept):
    study = remote.study(name, **SPEC)
    cli("run", name, "-n", 1, "--", "sh", "-c", script, status=None)
    assert told(study) == [kept]
    assert next(study.history()).state == ("completed" if kept[0] else "failed")
