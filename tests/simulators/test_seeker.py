"""The extremum seeker for plants that lag, its tuning, and the table that shows it."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from peaktrack.errors import InvalidArgument
from peaktrack_sim import seeker_tuning
from peaktrack_sim.jobs import Job, run_job
from peaktrack_sim.plant_tables import dynamic
from peaktrack_sim.plant_tables.measurements import Measurements
from peaktrack_sim.results import read_runs

TUNED = "seeker:period=9.9,amplitude=0.0566,gain=0.75,phase=-0.0625,washout=1.41"


@pytest.mark.parametrize("rate", [1, 5])
def test_it_finds_the_chemostats_optimum_on_the_plants_clock(rate):
    assert run_job(Job(TUNED, f"chemostat:rate={rate}", 1)).metrics["shortfall"] < 0.015


def test_only_its_penalty_keeps_it_near_a_limit():
    def excess(penalty):
        seeker = f"seeker:period=20,gain=0.00005,penalty={penalty}"
        return run_job(Job(seeker, "heater:limit_lag=0", 1)).metrics["worst_excess"]

    assert excess(2000) < 0.2 < 1 < excess(0)


@pytest.mark.parametrize("choice", ["seeker:period=0", "seeker:speed=1", "hold:gain=1"])
def test_a_wrong_option_is_refused(choice):
    with pytest.raises(InvalidArgument):
        run_job(Job(choice, "chemostat", 1))


def test_the_table_tunes_on_other_seeds_and_keeps_its_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(dynamic, "TUNING", ("heater:trials=12",))
    monkeypatch.setattr(seeker_tuning, "_STARTS", 1)
    with ThreadPoolExecutor(1) as executor:
        measured = Measurements(tmp_path, executor)
        table = dynamic.dynamic_table(measured, range(1, 2))
        monkeypatch.setattr(executor, "submit", None)
        assert dynamic.dynamic_table(measured, range(1, 2)) == table
    rows = [line.strip("| ").split(" | ") for line in table.splitlines() if "heater" in line]
    assert [row[1:3] for row in rows] == [["1", "no"], ["1", "yes"], ["5", "no"], ["5", "yes"]]
    assert {row[5] for row in rows} == {"66.7"}
    assert "held-out" not in table
    tuning = read_runs(measured.tuning_folder("heater:trials=12"))
    assert min(run.job.seed for run in tuning) >= 1000
