"""Each event that the manual lists, on a plant in simulated time."""

import math
from dataclasses import replace
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peaktrack import Float, Int
from peaktrack.drive.machine.guards import Guards
from peaktrack.drive.machine.inputs import Inputs
from peaktrack.drive.machine.messages import Order, Readings, State
from peaktrack.drive.machine.travel import Travel
from peaktrack.drive.plan import Knob, Permit
from peaktrack.drive.signals import Channel, Reading
from support.bench import BEST, START, Bench, float32, plan_for, source


@pytest.fixture
def start():
    benches = []

    def start(**options):
        benches.append(bench := Bench(**options))
        bench.run(3)
        assert len(bench.measured()) > 3
        return mid_move(bench)

    yield start
    assert [bench.violations for bench in benches] == [[]] * len(benches)


def mid_move(bench):
    measured = len(bench.measured())
    bench.run(5, until=lambda: len(bench.measured()) > measured)
    writes = len(bench.writes)
    bench.run(5, until=lambda: len(bench.writes) > writes)
    bench.run(0.005)
    return bench


def is_still(bench, seconds=3):
    writes = len(bench.writes)
    bench.run(seconds)
    return len(bench.writes) == writes


def goes_on(bench):
    before = len(bench.measured())
    bench.run(4)
    return len(bench.measured()) > before and bench.machine.status.state is State.TUNING


def test_a_result_has_all_that_was_measured(start):
    result = start().measured()[-1]
    assert result.stderr == pytest.approx(0.02, abs=0.015)
    assert (result.outcomes, result.context) == ({"heat": 1}, {"load": 0.5})
    assert result.actual.keys() == START.keys()
    assert result.measured_at == pytest.approx(1.7e9 + result.value, abs=0.1)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [("drop_permit", "permit plc:permit is missing"), ("spoil_permit", "permit is unreadable")],
)
def test_without_a_permit_it_discards_and_waits(start, fault, reason):
    bench = start()
    getattr(bench, fault)()
    assert is_still(bench)
    assert bench.results[-1].verdict == "discarded"
    assert reason in bench.results[-1].reason
    bench.repair()
    assert goes_on(bench)


@pytest.mark.parametrize("on_change", [False, True])
def test_a_permit_of_unknown_age_counts_only_if_it_is_sent_on_change(on_change):
    permit = Permit(source("permit", on_change=on_change), at_least=1)
    inputs = Inputs()
    inputs.take(Readings({permit.source.channel: Reading(1.0, -math.inf)}, 0.0))
    found = Guards(plan_for(permits=(permit,), limits={})).check(inputs, 0.0)
    assert ("unknown age" in found.missing_permit) is not on_change


def test_a_permit_must_be_back_for_a_time(start):
    bench = start(permits=(replace(plan_for().permits[0], resume_after=2),))
    bench.drop_permit()
    bench.run(0.2)
    bench.repair()
    assert is_still(bench, 1.9)
    assert goes_on(bench)


@pytest.mark.parametrize("has_server", [True, False])
def test_a_trip_while_settling_falls_back_and_latches(start, has_server):
    bench = start()
    bench.is_server_lost = not has_server
    bench.overheat()
    bench.run(0.06)
    good = bench.memory.last_good
    assert any(result.actual == pytest.approx(good, abs=0.02) for result in bench.measured()[-2:])
    assert (bench.results[-1].verdict, bench.results[-1].outcomes) == ("failed", {"heat": 9})
    bench.repair()
    bench.kill()
    bench.run(3)
    assert bench.set_points == pytest.approx(good)
    assert bench.is_paused
    bench.interrupt()
    assert is_still(bench)
    assert bench.machine.status == (State.TRIPPED, "heat read 9, past trip_at = 8")
    bench.hand_back()
    assert goes_on(bench)
    assert not bench.is_paused


def test_clearing_a_trip_leaves_a_persons_pause(start):
    bench = start()
    bench.is_paused = True
    bench.overheat()
    bench.run(2)
    bench.repair()
    bench.hand_back()
    assert goes_on(bench)
    assert bench.is_paused


def test_a_fall_back_waits_for_its_permit(start):
    bench = start(on_trip="start")
    bench.drop_permit()
    bench.overheat()
    assert is_still(bench)
    bench.permit = 1
    bench.run(4)
    assert bench.set_points == pytest.approx(START)


def test_one_jammed_actuator_does_not_keep_the_other_from_its_refuge(start):
    bench = start(on_trip="start")
    bench.jammed = "a"
    bench.overheat()
    bench.run(10)
    assert bench.set_points["b"] == pytest.approx(START["b"])


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (lambda bench: bench.freeze_sensor(), "plc:value is stale"),
        (lambda bench: bench.problems.update(value="alarm"), "plc:value: alarm"),
        (lambda bench: bench.problems.update(heat="alarm"), "trip on heat cannot be watched"),
        (lambda bench: bench.problems.update({"a.rb": "alarm"}), "no read-back of a"),
        (lambda bench: bench.jam(), "not settled after 1 s"),
        (lambda bench: bench.refuse_writes(), "a write failed: refused"),
        (lambda bench: bench.cut_link(), "down"),
    ],
)
def test_a_spoilt_measurement_is_void_and_never_a_bad_point(start, fault, reason):
    bench = start()
    before = len(bench.results)
    fault(bench)
    bench.run(6)
    unmeasured = [result for result in bench.results[before:] if result.value is None]
    assert {result.verdict for result in unmeasured} == {"discarded"}
    assert reason in unmeasured[0].reason
    bench.repair()
    assert goes_on(bench)


