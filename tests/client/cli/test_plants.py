"""Context, angles, choices, linear limits, units and reasons in flags and in `run`."""

import subprocess
import time
from pathlib import Path

import pytest

from peaktrack import Choice, Context, Float, Linear
from support.commands import assert_one_line_error

ODD = "a=1; touch ran $(touch ran) '{feed}\" 7"


@pytest.fixture
def study(remote, name):
    parameters = {
        "feed": Float(4, 7, start=6.5, unit="kg/s"),
        "pump": Choice([ODD, "south 2", "007"], start=ODD),
    }
    context = {"load": Context(0, 1, unit="MW")}
    return remote.study(name, parameters, "maximize", context=context)


def test_create_from_flags(cli, remote, name):
    words = ["-p", "2a=0:1,unit=kg/s", "-p", "b-1=0:1", "-p", "phase=0:360,periodic,unit=°"]
    words += ["--choice", 'pump=north, "a,b",,7,start=7', "--context", "load=-1:1,unit=%"]
    words += ["--linear", "0.1 <= 2a + 2.5e-1*b-1 <= 1", "--linear", "-b-1 + 3 2a = 0.5"]
    cli("create", name, "--goal", "maximize", *words)
    spec = remote.study(name).spec
    assert spec.parameters == {
        "2a": Float(0, 1, unit="kg/s"),
        "b-1": Float(0, 1),
        "phase": Float(0, 360, periodic=True, unit="°"),
        "pump": Choice(["north", "a,b", "", "7"], start="7"),
    }
    assert spec.context == {"load": Context(-1, 1, unit="%")}
    assert spec.linear == (
        Linear({"2a": 1, "b-1": 0.25}, at_least=0.1, at_most=1),
        Linear({"2a": 3, "b-1": -1}, equals=0.5),
    )
    shown = cli("show", name).stdout
    for words in ("3*2a - b-1 equals 0.5", "one of north, 'a,b', '', 7", "periodic", "-1 %"):
        assert words in shown


def test_context_and_choices_go_in_and_units_come_out(cli, study, name):
    [trial] = cli("ask", name, "--context", "load=0.7", "--at", f"pump={ODD}", "--json").json()
    assert (trial["params"], trial["context"]) == ({"feed": 6.5, "pump": ODD}, {"load": 0.7})
    details = ["--actual", "pump=007", "--context", "load=0.8", "--measured-at", 1.7e9]
    cli("tell", name, 1, 5, *details)
    details = ["--context", "load=0.25", "--measured-at", "2024-01-01T00:00Z"]
    cli("observe", name, -3, "--at", "feed=5", "--at", "pump=south 2", *details)
    told, observed = study.history()
    assert (told.actual, told.context, told.measured_at) == ({"pump": "007"}, {"load": 0.8}, 1.7e9)
    assert (observed.params, observed.value) == ({"feed": 5, "pump": "south 2"}, -3)
    assert (observed.context, observed.measured_at) == ({"load": 0.25}, 1704067200)
    assert "context: load=0.5 MW" in cli("best", name, "--context", "load=0.5").stdout
    for command in ("best", "show", "ask"):
        assert " kg/s" in cli(command, name).stdout
    for command, form in (("best", "--json"), ("best", "--shell"), ("ask", "--shell")):
        assert "kg/s" not in cli(command, name, form).stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["ask", "--context", "lod=1"], "--context: 'lod' is unknown; did you mean load?"),
        (["ask", "--at", "pump=south2"], "did you mean 'south 2'?"),
        (["ask", "--at", "fed=1"], "did you mean feed?"),
        (["tell", 1, 5, "--reason", "x"], "only with --fail or --discard"),
        (["tell", 1, 5, "--measured-at", "noon"], "ISO 8601"),
        (["void", 1], "--reason"),
    ],
)
def test_a_wrong_flag_is_named(cli, study, name, words, message):
    assert_one_line_error(cli(words[0], name, *words[1:], status=None), 2, message)


