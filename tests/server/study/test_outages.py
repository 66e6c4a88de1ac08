"""Trials that give no value: outages, bad places and chance."""

import math
import random
from itertools import pairwise
from statistics import median

import pytest

import peaktrack_server
from support.loops import kinds, rows
from support.plants import bump, distance, knobs, run

MISSES = ["fail", "discard"]
SEARCHES = [("auto", 0), ("auto", 1), ("mqso", 1), ("alspt", 1)]


def drive(study, objective, trials, is_missing, miss="discard", noise=0.0, batch=1):
    """Returns each trial, with whether it gave no value."""
    rng, seen = random.Random(study.status().trials), []
    while len(seen) < trials:
        for trial in rng.sample(study.ask_batch(batch), batch):
            seen.append((trial, is_missing(trial.params)))
            if seen[-1][1]:
                getattr(trial, miss)()
            else:
                trial.tell(objective(trial.params) + rng.gauss(0, noise))
    return seen


def enough(explore, trials):
    """A live search settles in under half the trials of a wide one, and each costs far more."""
    return trials if explore else trials // 2


def always(params):
    return True


def beyond_the_line(params):
    return params["x0"] > 0.55


@pytest.mark.slow
@pytest.mark.parametrize("miss", MISSES)
@pytest.mark.parametrize(("batch", "max_step"), [(1, None), (4, None), (1, 0.05)])
def test_the_plant_stays_near_through_an_outage_and_recovers_at_once(local, miss, batch, max_step):
    study, plant = local.study("s", knobs(2, max_step=max_step), "maximize", seed=1), bump(0.6)
    run(study, plant, 160, batch=batch)
    before, epoch = study.recommendation().params, study.status().epoch
    blind = [trial.params for trial, _ in drive(study, plant, 100, always, miss, batch=batch)]
    assert max(distance(params, before) for params in blind) < 0.25
    assert sum(map(plant, blind)) / 100 > 0.9
    assert (study.recommendation().value is None) == (miss == "fail")
    after = run(study, plant, 20, batch=batch)
    assert sum(plant(trial.params) for trial in after) / 20 > 0.93
    assert [kind for kind in kinds(study) if "outage" in kind] == ["outage", "outage_ended"]
    assert study.status().epoch == epoch and "void" not in kinds(study)


@pytest.mark.slow
@pytest.mark.parametrize(("optimizer", "explore"), SEARCHES)
@pytest.mark.parametrize(("batch", "max_step"), [(1, None), (4, None), (1, 0.1)])
def test_a_region_that_is_always_discarded_is_learned(local, optimizer, explore, batch, max_step):
    space, distances = knobs(2, max_step=max_step), []
    trials, noise = enough(explore, 800), 0.01 * (not explore)
    # Now and then a swarm comes to rest on the edge, short of its best point.
    for seed in (1, 2, 3) if optimizer == "mqso" else (1,):
        spec = {"optimizer": optimizer, "explore": explore, "seed": seed}
        study = local.study(f"s{seed}", space, "maximize", **spec)
        seen = drive(study, bump(0.7), trials, beyond_the_line, noise=noise, batch=batch)
        assert sum(is_void for _, is_void in seen[-200:]) <= 40
        assert "void" in kinds(study) and "outage" not in kinds(study)
        distances.append(distance(study.recommendation().params, {"x0": 0.55, "x1": 0.7}))
    assert median(distances) < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("explore", [0, 1])
@pytest.mark.parametrize("batch", [1, 4])
def test_chance_discards_condemn_no_place(local, explore, batch):
    study, rng = local.study("s", knobs(2), "maximize", explore=explore, seed=1), random.Random(1)
    drive(study, bump(0.6), 1000, lambda _: rng.random() < 0.3, batch=batch)
    assert not {"void", "outage"} & set(kinds(study))
    assert bump(0.6)(study.recommendation().params) > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("period", [2, 3])