@pytest.mark.parametrize("lead", [5.0, -0.2])
def test_a_devices_clock_may_be_off(start, lead):
    bench = start(clock_lead=lead)
    bench.freeze_sensor()
    before = len(bench.measured())
    bench.run(3)
    assert len(bench.measured()) == before


@pytest.mark.parametrize("wiring", ["both", "setpoint", "readback"])
def test_it_starts_from_what_a_restarted_device_holds(start, wiring):
    bench = start(wiring=wiring)
    bench.reboot()
    bench.repair()
    assert goes_on(bench)
    assert not bench.is_paused


def test_it_gives_way_to_an_operator_until_the_study_is_resumed(start):
    bench = start()
    bench.meddle()
    assert is_still(bench)
    assert bench.is_paused
    assert "someone moved" in bench.machine.status.reason
    bench.interrupt()
    assert is_still(bench)
    bench.is_paused = bench._saw_meddling = False
    assert goes_on(bench)


def test_a_read_back_that_leaves_for_good_shows_an_operator():
    bench = Bench(wiring="readback", samples=200)
    bench.run(1.5)
    bench.set_points["a"] += 2
    assert is_still(bench)
    assert bench.machine.status.state is State.HANDS_OFF


def test_without_a_server_it_holds_the_last_good_setting_and_watches_the_trips(start):
    bench = start()
    bench.lose_server()
    bench.run(4)
    assert bench.machine.status.state is State.NO_SERVER
    assert bench.set_points == pytest.approx(bench.memory.last_good)
    assert is_still(bench)
    bench.repair()
    assert goes_on(bench)
    bench.lose_server()
    bench.run(4)
    bench.overheat()
    bench.run(0.1)
    assert bench.memory.trip


@pytest.mark.parametrize("where", ["best", "start", "stay"])
def test_it_parks(start, where):
    bench = start(on_exit=where)
    place = {"best": BEST, "start": START, "stay": dict(bench.set_points)}[where]
    assert bench.interrupt().error is None
    assert bench.set_points == pytest.approx(place)
    assert bench.trial is None


def test_it_says_if_it_could_not_park(start):
    bench = start()
    bench.drop_permit()
    assert "not parked: the permit" in str(bench.interrupt().error)


@pytest.mark.parametrize("wiring", ["both", "readback"])
def test_it_gives_up_parking_a_jammed_actuator(start, wiring):
    bench = start(wiring=wiring)
    bench.jammed = max(BEST, key=lambda name: abs(BEST[name] - bench.places[name]))
    assert "not parked" in str(bench.interrupt().error)


def test_a_plant_far_outside_its_bounds_is_left_alone():
    bench = Bench()
    bench.set_points["a"] = bench.places["a"] = 12.0
    assert is_still(bench)
    assert "a stands at 12" in bench.results[0].reason


@pytest.mark.slow
@settings(max_examples=150, deadline=None)
@given(
    parameter=st.sampled_from(
        [
            Float(0.1, 9.9, start=5, max_step=0.7),
            Float(0.1, 9.9, start=5.1, max_step=0.2, resolution=0.2),
            Float(0, 360, start=5, max_step=25, periodic=True),
            Int(-5, 20, start=5, max_step=2),
        ]
    ),
    shares=st.tuples(st.floats(0, 1), st.floats(0, 1)),
    stored=st.sampled_from([float, lambda x: float32(None, x), lambda x: round(x * 100) / 100]),
)
def test_a_walk_arrives_in_the_fewest_allowed_steps_however_its_channel_rounds(
    parameter, shares, stored
):
    travel = Travel(Knob(parameter, Channel("", "")), stored)
    span, grid = parameter.high - parameter.low, travel.grid or 0.01
    here, target = (travel.clipped(parameter.low + round(s * span / grid) * grid) for s in shares)
    turn = span if getattr(parameter, "periodic", False) else math.inf

    def gap(one, other):
        return min(abs(one - other), turn - abs(one - other))

    for _ in range(math.ceil(gap(here, target) / parameter.max_step) + 1):
        step = travel.step([here], target, travel.reach([here], target))
        assert parameter.low <= step <= parameter.high
        assert gap(step, here) <= parameter.max_step + 1e-5 * travel.grid
        here = step
    assert gap(here, target) <= 0.011


def test_a_trial_with_no_move_does_not_tell_the_last_unstamped_sample_again():
    class Steady(Bench):
        def _read(self, channels):
            read = super()._read(channels)
            bare = {channel: replace(x, time=None) for channel, x in read.by_channel.items()}
            return read._replace(by_channel=bare)

        def _serve(self, request):
            answer = super()._serve(request)
            return answer._replace(params=dict(START)) if isinstance(answer, Order) else answer

    bench = Steady(samples=1, sample_every=0.1, settle_extra=0.1)
    bench.run(3)
    values = [result.value for result in bench.measured()]
    assert len(set(values)) == len(values) > 5


def test_a_fall_back_does_not_repeat_a_write_that_has_yet_to_show():
    class Echoing(Bench):
        """Its first trial leads from afar towards the start, and trips as it is written."""

        def _serve(self, request):
            answer = super()._serve(request)
            if isinstance(answer, Order):
                return answer._replace(params=dict.fromkeys(START, 5.0))
            return answer

        def _set(self, name, value):
            self.overheat()
            self._later(0.2, partial(super()._set, name, value), owner=None)

    bench = Echoing(on_trip="start")
    bench.set_points, bench.places = dict.fromkeys(START, 8.0), dict.fromkeys(START, 8.0)
    bench.run(8)
    assert bench.set_points == pytest.approx(START)
    assert len(set(bench.writes)) == len(bench.writes)
