import random

import pytest
from deap.benchmarks import movingpeaks

from peaktrack_sim.landscapes.mpb import MovingPeaks, MpbSettings
from peaktrack_sim.metrics import Scorecard

ORACLES = {
    1: {**movingpeaks.SCENARIO_1, "lambda_": 0},
    2: {**movingpeaks.SCENARIO_2, "lambda_": 0},
    3: movingpeaks.SCENARIO_3,
}


@pytest.mark.parametrize("shift", [1.0, 30.0])
@pytest.mark.parametrize("scenario", [1, 2, 3])
def test_values_changes_and_offline_error_match_deap(scenario, shift):
    settings = MpbSettings(scenario=scenario, shift=shift)
    assert settings.period == ORACLES[scenario]["period"]
    ours, rng, scorecard = MovingPeaks(settings, random.Random(5)), random.Random(0), Scorecard()
    deap_settings = {**ORACLES[scenario], "period": 20, "move_severity": shift}
    oracle = movingpeaks.MovingPeaks(5, random=random.Random(5), **deap_settings)
    oracle.changePeaks()
    for _ in range(30):
        assert ours.optimum() == pytest.approx(oracle.globalMaximum()[0])
        centres = [rng.choice(oracle.peaks_position) for _ in range(20)]
        points = [[x + rng.gauss(0, 4) for x in centre] for centre in centres]
        values = [ours.value(point) for point in points]
        assert values == pytest.approx([oracle(point)[0] for point in points])
        scorecard.add_environment(ours, points, values)
        ours.change()
    assert scorecard.summary()["offline_error"] == pytest.approx(oracle.offlineError())


def test_tracking_ratios_count_peaks_that_were_approached():
    landscape, scorecard = MpbSettings().build(1), Scorecard()
    centres, best = landscape.peaks()
    other = (best + 1) % 10
    for points in ([centres[best] + 0.04, centres[other]], [centres[best] + 0.05, centres[other]]):
        scorecard.add_environment(landscape, points, [landscape.value(p) for p in points])
    summary = scorecard.summary()
    assert (summary["t_ratio"], summary["g_ratio"]) == (pytest.approx(0.15), 0.5)


def test_detection_measures():
    scorecard = Scorecard()
    for alarms, hidden in [([9], False), ([4, 70], True), ([], True), ([8], True)]:
        scorecard.add_alarms(alarms, hidden)
    assert (scorecard.delays, scorecard.missed_changes, scorecard.false_alarms) == ([4, 8], 1, 2)