def test_reasons_are_kept(cli, study, name):
    cli("ask", name, "-n", 3, "--context", "load=0.5")
    cli("tell", name, 1, 99)
    cli("tell", name, 2, "--fail", "--reason", "tripped")
    cli("tell", name, 3, "--discard", "--reason", "no beam")
    said = cli("void", name, 1, "--reason", "unplugged").stdout
    assert "6.5 kg/s" in said and "at load=0.5 MW -> 99, now voided (unplugged)" in said
    rows = [(row.state, row.reason) for row in study.history()]
    assert rows == [("voided", "unplugged"), ("failed", "tripped"), ("discarded", "no beam")]
    for command in ("pause", "resume", "revert"):
        cli(command, name, "--reason", f"why {command}")
        assert f"why {command}" in cli("events", name).stdout


def test_a_choice_reaches_a_program_as_text(cli, study, name):
    script = 'printf "%s\\n" "$1" "$2" "$PEAKTRACK_PARAM_PUMP" > seen; echo {feed}'
    cli("run", name, "-n", 1, "--", "sh", "-c", script, "sh", "{pump}", "--pump={pump}")
    assert Path("seen").read_text().splitlines() == [ODD, f"--pump={ODD}", ODD]
    script = cli("best", name, "--shell").stdout + 'printf %s "$PEAKTRACK_PARAM_PUMP"'
    assert subprocess.check_output(["sh", "-c", script], text=True) == ODD
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "words",
    [
        ["--", "sh", "-c", "echo {pump}"],
        ["--", "env", "/bin/sh", "-ec", "{pump}"],
        ["--", "./set.bat", "{pump}"],
        ["--apply", "sh -c 'echo \"{pump}\"'", "--", "echo", 1],
    ],
)
def test_a_choice_that_is_not_plain_stays_out_of_scripts(cli, study, name, words):
    done = cli("run", name, "-n", 1, *words, status=None)
    assert_one_line_error(done, 2, '"$PEAKTRACK_PARAM_PUMP"')
    assert study.status().trials == 0


def test_a_plain_choice_may_stand_in_a_script(cli, remote, name):
    study = remote.study(name, {"level": Choice(["3", "9"], start="9")}, "maximize")
    cli("run", name, "-n", 1, "--", "sh", "-c", "echo {level}")
    assert [row.value for row in study.history()] == [9]


@pytest.mark.parametrize("printed", ["load=0.25", "context.load = 0.25 MW", "0.25"])
def test_run_reads_the_context_before_each_ask(cli, study, name, printed):
    done = cli("run", name, "-n", 2, "--context-from", f"echo {printed}", "--", "echo", 1)
    assert [row.context for row in study.history()] == [{"load": 0.25}] * 2
    assert "at load=0.25 MW -> 1" in done.stdout


def test_run_reads_context_and_choices_from_the_output(cli, study, name):
    printed, start = r"9\nload=0.5 MW\nactual.pump=south 2\n", time.time()
    [line] = cli("run", name, "-n", 1, "--clock", "--json", "--", "printf", printed).json()
    [row] = study.history()
    assert (row.value, row.context, row.actual) == (9, {"load": 0.5}, {"pump": "south 2"})
    assert line["context"] == row.context and row.measured_at >= start


@pytest.mark.parametrize("sensing", ["false", "echo lod=1", "echo load=nan", "echo load=1,5"])
def test_run_asks_for_nothing_without_its_context(cli, study, name, sensing):
    flags = ["--max-failures", 1, "--context-from", sensing]
    assert_one_line_error(cli("run", name, *flags, "--", "echo", 1, status=None), 1, "no context")
    assert study.status().trials == 0


def test_run_gives_its_reasons(cli, study, name):
    scripts = ["echo load=0.75; exit 3", "exit 75", "echo nan", "echo 1; echo actual.pump=x", ":"]
    for script in scripts:
        cli("run", name, "-n", 1, "--", "sh", "-c", script, status=1)
    assert [(row.state, row.reason.split(";")[0]) for row in study.history()] == [
        ("failed", "sh exited with status 3"),
        ("discarded", "sh exited with status 75"),
        ("failed", "it printed nan"),
        ("discarded", "actual.pump: 'x' is unknown"),
        ("discarded", "it printed no number"),
    ]
    assert next(study.history()).context == {"load": 0.75}
