import json
import re
import subprocess

import pytest

from peaktrack_sim.jobs import Job, run_job
from support.commands import assert_one_line_error, command, run
from support.loops import wait_until
from support.web import fetch


def test_the_demo_shows_a_plant_beside_holding_it_still(tmp_path):
    done = run("peaktrack-sim", "demo", "--trials", 100, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    rows = re.findall(r"(\d+) to (\d+) +(\d+)% +\d+%", done.stdout)
    assert (rows[0][0], rows[-1][1]) == ("1", "100")
    assert int(rows[-1][2]) > 90
    # The last two lines give what the benchmark harness measures on the same plant.
    shown = [int(re.search(r"(\d+)%", line)[1]) for line in done.stdout.splitlines()[-2:]]
    runs = [run_job(Job(name, "beam:trials=100", 1)) for name in ("auto", "hold")]
    assert shown == pytest.approx([100 * (1 - r.metrics["regret"]) for r in runs], abs=1)
    assert not list(tmp_path.iterdir())


def test_the_plant_and_the_peaks_exclude_each_other():
    assert_one_line_error(run("peaktrack-sim", "demo", "--peaks", "--trials=5"), 2, "--trials")


@pytest.mark.parametrize("flags", [["--trials=5"], ["--environments=1", "--period=20"]])
def test_the_demo_can_keep_running_and_takes_its_server_along(flags):
    words = [command("peaktrack-sim"), "demo", *flags, "--keep-running"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as demo:
        try:
            announcement = next(line for line in demo.stdout if "dashboard" in line)
            listing = re.search(r"http://[\d.:]+", announcement)[0] + "/api/studies"
            next(line for line in demo.stdout if "until Ctrl-C" in line)
            wait_until(lambda: json.loads(fetch(listing)[2])["studies"][0]["status"]["trials"] > 30)
        finally:
            demo.terminate()
    assert demo.returncode == 0
    with pytest.raises(ConnectionError):
        fetch(listing)
