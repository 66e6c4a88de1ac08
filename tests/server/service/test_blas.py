"""BLAS threads, as a plug-in optimizer and the host program see them, each in a fresh process."""

import os
import subprocess
import sys

import pytest

import peaktrack
from peaktrack_sim.server_process import ServerProcess

PLUGIN = """
from threadpoolctl import threadpool_info
from peaktrack_server.optimizers.baselines.random_search import RandomSearch

def threads():
    return max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

class Counting(RandomSearch):
    name = "counting"
    pause = staticmethod(lambda: None)

    def ask(self):
        self.pause()
        proposal = super().ask()
        return (proposal[0], (threads() / 1000,), proposal[2])
"""
HOST = """
import threading
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_limits
import peaktrack, peaktrack_server
from counting import Counting, threads

client = peaktrack_server.embedded()
SPEC = dict(parameters={"x": (0, 1000)}, goal="maximize", optimizer="counting")

def inside(name="s"):
    return round(client.study(name, **SPEC).ask().params["x"])

threadpool_limits(3)
"""


@pytest.fixture(autouse=True)
def _plugin(tmp_path, monkeypatch):
    (tmp_path / "counting.py").write_text(PLUGIN)
    (info := tmp_path / "counting-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: counting\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[peaktrack.optimizers]\ncounting = counting:Counting\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    for variable in [name for name in os.environ if name.endswith("_NUM_THREADS")]:
        monkeypatch.delenv(variable)


def host(script):
    done = subprocess.run([sys.executable, "-c", HOST + script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [int(word) for word in done.stdout.split()]


@pytest.mark.slow
def test_a_server_has_one():
    with ServerProcess(":memory:") as server, peaktrack.connect(server.address) as client:
        study = client.study("s", {"x": (0, 1000)}, "maximize", optimizer="counting")
        assert study.ask().params["x"] == pytest.approx(1)


@pytest.mark.slow
def test_an_embedded_call_has_one_and_the_host_keeps_its_own():
    script = """
print(inside(), threads())
import scipy.linalg  # It brings a BLAS of its own.
threadpool_limits(4)
try:
    client.study("missing")
except peaktrack.NotFound:
    print(threads())
print(inside(), threads())
"""
    assert host(script) == [1, 3, 4, 1, 4]


@pytest.mark.slow
def test_calls_that_overlap_all_have_one():
    script = """
has_begun, may_end = threading.Semaphore(0), [threading.Event(), threading.Event()]
waits = iter(may_end)

def pause():
    end = next(waits)
    has_begun.release()
    end.wait(30)

Counting.pause = staticmethod(pause)
with ThreadPoolExecutor(2) as pool:
    calls = []
    for name in "ab":
        calls.append(pool.submit(inside, name))
        has_begun.acquire(timeout=30)
    for call, end in zip(calls, may_end):
        end.set()
        print(call.result())
    print(threads())
    threadpool_limits(2)
    print(threads())
"""
    assert host(script) == [1, 1, 3, 2]


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"])
def test_a_user_who_sets_a_variable_is_left_alone(monkeypatch, variable):
    monkeypatch.setenv(variable, "3")
    assert host("print(inside(), threads())") == [3, 3]


@pytest.mark.slow
def test_the_simulator_has_one():
    script = """
from peaktrack import StudySpec
from peaktrack_sim.loops import LocalLoop
print(round(LocalLoop(StudySpec.build(**SPEC)).ask(0)[0]))
"""
    assert host(script) == [1]
