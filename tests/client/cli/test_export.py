import csv
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import peaktrack
from peaktrack_sim.server_process import ServerProcess
from support.loops import BOX, bowl

FORMULAS = ["=1+1", "+x", "-x", "@SUM(A1)", " =x", "'=1+1", "'"]
AWKWARD = ["value", "Time", "id", "state", "param.value", "K", "k", " k ", 'a,"b";c', "#φ", "loss"]


def results(study):
    return [
        ({**row.params, **(row.actual or {})}, row.value, row.stderr, row.outcomes, row.measured_at)
        for row in study.history()
        if row.state in ("completed", "failed")
    ]


@pytest.mark.parametrize("file", ["out.csv", "out.jsonl"])
def test_an_export_imports_again_whatever_the_names(cli, remote, name, file):
    spec = {
        "parameters": dict.fromkeys(FORMULAS + AWKWARD, (-1e-06, 1000000.0)),
        "goal": "minimize",
        "constraints": {"loss": peaktrack.AtMost(5)},
        "optimizer": "random",
    }
    study = remote.study(name, **spec)
    for count, trial in enumerate(study.ask_batch(4, worker="=cmd|' /c calc'!A1")):
        outcomes = {"loss": count, "=other": 1.234}
        details = {"stderr": 0.5, "actual": {"K": 1.125}} if count == 2 else {}
        trial.tell(-1e-18 * count, outcomes=outcomes, measured_at=1.7e9 + count / 4, **details)
    study.ask().tell(float("nan"), measured_at=5.0)
    study.ask().discard()
    study.ask()
    cli("export", name, "-o", file)

    copy = remote.study(f"{name}-copy", **spec)
    done = cli("import", copy.name, file, "--json")
    assert done.json() == [{"rows": 5, "imported": 5, "skipped": 2}]
    assert "ignored" not in done.stderr
    assert results(copy) == results(study)


def test_no_cell_is_a_formula(cli, remote, name):
    study = remote.study(name, dict.fromkeys(FORMULAS, (0, 1)), "maximize")
    study.ask("@worker").tell(-1.5)
    [row] = csv.DictReader(cli("export", name).stdout.splitlines())
    assert (row["value"], row["worker"]) == ("-1.5", "'@worker")
    assert {f"'{formula}" for formula in FORMULAS} < set(row)
    assert not [key for key in row if key.strip()[0] in "=+-@"]


@pytest.mark.slow
def test_what_first_appears_late_is_not_lost(cli, start, remote, name):
    study = remote.study(name, BOX, "maximize")
    Path("old.csv").write_text("x,y,value\n" + "1.0000001,2.0000002,3\n" * 1500)
    cli("import", name, "old.csv")
    study.ask().tell(1, outcomes={"late": 7}, actual={"x": 2.5}, measured_at=1.7e9)
    cli("export", name, "-o", "out.csv")
    copy = remote.study(f"{name}-copy", BOX, "maximize")
    cli("import", copy.name, "out.csv")
    assert results(copy)[-1] == results(study)[-1]

    reader_that_leaves = start("export", name, "--format", "jsonl")
    assert '"id": 1,' in reader_that_leaves.stdout.readline()
    reader_that_leaves.stdout.close()
    assert reader_that_leaves.stderr.read() == ""
    reader_that_leaves.stdout = None


def test_history_from_former_parameters_keeps_its_columns(cli, remote, name):
    study = remote.study(name, BOX, "maximize")
    study.run(bowl, 2)
    study.update({"x": BOX["x"], "z": (0, 1)})
    study.ask().tell(1)
    rows = list(csv.DictReader(cli("export", name).stdout.splitlines()))
    assert [(bool(row["y"]), bool(row["z"])) for row in rows] == [(1, 0), (1, 0), (0, 1)]


@pytest.mark.slow
def test_a_failed_export_leaves_the_older_file(cli, tmp_path):
    with ServerProcess(str(tmp_path / "s.db")) as server:
        with peaktrack.connect(server.address) as client:
            client.study("s", BOX, "maximize").run(bowl, 2)
        with closing(sqlite3.connect("s.db")) as database, database:
            database.execute("UPDATE trials SET state = 'damaged'")
        Path("out.csv").write_text("older")
        cli("--server", server.address, "export", "s", "-o", "out.csv", status=8)
    assert [path.read_text() for path in tmp_path.glob("*out*")] == ["older"]
