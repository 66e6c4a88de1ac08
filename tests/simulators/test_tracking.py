"""Short seeded runs that fail if an optimizer stops tracking."""

import pytest

from peaktrack_sim import Job, run_job

# With the peaks at one height, the error is that of following them, not of finding the highest.
MOVING = "mpb:environments=10,period=3000,height_severity=0,shift=2"


def settled_error(optimizer, landscape=MOVING):
    curve = run_job(Job(optimizer, landscape, 1)).curve
    return sum(curve[3:]) / len(curve[3:])


@pytest.mark.parametrize(
    ("optimizer", "limit"),
    [
        ("alspt", 0.5),
        ("dyns3", 0.5),
        ("hjma", 0.5),
        ("mmeo", 0.5),
        ("mmeo:improved=true", 0.5),
        ("mlsdo", 0.8),
        ("dynde", 1.5),
        ("mqso", 1.8),
    ],
)
def test_it_tracks_and_does_so_thanks_to_detection(optimizer, limit):
    error = settled_error(optimizer)
    assert error < limit
    assert (
        settled_error(f"{optimizer}{',' if ':' in optimizer else ':'}detector=none") > 1.5 * error
    )


def test_jde_finds_the_optimum_again_after_each_change():
    job = Job("jde", "gdbg:function=2,environments=4,period=15000", 1)
    assert run_job(job).metrics["best_error_before_change"] < 15


def test_random_search_is_the_floor():
    assert settled_error("random") > 10


def test_prioritized_tracking_beats_the_order_of_finding():
    landscape = "mpb:environments=15"
    assert settled_error("alspt", landscape) < 0.7 * settled_error("alspt:order=found", landscape)
