"""--check and --dry-run."""

import re

import pytest


def test_check_reads_every_channel_and_leaves_no_trace(cli, plant, oven, remote, name, tmp_path):
    lines = cli("drive", plant(), "--check").stdout.splitlines()
    assert [re.split(r"\s{2,}", line) for line in lines] == [
        ["role", "channel", "value", "age", "verdict"],
        ["set-point feed", "plc:holding/0/float32", "3 kg/h", "0.0 s", "ok"],
        ["read-back feed", "plc:input/0/float32", "3 kg/h", "0.0 s", "ok"],
        ["value", "plc:input/2/float32", "-16", "0.0 s", "ok"],
        ["constraint heat", "plc:input/4/float32", "1", "0.0 s", "ok"],
        ["permit", "plc:input/6/float32", "1", "0.0 s", "ok"],
    ]
    assert oven.writes == []
    assert name not in remote.studies()
    assert [path.name for path in tmp_path.iterdir()] == ["oven.toml"]


def test_check_judges_the_readings_without_a_server(cli, plant, oven, server, monkeypatch):
    monkeypatch.setenv("PEAKTRACK_CA", "no-such-file.pem")  # No client can even be made.
    for tag, value in (("feed", 12), ("heat", 9), ("permit", 0)):
        oven.set(tag, value)
    [rows] = cli("drive", plant(), "--check", "--json").json()
    assert [row["verdict"] for row in rows] == [
        "outside the bounds",
        "not within 0.05 of the set-point",
        "ok",
        "past trip_at = 8",
        "the permit is missing",
    ]


def test_check_fails_for_an_unusable_channel(cli, plant, oven, plc):
    oven.set("value", 1, is_good=False)
    file = plant('"modbus://', '{ timeout = 0.3, url = "modbus://', '"\n\n[param', '" }\n[param')
    done = cli("drive", file, "--check", status=1)
    assert done.stderr == "peaktrack: these cannot be used: value\n"
    plc.stop()
    [rows] = cli("drive", file, "--check", "--json", status=1).json()
    assert not any(row["is_usable"] for row in rows)


def test_a_dry_run_shows_its_writes_and_makes_none(cli, plant, oven, remote, tmp_path):
    studies = remote.studies()
    news = cli("drive", plant(), "--dry-run", "--json").json()
    writes = [x["values"]["plc:holding/0/float32"] for x in news if x["type"] == "write"]
    trials = [x for x in news if x["type"] == "trial"]
    assert [x["verdict"] for x in trials] == ["measured"] * 10
    assert all(x["actual"] == pytest.approx(x["params"], abs=0.05) for x in trials)
    assert len(set(writes)) > 2 and writes[-1] == 3
    assert oven.writes == []
    assert remote.studies() == studies
    assert [path.name for path in tmp_path.iterdir()] == ["oven.toml"]


def test_a_dry_run_leaves_the_real_study_alone_but_finds_its_conflict(cli, plant, remote, name):
    cli("create", "--file", plant())
    assert "would write " in cli("drive", plant(), "--dry-run", "--trials", 4).stdout
    assert remote.study(name).status().trials == 0
    done = cli("drive", plant("high = 10", "high = 9"), "--dry-run", status=4)
    assert "parameters.feed.high" in done.stderr
    assert not [study for study in remote.studies() if study.startswith("dry-run")]