def test_discards_with_a_rhythm_do_not_stop_the_search(local, period):
    study, count = local.study("s", knobs(2), "maximize", seed=1), iter(range(1000))
    drive(study, bump(0.6), 300, lambda _: next(count) % period > 0)
    assert bump(0.6)(study.recommendation().params) > 0.97


@pytest.mark.slow
@pytest.mark.parametrize("explore", [0, 1])
@pytest.mark.parametrize(("miss", "max_step"), [("fail", None), ("discard", None), ("fail", 0.05)])
def test_a_start_that_gives_nothing_is_left(local, explore, miss, max_step):
    study = local.study("s", knobs(2, max_step=max_step), "maximize", explore=explore, seed=1)
    start = study.recommendation().params
    drive(study, bump(0.7), enough(explore, 400), lambda p: distance(p, start) < 0.12, miss)
    assert bump(0.7)(study.recommendation().params) > 0.95
    assert study.status().epoch == 0


@pytest.mark.slow
@pytest.mark.parametrize("explore", [0, 1])
@pytest.mark.parametrize("miss", MISSES)
def test_a_good_setting_that_turns_bad_is_left(local, explore, miss):
    study = local.study("s", knobs(2), "maximize", explore=explore, seed=1)
    run(study, bump(0.7), 150, noise=0)
    seen = drive(study, bump(0.7), enough(explore, 700), beyond_the_line, miss)
    assert sum(is_missing for _, is_missing in seen[-100:]) < 60
    assert distance(study.recommendation().params, {"x0": 0.55, "x1": 0.7}) < 0.1


@pytest.mark.slow
def test_a_void_region_that_clears_is_entered(local):
    study = local.study("s", knobs(2), "maximize", seed=1)
    drive(study, bump(0.7), 300, beyond_the_line, noise=0.01)
    run(study, bump(0.7), 300)
    assert bump(0.7)(study.recommendation().params) > 0.97


def test_a_paused_study_reports_an_outage_and_sends_no_scout(local):
    study = local.study("s", knobs(2), "maximize", seed=1)
    run(study, bump(0.6), 60)
    study.pause()
    held = study.recommendation().params
    assert all(trial.params == held for trial, _ in drive(study, None, 30, always, "fail"))
    run(study, bump(0.6), 1)
    assert kinds(study)[-2:] == ["outage", "outage_ended"]


def test_cancels_changes_and_a_reset_do_not_end_an_outage(local):
    study = local.study("s", knobs(2, max_step=0.05), "maximize", seed=1)
    run(study, bump(0.6), 100)
    seen = []
    for interrupt in (lambda: study.cancel(study.ask()), study.signal_change, study.reset) * 2:
        seen += [trial.params for trial, _ in drive(study, None, 11, always, "fail")]
        interrupt()
    assert max(distance(a, b) for a, b in pairwise(seen)) <= 0.05
    assert min(map(bump(0.6), seen)) > 0.6
    assert "refine" in {trial.purpose for trial in run(study, bump(0.6), 15)}
    assert [kind for kind in kinds(study) if "outage" in kind] == ["outage", "outage_ended"]


@pytest.mark.slow
@pytest.mark.parametrize("explore", [0, 1])
def test_a_restart_at_any_stage_goes_on_with_the_same_trials(tmp_path, explore):
    def history(name, turns):
        for trials in turns:
            with peaktrack_server.embedded(tmp_path / name) as client:
                study = client.study("s", knobs(2), "maximize", explore=explore, seed=1)
                for _ in range(trials):
                    trial = study.ask()
                    actual = {key: x - 0.02 for key, x in trial.params.items()}
                    if beyond_the_line(actual):
                        trial.discard()
                    else:
                        value = math.nan if 90 < trial.id < 115 else bump(0.7)(actual)
                        trial.tell(value, actual=actual)
                result = rows(study), kinds(study)
        return result

    assert history("whole.db", [140]) == history("parts.db", [7] * 20)
