"""Logs that were not written for peaktrack."""

import csv
import io
import sys
import zoneinfo
from datetime import UTC, datetime
from pathlib import Path

import pytest

from support.commands import assert_one_line_error

PEER_LOGS = Path(__file__).parents[2] / "fixtures" / "peer_logs"


@pytest.fixture
def study(remote, name):
    return remote.study(name, {"x": (-1, 1), "y": (-1, 1)}, "minimize")


@pytest.fixture
def load(cli, study):
    def call(content, *flags, status=0):
        Path("log").write_text(content)
        return cli("import", study.name, "log", *flags, status=status)

    return call


def values(study):
    return [row.value for row in study.history()]


def clocks(study):
    return [f"{datetime.fromtimestamp(row.measured_at, UTC):%H:%M}" for row in study.history()]


def log_at(*times):
    return "time,x,y,value\n" + "".join(f"{time},0,0,1\n" for time in times)


@pytest.mark.parametrize(
    "content",
    [
        "Shift 4\nWhen;Q1;y;value;Charge (pC)\n2024-03-01 08:15Z;0,5;0;7;3\n",
        '{"When": "2024-03-01 08:15Z", "Q1": 0.5, "y": 0, "value": 7, "Charge": 3}',
        '{"When": "2024-03-01 08:15Z", "Q1": 0.5, "params": {"x": 1, "y": 0}, "charge": 3}',
    ],
)
def test_flags_name_the_columns(load, study, content):
    load(content, "--value", "charge", "--column", "x=Q1", "--column", "time=When")
    assert [(row.params, row.value) for row in study.history()] == [({"x": 0.5, "y": 0}, 3)]
    assert clocks(study) == ["08:15"]


BERLIN = ("--timezone", "Europe/Berlin")
XOPT = (PEER_LOGS / "xopt.yaml").read_text()
WRONG = [
    ("a,y,b\n0,0,1", (), "has 'a', 'y', 'b'; choose with --column x=COLUMN --value COLUMN"),
    ('{"x": 0, "y": 0, "b": 1}', (), "has 'x', 'y', 'b'; choose with --value COLUMN"),
    ("x,y,value\n0,0,1", ("--value", "b"), "no column 'b'"),
    ("x,y,value\n0,0,1", ("--column", "time=t"), "no column 't'"),
    ("x,y,value\n0,0,1", ("--column", "tme=t"), "did you mean time?"),
    ("x,y,value\n0,0,1", ("--column", "x"), "NAME=COLUMN"),
    ("x,y,b (A),b (V)\n0,0,1,2", ("--value", "b"), "2 columns are called 'b'"),
    ("x,y,f,g,xopt_error\n0,0,1,2,False", (), "--value COLUMN"),
    ("x,y,value\n0,0,broken\n0,0,1", (), "line 2: value: 'broken' is not a number"),
    (XOPT.replace("0.25", "!!python/name:os.getcwd", 1), (), "line 3: f has the tag"),
    (XOPT.replace("0.25", "[", 1), (), "this is not YAML"),
    (log_at("2024-03-31 02:30"), BERLIN, "line 2: '2024-03-31 02:30' is in the hour that is skip"),
    (log_at("2024-10-27 01:30", "2024-10-27 02:30"), BERLIN, "line 3: '2024-10-27 02:30' comes tw"),
    (log_at("2024-10-27 02:40", "2024-10-27 02:10"), BERLIN, "line 2: '2024-10-27 02:40' comes tw"),
]


@pytest.mark.parametrize(("content", "flags", "message"), WRONG, ids=[each[2] for each in WRONG])
def test_what_cannot_be_read_is_refused_by_name(load, study, content, flags, message):
    assert_one_line_error(load(content, *flags, status=None), 2, message)
    assert not values(study)


def test_optunas_table_needs_no_flags(load, study):
    text = (PEER_LOGS / "optuna.csv").read_text()
    assert "2 row(s) that are still running or waiting: line 8, 9" in load(text).stderr
    history, written = list(study.history()), list(csv.DictReader(io.StringIO(text)))[:6]
    assert [row.id - history[0].id for row in history if row.state == "failed"] == [2, 4]
    assert history[4].reason == "pruned"
    for row, given in zip(history, written, strict=True):
        assert row.params == {name: float(given[f"params_{name}"]) for name in "xy"}
        assert row.measured_at == datetime.fromisoformat(given["datetime_complete"]).timestamp()
        assert given["state"] != "COMPLETE" or row.value == float(given["value"])


def test_parameters_may_be_called_like_optunas_columns(cli, remote, name):
    study = remote.study(name, {"duration": (-1, 1), "state": (-1, 1)}, "minimize")
    text = (PEER_LOGS / "optuna.csv").read_text()
    Path("log").write_text(text.replace("_x,params_y", "_duration,params_state"))
    cli("import", name, "log")
    assert [row.state for row in study.history()].count("failed") == 2


