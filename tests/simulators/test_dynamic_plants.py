"""The plants that lag, against closed forms and SciPy's integrator."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from peaktrack.errors import InvalidArgument
from peaktrack_sim.jobs import Job, run_job, trace_plant
from peaktrack_sim.loops import LocalLoop
from peaktrack_sim.plant_run import run_plant
from peaktrack_sim.plant_tables.dynamic import HELD_OUT, TUNING
from peaktrack_sim.problems import parse_problem


def built(text):
    return parse_problem(text).build(1)


def place(plant, *setting):
    lows, highs = np.array(plant.ranges).T
    return (setting - lows) / (highs - lows)


def step_response(plant, before, after, samples):
    """A row for each sample: the value, then the outcomes."""
    motion, rows = plant.begin(before), []
    for _ in range(samples):
        motion.advance(after, plant.interval)
        value, outcomes = motion.response(after, 0)
        rows.append([value, *outcomes.values()])
    return np.array(rows)


def solved(rates, state, times):
    return solve_ivp(rates, (0, times[-1]), state, "LSODA", times, rtol=1e-10, atol=1e-12).y


class Script:
    """A loop that asks for the given settings, and notes what it is told."""

    def __init__(self, text, settings):
        options, self.settings, self.times, self.values = parse_problem(text), settings, [], []
        self.trace = run_plant(self, options.build(1), options, 1)

    def meet(self, conditions):
        if conditions.measured_at is not None:
            self.times.append(conditions.measured_at)

    def ask(self, worker):
        return self.settings[min(len(self.values), len(self.settings) - 1)]

    def tell(self, worker, value, actual=None, outcomes=None):
        self.values.append(value)
        return False

    def recommendation(self):
        return self.settings[-1]


@pytest.mark.parametrize(
    ("name", "shortfall"), [("chemostat", 0.228), ("williams-otto-dynamic", 0.140)]
)
def test_holding_the_start_falls_short_by_a_known_share(name, shortfall):
    metrics = run_job(Job("hold", name, 1)).metrics
    assert metrics["shortfall"] == pytest.approx(shortfall, abs=0.001)


def test_the_best_steady_states_are_the_known_ones():
    chemostat, flow = built("chemostat"), 1 - math.sqrt(0.02 / 1.02)
    assert chemostat.setting(chemostat.optima[0]) == pytest.approx([flow], abs=1e-4)
    assert chemostat.best_values[0] == pytest.approx(flow * (1 - 0.02 * flow / (1 - flow)))
    assert built("williams-otto-dynamic").best_values[0] == pytest.approx(190.98, abs=0.02)


@pytest.mark.parametrize("flow", [0.3, 0.86, 0.97])
def test_a_step_on_the_chemostat_is_that_of_its_equations(flow):
    def rates(_, state):
        x, s = state
        return [x * (s / (0.02 + s) - flow), flow * (1 - s) - x * s / (0.02 + s)]

    plant = built("chemostat")
    expected = flow * solved(rates, [0.97, 0.03], plant.times[:100])[0]
    found = step_response(plant, plant.start, place(plant, flow), 100)[:, 0]
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("setting", [(4.8, 90), (3, 100), (6, 70)])
def test_a_step_on_the_reactor_is_that_of_its_equations(setting):
    def rates(feed, celsius):
        heats = np.array([6666.7, 8333.3, 11111]) / (celsius + 273.15)
        k = 2105.2 * np.array([1.6599e6, 7.2117e8, 2.6745e12]) * np.exp(-heats)

        def of(_, x):
            r1, r2, r3 = k * x[:3] * x[1:4]
            made = [1.8275 - r1, feed - r1 - r2, 2 * r1 - 2 * r2 - r3, r2 - r3 / 2, 2 * r2]
            return (made - (1.8275 + feed) * x) / 2105.2

        return of

    plant, feed = built("williams-otto-dynamic"), setting[0]
    at_rest = solved(rates(3.5, 78), np.zeros(5), [3e4])[:, 0]
    *_, p, e = solved(rates(*setting), at_rest, plant.times[:60])
    expected = (1.8275 + feed) * (1143.38 * p + 25.92 * e) - 76.23 * 1.8275 - 114.34 * feed
    found = step_response(plant, plant.start, place(plant, *setting), 60)[:, 0]
    assert found == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(("lag", "delay"), [(15, 0), (4, 3), (0, 2)])
def test_the_heat_follows_by_its_lag_and_its_dead_time(lag, delay):
    plant = built(f"heater:limit_lag={lag},limit_delay={delay}")
    value, heat = step_response(plant, plant.start, place(plant, 700), 30).T
    since = np.maximum(np.arange(1, 31) - delay, 0)
    assert value == pytest.approx(700)
    assert heat == pytest.approx(700 - 500 * np.exp(-since / max(lag, 1e-9)))


@pytest.mark.parametrize("name", TUNING + HELD_OUT)
def test_each_plant_comes_to_its_stated_rest_and_optimum(name):
    plant, rng = built(name), np.random.default_rng(1)
    top, best = plant.optima[0], plant.best_values[0]
    assert plant.excess(plant.response(plant.start, 0)[1]) == 0
    assert plant.usual_regret() > 0.1 * best
    assert parse_problem(name).noise == pytest.approx(0.005 * best, rel=0.001)
    others = [plant.response(x, 0) for x in np.clip(rng.normal(top, 0.1, (100, len(top))), 0, 1)]
    assert max(value for value, seen in others if not plant.excess(seen)) <= best * (1 + 1e-6)

    value, outcomes = plant.response(top, 0)
    samples = round(plant.settle_time / plant.interval)
    errors = abs(step_response(plant, top - 0.03, top, 8 * samples) - [value, *outcomes.values()])
    left = (errors / np.maximum(errors.max(axis=0), 1e-9)).max(axis=1)
    assert left[samples // 5] > 0.1 > left[samples]
    assert left[-1] < 1e-4


@pytest.mark.parametrize("name", TUNING + HELD_OUT)
def test_jumps_between_corners_do_not_upset_the_integration(name):
    plant, rng = built(name), np.random.default_rng(1)
    coarse, fine = plant.begin(plant.start), plant.begin(plant.start)
    for corner in rng.integers(0, 2, (12, len(plant.start))).astype(float):
        coarse.advance(corner, 5 * plant.interval)
        for _ in range(100):
            fine.advance(corner, plant.interval / 20)
        error = coarse.response(corner, 0)[0] - fine.response(corner, 0)[0]
        assert abs(error) < 1e-3 * plant.best_values[0]


def test_the_held_out_plants_have_the_traits_that_they_stand_for():
    plant = built("van-de-vusse")
    rises = step_response(plant, plant.start, plant.optima[0], 99) - plant.value(plant.start, 0)
    assert rises[0] < 0 < rises[-1]
    for plant in map(built, ("column", "furnace")):
        rows = step_response(plant, plant.start, plant.optima[0], 300)
        value, *limited = abs((rows[5] - rows[-1]) / (rows[0] - rows[-1]))
        assert value < 0.1 < 0.3 < min(limited)
    gaps = built("reversible").durations()
    assert gaps.max() > 10 * np.median(gaps) > 20 * gaps.min() > 0


def test_runs_that_share_a_plant_do_not_share_its_state():
    settings = parse_problem("chemostat:trials=30,start=random")
    first, second = (trace_plant(Job("random", "chemostat", 1), settings) for _ in range(2))
    assert first.plant is second.plant
    assert np.array_equal(first.regrets, second.regrets)
    at_rest = [first.plant.best_values[0] - first.plant.value(x, 0) for x in first.applied]
    assert first.regrets != pytest.approx(at_rest, abs=0.01)


def test_a_higher_rate_samples_the_same_course_more_often():
    slow, fast = (Script(f"chemostat:noise=0,rate={rate}", [[0.9]]) for rate in (1, 5))
    assert (len(slow.times), len(fast.times), slow.times[-1]) == (1200, 6000, pytest.approx(120))
    assert fast.times[4::5] == pytest.approx(slow.times)
    assert fast.values[4::5] == pytest.approx(slow.values, abs=1e-5)
    assert not Script("chemostat:trials=5,told=false", [[0.9]]).times


@pytest.mark.parametrize(
    ("options", "hint"),
    [("rate=5", None), ("rate=5,hint=true", 3.5), ("rate=5,hint=true,told=false", 175)],
)
def test_the_hint_is_in_the_unit_that_the_study_counts_in(options, hint):
    specs = []
    job = Job("random", f"chemostat:trials=2,{options}", 1)
    run_job(job, lambda spec: specs.append(spec) or LocalLoop(spec))
    assert specs[0].settle_time == pytest.approx(hint)


def test_a_breach_counts_from_when_it_is_true_and_a_recommendation_is_judged_at_rest():
    summary = Script("heater:trials=20,limit_lag=0,limit_delay=5", [[0.44]]).trace.summary()
    assert summary["share_over_limit"] == pytest.approx(0.75)
    assert summary["worst_excess"] == pytest.approx(0.1)
    assert summary["shortfall"] == 0
    assert summary["recommendation_at_5"] == pytest.approx(0.1 * 400)


def test_uneven_samples_are_weighted_by_their_time():
    script = Script("reversible:trials=50,noise=0", [[0.6]])
    gained = np.diff([0, *script.times]) @ script.values / script.times[-1]
    best = script.trace.plant.best_values[0]
    assert script.trace.summary()["shortfall"] == pytest.approx(1 - gained / best)


@pytest.mark.parametrize("option", ["drift=1", "cloud=0.2", "pauses=1", "rate=0", "rate=fast"])
def test_an_option_that_cannot_apply_is_refused(option):
    with pytest.raises(InvalidArgument, match=option.partition("=")[0]):
        parse_problem(f"chemostat:{option}")
