"""Context, angles, choices, reasons and voided trials in exports and logbooks."""

import csv
import io
from pathlib import Path

import pytest

from peaktrack import Choice, Context, Float, Linear
from support.commands import assert_one_line_error
from support.loops import BOX

TEXTS = ["north", "North", "", " ", "a ", "007", "7", "1e5", "1,5", "-", "n/a", "nan", "TRUE"]
TEXTS += ["=1+1", "@x", "'", "'007", '"q"', '\'"q"', "a;=1", "1,2,3\r\n4,5,6", "\ufeffé", "Mar 1"]
PLANT = {
    "parameters": {
        "phase": Float(0, 360, periodic=True, unit="°"),
        "pump": Choice(["north", "007", "1.5", "1.50", ""]),
    },
    "goal": "maximize",
    "context": {"load": Context(0, 1, unit="MW")},
}


@pytest.fixture
def load(cli, remote, name):
    remote.study(name, **PLANT)

    def call(text, status=0):
        Path("log.csv").write_text(text, "utf-8")
        done = cli("import", name, "log.csv", status=status)
        done.rows = [
            (*r.params.values(), *r.context.values()) for r in remote.study(name).history()
        ]
        return done

    return call


@pytest.mark.parametrize("file", ["out.csv", "out.jsonl"])
def test_an_export_imports_again_whatever_the_texts(cli, remote, name, file):
    parameters = {"reason": (0, 1), "context.value": (0, 1), "pump": Choice(TEXTS)}
    spec = {"parameters": parameters, "goal": "maximize", "context": {"value": (0, 1)}}
    study = remote.study(name, **spec, optimizer="random")
    for count, text in enumerate(TEXTS):
        setting = {"reason": 0.5, "context.value": 0.25, "pump": text}
        study.observe(setting, count, context={"value": count / 8})
        study.ask().fail(text, actual={"pump": text})
    study.void(3, "unplugged")
    cli("export", name, "-o", file)
    assert "unplugged" in Path(file).read_text("utf-8")

    copy = remote.study(f"{name}-copy", **spec, optimizer="random")
    assert "left out 1 row(s) that were voided" in cli("import", copy.name, file).stderr
    expected, found = (
        [
            (row.params | (row.actual or {}), row.value, row.state, row.context, row.reason)
            for row in each.history()
            if row.state != "voided"
        ]
        for each in (study, copy)
    )
    assert found == expected


def test_no_text_is_a_formula_or_a_number(cli, remote, name):
    study = remote.study(name, {"pump": Choice(TEXTS)}, "maximize", optimizer="random")
    for text in TEXTS:
        study.ask().discard(text, actual={"pump": text})
    printed = cli("export", name).stdout
    rows = [*csv.DictReader(io.StringIO(printed))]
    assert {row["actual.pump"] for row in rows if row["actual.pump"][0] != "'"} == set(TEXTS[:2])
    assert all(row["reason"] in ("", row["actual.pump"]) for row in rows)
    assert ";=" not in printed


def test_the_released_columns_stay_where_they_are(cli, remote, name):
    remote.study(name, BOX, "maximize")
    released = "id,time,value,x,y,stderr,state,purpose,epoch,change_detected,worker,asked_at,other"
    assert cli("export", name).stdout == f"{released},reason\n"


def test_a_logbook_as_people_and_spreadsheets_leave_it(load):
    rows = ["725;NORTH;0,5;1", "-10°;7;1,5 MW;2", "360;;0;3", "5;1.50;0;4"]
    done = load("\n".join(["Phase (°);Pump;Load [MW];Value", *rows]))
    assert done.rows == [(5, "north", 0.5), (350, "007", 1.5), (0, "", 0), (5, "1.50", 0)]
    assert not done.stderr


def test_what_is_doubtful_in_a_logbook_is_named(load):
    done = load("phase (rad),pump,value,state\n1,north,2,\n1,north,99,Voided\n")
    assert len(done.rows) == 1
    assert "its heading says rad" in done.stderr
    assert "1 row(s) do not give the context 'load'" in done.stderr


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1;nort;0;1", "pump: 'nort' is unknown; did you mean north?"),
        ("1;1,5;0;1", "pump: '1,5' may be '1.5' or '1.50'"),
        ("1;north;5 kW;1", "load: '5 kW' is not a number"),
        ("inf;north;0;1", "phase: inf is not a finite number"),
    ],
)
def test_a_wrong_row_is_named(load, row, message):
    done = load(f"phase;pump;load;value\n2;north;0;1\n{row}\n", status=None)
    assert_one_line_error(done, 2, f"line 3: {message}")
    assert not done.rows


def test_rows_beyond_a_linear_limit_are_imported_and_never_tried(cli, remote, name):
    linear = [Linear({"a": 1, "b": 1}, at_most=1)]
    study = remote.study(name, {"a": (0, 1), "b": (0, 1)}, "maximize", linear=linear)
    Path("log.csv").write_text("a,b,value\n0.25,0.5,1\n0.75,0.75,9\n")
    assert "imported 2 row(s)" in cli("import", name, "log.csv").stdout
    study.run(lambda params: sum(params.values()), 8)
    assert max(row.value for row in study.history(2)) <= 1 + 1e-9
