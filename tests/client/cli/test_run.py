import os
import signal
from pathlib import Path

import pytest

import peaktrack
from support.commands import assert_one_line_error
from support.loops import wait_until


@pytest.fixture
def study(remote, name):
    return remote.study(name, {"x": peaktrack.Float(-5, 5, start=1.5)}, "minimize", seed=1)


def states(study):
    return [row.state for row in study.history()]


@pytest.mark.slow
def test_it_optimizes_a_program(cli, study):
    program = 'BEGIN { print "run 7 gave", ({x} - 2) ^ 2, "mA" }'
    done = cli("run", study.name, "-n", 120, "--", "awk", program)
    assert states(study) == ["completed"] * 120
    assert study.recommendation().params["x"] == pytest.approx(2, abs=0.2)
    assert done.stdout.splitlines()[-1].startswith("best now: x=")


def test_words_reach_the_program_untouched_by_any_shell(cli, remote, name):
    odd = "$(touch hacked)"
    starts = {odd: peaktrack.Float(0, 1, start=0.25), "PATH": peaktrack.Int(1, 9, start=3)}
    remote.study(name, starts, "maximize")
    script = 'printf "%s\\n" "$@" "$PEAKTRACK_PARAM_PATH" "$PEAKTRACK_TRIAL" > seen; echo 1'
    words = [f"a={{{odd}}}", "{PATH}; touch hacked", "{path}", "${PATH}", "*"]
    done = cli("run", name, "-n", 1, "--", "sh", "-c", script, "sh", *words)
    seen = Path("seen").read_text().splitlines()
    assert seen == ["a=0.25", "3; touch hacked", "{path}", "${PATH}", "*", "3", "1"]
    assert "did you mean {PATH}?" in done.stderr
    assert not Path("hacked").exists()


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("step 1\nvalue: -3.5e-2\n\n", -0.035),
        ("\x1b[32m12.5\x1b[0m", 12.5),
        ("4.5 W/cm2 in run-2 of v1.3", 4.5),
        ("It is 7.", 7),
        ("0.25,0.5,12", 12),
        ("\N{MINUS SIGN}2 for your information", -2),
        ("\N{EN DASH}3.5", -3.5),
        (" 0.15D+04", 1500),
        ("+/-5 V range: -2", -2),
        ("12.5 +/- 0.3", "discarded"),
        ("12.5 +/-0.3", "discarded"),
        ("12.5\N{PLUS-MINUS SIGN}0.3 mA", "discarded"),
        ("1'234.5", "discarded"),
        ("1 then NaN", "failed"),
        ("12,5", "discarded"),
        ("1,234.5", "discarded"),
        ("1.234,5", "discarded"),
        ("3.5 at 12:30", "discarded"),
        ("no number", "discarded"),
    ],
)
def test_the_value_is_the_last_number(cli, study, printed, expected):
    has_value = not isinstance(expected, str)
    cli("run", study.name, "-n", 1, "--", "printf", "%s", printed, status=0 if has_value else 1)
    [row] = study.history()
    assert (row.value if has_value else row.state) == expected


def test_named_lines_carry_outcomes_and_read_backs(cli, remote, name):
    study = remote.study(name, {"x": (0, 1)}, "maximize", constraints={"l": peaktrack.AtMost(5)})
    cli("run", name, "-n", 1, "--", "printf", r"9\nl = 2\nactual.x=0.5\nstderr=0.1\n")
    [row] = study.history()
    assert (row.value, row.outcomes, row.actual, row.stderr) == (9, {"l": 2}, {"x": 0.5}, 0.1)
    assert_one_line_error(cli("run", name, "-n", 1, "--", "echo", 9, status=None), 1, "l=NUMBER")


def test_failures_are_told_and_enough_of_them_stop_it(cli, study):
    script = "echo 1; case $PEAKTRACK_TRIAL in 2) exit 0;; 3) exit 75;; *) exit 3;; esac"
    done = cli("run", study.name, "--max-failures", 2, "--", "sh", "-c", script, status=None)
    assert_one_line_error(done, 1, "sh exited with status 3")
    assert states(study) == ["failed", "completed", "discarded", "failed"]


def test_a_missing_program_costs_no_trial(cli, study):
    assert_one_line_error(cli("run", study.name, "--", "./nope", status=None), 2, "'./nope'")
    assert states(study) == ["cancelled"]


def test_a_time_out_fails_the_trial(cli, study):
    done = cli("run", study.name, "-n", 1, "--timeout", 0.1, "--", "sleep", 600, status=None)
    assert_one_line_error(done, 1, "timed out")
    assert states(study) == ["failed"]


def test_apply_comes_first(cli, study):
    apply = "sh -c 'echo {x} > setting'"
    done = cli("run", study.name, "-n", 3, "--json", "--apply", apply, "--", "cat", "setting")
    assert [row["value"] for row in done.json()] == [row.params["x"] for row in study.history()]


@pytest.mark.parametrize(
    ("apply", "reason"),
    [("false", "false exited with status 1"), ("sleep 600", "sleep timed out after 1 s")],
)
def test_a_failed_apply_is_a_void_measurement(cli, study, apply, reason):
    flags = ["-n", 1, "--timeout", 1, "--apply", apply]
    done = cli("run", study.name, *flags, "--", "touch", "measured", status=None)
    assert_one_line_error(done, 1, reason)
    assert [(row.state, row.reason) for row in study.history()] == [("discarded", reason)]
    assert not Path("measured").exists()


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_no_trial_open_and_no_process_behind(start, study, number):
    process = start("run", study.name, "--", "sh", "-c", "sleep 600 & touch begun; wait")
    wait_until(Path("begun").exists, 60)
    os.kill(process.pid, number)
    # `sleep` shares the pipe of standard error, which would stay open as long as it lived.
    assert process.communicate(timeout=60)[1] == ""
    assert (process.returncode, states(study)) == (128 + number, ["discarded"])


@pytest.mark.slow
def test_ctrl_c_while_settling_hands_the_trial_back(start, study):
    process = start("run", study.name, "--settle", 500, "--", "touch", "begun")
    wait_until(lambda: study.status().open_trials, 60)
    process.send_signal(signal.SIGINT)
    assert (process.wait(60), states(study)) == (130, ["cancelled"])
    assert not Path("begun").exists()


@pytest.mark.slow
def test_trials_that_outlast_the_trial_timeout_are_pointed_out(cli, remote, name):
    study = remote.study(name, {"x": (0, 1)}, "maximize", trial_timeout=0.05)
    refused = cli("run", name, "--settle", 1, "--", "echo", 1, status=None)
    assert_one_line_error(refused, 2, "every trial would expire")
    assert study.status().trials == 0
    done = cli("run", name, "-n", 1, "--timeout", 60, "--", "sh", "-c", "sleep 1.5; echo 1")
    assert "late: the study's trial_timeout is too short" in done.stdout