@pytest.mark.parametrize("file", ["xopt.csv", "xopt.yaml"])
def test_xopts_dumps_need_no_flags(load, study, file):
    assert "read 'f' as the value" in load((PEER_LOGS / file).read_text()).stderr
    history = list(study.history())
    assert [row.params["x"] for row in history] == [step / 16 for step in range(12)]
    failed = history.pop(2)
    assert (failed.state, failed.reason) == ("failed", "RuntimeError: no beam")
    for row in history:
        assert row.value == pytest.approx(row.params["x"] ** 2 + row.params["y"] ** 2)


def test_a_dump_with_the_other_direction_is_named(load):
    assert "Xopt was to maximize 'f'" in load(XOPT.replace("MinimizeObj", "MaximizeObj")).stderr


@pytest.mark.parametrize("units", [",A,mm,1/s", ",[A],[-],(a.u.)", "#,%,1,°C", ",A"])
def test_units_and_summaries_are_passed_over_and_named(load, study, units):
    rows = "1,0,0,1\n2,1,1,3,\nMean,.5,.5,2\nTotal:,4\nMax,1,1,3\n,.5,.5,2,average\n3,0,1,0,best\n"
    notes = load(f"run,x,y,value,note\n{units}\n{rows}").stderr
    assert values(study) == [1, 3, 0]
    assert "of units: line 2" in notes and "line 5, 6, 7, 8" in notes


def test_summaries_can_be_kept(load, study):
    load("mode,x,y,value\nmax,0,0,1\nmean,0,0,2\n", "--keep-summaries")
    assert values(study) == [1, 2]


@pytest.mark.parametrize("head", ["Time (s),x,y,value", "Time,x,y,value\nmin,A,A,V"])
def test_elapsed_time_is_no_date(load, study, head):
    assert "elapsed" in load(f"{head}\n40000,0,0,1\n12.5,0,0,2\n").stderr
    load("x,y,value\n0,0,3\n")
    first, second, undated = (row.measured_at for row in study.history())
    assert first == second == pytest.approx(undated, abs=3600)


def test_unix_time_in_seconds_is_a_date(load, study):
    load("Time (s),x,y,value\n1709280900,0,0,1\n")
    assert clocks(study) == ["08:15"]


@pytest.mark.parametrize("step", [1, -1])
def test_the_order_of_the_rows_settles_the_repeated_hour(load, study, step):
    local = ["01:50", "02:10", "02:40", "02:10", "02:40", "03:10"][::step]
    load(log_at(*(f"2024-10-27 {clock}" for clock in local)), *BERLIN)
    assert clocks(study) == ["23:50", "00:10", "00:40", "01:10", "01:40", "02:10"][::step]


def test_the_name_of_the_zone_settles_the_repeated_hour(load, study):
    load(log_at("27 Oct 2024 02:30 CET", "27 Oct 2024 02:30 CEST"), *BERLIN)
    assert clocks(study) == ["01:30", "00:30"]


@pytest.mark.parametrize(
    ("zone", "clock"),
    [("UTC", "12:00"), ("+05:30", "06:30"), ("UTC-3", "15:00"), ("Europe/Berlin", "10:00")],
)
def test_zones_need_no_system_database(load, study, monkeypatch, request, zone, clock):
    request.addfinalizer(zoneinfo.reset_tzpath)
    zoneinfo.reset_tzpath([])
    zoneinfo.ZoneInfo.clear_cache()
    if "/" not in zone:
        monkeypatch.setitem(sys.modules, "tzdata.zoneinfo", None)
    load(log_at("2024-07-01 12:00"), "--timezone", zone)
    assert clocks(study) == [clock]


def test_no_delimiter_splits_an_export_into_a_formula(cli, remote, name):
    parameters = {"a;=2+3": (0, 1), "b; @x": (0, 1)}
    source = remote.study(name, parameters, "minimize")
    source.ask(worker="w;=2+3").tell(1.5, outcomes={"c;+1": 2})
    cli("export", name, "-o", "out.csv")
    for delimiter in ",;\t":
        rows = csv.reader(io.StringIO(Path("out.csv").read_text()), delimiter=delimiter)
        assert not [cell for row in rows for cell in row if cell.strip().startswith(tuple("=+@"))]
    copy = remote.study(f"{name}-copy", parameters, "minimize")
    cli("import", copy.name, "out.csv")
    [before], [after] = source.history(), copy.history()
    assert (after.params, after.value, after.outcomes) == (before.params, 1.5, {"c;+1": 2})
