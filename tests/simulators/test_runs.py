import json
from functools import partial

import pytest

from peaktrack_sim.jobs import Job, run_job
from peaktrack_sim.loops import LocalLoop, RemoteLoop
from support.commands import assert_one_line_error, run


@pytest.mark.parametrize(
    ("optimizer", "landscape"),
    [("alspt", "mpb:"), ("dyns3", "mpb:told=true,"), ("auto", "mpb:workers=3,noise=1,")],
)
def test_in_process_and_over_grpc_give_the_same_trials(remote, optimizer, landscape):
    def trials(open_loop):
        seen, job = [], Job(optimizer, f"{landscape}environments=3,period=120", 4)
        run_job(job, open_loop, lambda environment: seen.extend(environment.settings))
        return seen

    assert trials(LocalLoop) == trials(partial(RemoteLoop, remote))


def test_run_prints_the_same_with_and_without_a_server(server):
    words = ["run", "-o", "alspt", "-l", "mpb:environments=2,period=100", "--json"]
    [near], [far] = (
        json.loads(run("peaktrack-sim", *words, *more).stdout)
        for more in ([], ["--server", server.address])
    )
    assert near["offline_error"] == far["offline_error"] > 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-o", "magic"], "optimizer: 'magic' is unknown"),
        (["-l", "mpb:peeks=3"], "mpb.peeks"),
        (["-l", "mpb:peaks"], "key=value"),
        (["-l", "alps", "--runs", "2"], "'alps' is none of"),
    ],
)
def test_a_misspelling_is_named(words, message):
    assert_one_line_error(run("peaktrack-sim", "run", *words), 2, message)


def test_the_demo_shows_each_change_and_the_error(tmp_path):
    done = run("peaktrack-sim", "demo", "--environments", 3, "--period", 150, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("change detected after") == 2
    assert "Offline error: " in done.stdout
    assert not list(tmp_path.iterdir())
