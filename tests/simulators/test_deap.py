import random
import sys

import pytest
from deap.benchmarks import movingpeaks

import peaktrack
from peaktrack_sim.jobs import Job, run_job
from peaktrack_sim.problems import parse_problem

SCENARIOS = {
    1: movingpeaks.SCENARIO_1,
    2: {**movingpeaks.SCENARIO_2, "lambda_": 0},
    3: movingpeaks.SCENARIO_3,
}


@pytest.mark.parametrize(("scenario", "noise"), [(1, 0), (2, 0), (2, 1), (3, 0)])
def test_the_offline_error_of_a_run_is_deaps_own(scenario, noise):
    tried, landscape = [], f"deap:scenario={scenario},noise={noise},period=300,environments=5"
    run = run_job(Job("alspt", landscape, 7), on_environment=lambda e: tried.extend(e.settings))
    # This one counts the evaluations, changes its peaks and keeps the score by itself.
    rules = {**SCENARIOS[scenario], "period": 300}
    judge = movingpeaks.MovingPeaks(5, random=random.Random("deap 7"), **rules)
    judge.changePeaks()
    for setting in tried:
        judge(setting)
    assert judge.nevals == 1500
    assert run.metrics["offline_error"] == pytest.approx(judge.offlineError(), rel=1e-12)


@pytest.mark.parametrize(("scenario", "period"), [(1, 5000), (2, 5000), (3, 1000)])
def test_a_scenario_has_its_period_and_its_optimum_on_the_best_peak(scenario, period):
    landscape = parse_problem(f"deap:scenario={scenario}").build(1)
    centres, best = landscape.peaks()
    assert (landscape.period, landscape.value(centres[best])) == (period, landscape.optimum())


def test_without_deap_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "deap.benchmarks.movingpeaks", None)
    with pytest.raises(peaktrack.Error, match=r"pip install '.\[deap\]'"):
        run_job(Job("alspt", "deap", 1))
