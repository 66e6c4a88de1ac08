from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from peaktrack.errors import InvalidArgument
from peaktrack_sim.jobs import Job, Run, run_job, trace_plant
from peaktrack_sim.loops import LocalLoop, RemoteLoop
from peaktrack_sim.plant_tables import features, long_runs, misleading, short_runs
from peaktrack_sim.plant_tables.measurements import Measurements
from peaktrack_sim.plant_tables.random_cases import draw_case, random_table
from peaktrack_sim.problems import parse_problem
from peaktrack_sim.results import append_run, read_runs


@pytest.fixture
def measured(tmp_path):
    with ThreadPoolExecutor(1) as executor:
        yield Measurements(tmp_path, executor)


def cells(table, first):
    line = next(line for line in table.splitlines() if line.startswith(f"| {first}"))
    return line.strip("| ").split(" | ")


def test_outcomes_and_discards_reach_a_server_as_they_reach_a_study_in_process(remote):
    plant = "williams-otto:trials=25,void_beyond=0.1"
    near, far = (
        trace_plant(Job("random", plant, 1), parse_problem(plant), open_loop)
        for open_loop in (LocalLoop, partial(RemoteLoop, remote))
    )
    assert any(near.barred)
    assert np.array_equal(near.applied, far.applied)


def test_holding_keeps_the_regret_of_the_start_and_needs_a_plant():
    metrics = run_job(Job("hold", "bump:trials=20", 1)).metrics
    assert metrics["regret_at_20"] == pytest.approx(0.2212, abs=1e-4)
    assert metrics["recommendation_at_20"] == pytest.approx(0.2212, abs=1e-4)
    with pytest.raises(InvalidArgument, match="only on plants"):
        run_job(Job("hold", "mpb", 1))


def test_each_figure_is_compared_with_the_stored_generator_that_is_best_at_it(
    measured, monkeypatch
):
    monkeypatch.setattr(short_runs, "TUNING", ("swing",))
    plant = "swing:trials=80"
    names = run_job(Job("hold", plant, 1)).metrics
    peers = {
        "xopt-ei-turbo": {"recommendation_at_20": 0.05},
        "xopt-rcds": {"recommendation_at_40": 0.02},
        "bobyqa": {"recommendation_at_20": 0.01},
        "xopt-ucb-turbo": {},
        "xopt-neldermead": {},
    }
    for peer, figures in peers.items():
        run = Run(Job(peer, plant, 1), dict.fromkeys(names, 0.5) | figures, [])
        append_run(measured.folder / "references", run)
    table = short_runs.short_table(measured, range(1, 2))
    [auto] = read_runs(next(measured.folder.glob("auto-*")))
    for cell, trials, best in zip(cells(table, "`swing`")[2:], (20, 40, 80), (0.05, 0.02, 0.5)):
        ratio = auto.metrics[f"recommendation_at_{trials}"] / best
        assert float(cell.split(" = ")[1]) == pytest.approx(ratio, abs=0.02)
    assert "held-out" not in table
    assert (measured.folder / "short-runs-tuning.png").stat().st_size > 1000


def test_baselines_are_tuned_and_run_with_the_limits_as_a_penalty(measured, monkeypatch):
    plant = "williams-otto:trials=10,scale=0.01"
    monkeypatch.setattr(long_runs, "TUNING", (plant,))
    _, auto, spsa, seeking, _, ratio = cells(long_runs.long_table(measured, range(1, 2)), "`w")
    assert float(ratio) == pytest.approx(float(auto) / min(float(spsa), float(seeking)), rel=0.03)
    stored = {run.job for run in read_runs(measured.folder / "references")}
    assert {job.landscape for job in stored if job.optimizer != "hold"} == {f"{plant},penalty=2"}


def test_a_flaw_is_measured_against_holding(measured, monkeypatch):
    monkeypatch.setattr(misleading, "PLANTS", ("bump:trials=10,dead_time=1",))
    _, auto, _, hold, _, ratio = cells(misleading.misleading_table(measured, range(1, 2)), "`b")
    assert float(hold) == pytest.approx(0.221)
    assert float(ratio) == pytest.approx(float(auto) / float(hold), abs=0.02)


def test_random_cases_are_valid_varied_and_counted(measured):
    cases = [draw_case(["bump", "solar", "williams-otto"], seed).landscape for seed in range(200)]
    assert len(set(map(parse_problem, cases))) > 100
    table = random_table(measured, range(1, 3))
    listed = sum(line.startswith("| `") for line in table.splitlines())
    assert f"{listed} of 2 cases" in table


def test_a_feature_is_divided_by_the_same_run_without_it_and_that_run_is_made_first(
    measured, monkeypatch
):
    case = features._CASES["limit"]
    short = case._replace(options=case.options.replace("trials=200", "trials=100"))
    monkeypatch.setitem(features._CASES, "limit", short)
    table = features.context_table(measured, range(1, 2), ["limit"])
    [folder] = measured.folder.iterdir()
    runs = read_runs(folder)
    assert ["told=false" in run.job.landscape for run in runs] == [True, True, False, False]
    untold, told = (run.metrics["regret"] for run in runs if "bump" in run.job.landscape)
    assert told != pytest.approx(untold, rel=0.02)
    assert float(cells(table, "`bump")[3]) == pytest.approx(told / untold, abs=0.005)
