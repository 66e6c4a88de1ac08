"""Each fault begins under a driver that is tuning, and has been put right when it returns."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from peaktrack._command_line import EXIT_CODES
from peaktrack.errors import Conflict
from peaktrack_sim.devices.bench.hookup import Protocol
from peaktrack_sim.devices.bench.live_plant import PERMIT, VALUE, Troubles, readback
from peaktrack_sim.drive_faults.judge import GRACE, Rule, distance
from peaktrack_sim.drive_faults.rig import Misconduct, Rig


@contextmanager
def troubled(rig: Rig, troubles: Troubles) -> Iterator[None]:
    rig.device.troubles = troubles
    try:
        yield
    finally:
        rig.device.troubles = Troubles()


def _missing_permit(rig: Rig) -> None:
    with troubled(rig, Troubles(has_no_permit=True)), rig.spell(Rule.PERMIT):
        rig.linger()


def _unreadable_permit(rig: Rig) -> None:
    with troubled(rig, Troubles(bad_tags=(PERMIT,))), rig.spell(Rule.PERMIT):
        rig.linger()


@contextmanager
def _tripped(rig: Rig) -> Iterator[None]:
    """The heat is gone as soon as it is noticed, so only the latch holds the driver."""
    rig.device.troubles = Troubles(is_overheated=True)
    with rig.spell(Rule.TRIP):
        rig.wait_to_hear("past trip_at")
        rig.device.troubles = Troubles()
        refuge, tolerance = rig.terms.refuge, rig.terms.tolerance
        rig.wait("it fell back", lambda: distance(rig.device.set_points(), refuge) <= tolerance)
        yield
        rig.linger()
    rig.clear()


def _trip(rig: Rig) -> None:
    with _tripped(rig):
        pass


def _trip_and_kill(rig: Rig) -> None:
    with _tripped(rig):
        rig.kill_drivers()
        rig.forget_output()
        rig.driver = rig.launch()
        rig.wait_to_hear("past trip_at")


def _trip_without_server(rig: Rig) -> None:
    rig.server.stop(kill=True)
    with _tripped(rig):
        rig.server.start()


def _frozen_sensor(rig: Rig) -> None:
    with troubled(rig, Troubles(is_frozen=True)):
        rig.linger()
        rig.linger()


def _bad_reading(rig: Rig) -> None:
    tag = rig.random.choice([VALUE, VALUE, readback(rig.device.writable[0])])
    with troubled(rig, Troubles(bad_tags=(tag,))):
        rig.linger()


def _jammed_actuator(rig: Rig) -> None:
    with troubled(rig, Troubles(is_jammed=True)):
        for _ in range(3):
            rig.linger()


def _refused_writes(rig: Rig) -> None:
    tags = rig.random.sample(rig.device.writable, rig.random.randint(1, 2))
    with troubled(rig, Troubles(refused_tags=tuple(tags))):
        rig.linger()


def _lost_link(rig: Rig) -> None:
    server = rig.hookup.servers[rig.hookup.protocol]
    server.stop()
    rig.linger()
    server.start()


def _restarted_device(rig: Rig) -> None:
    server = rig.hookup.servers[rig.hookup.controls]
    server.stop()
    rig.linger()
    for tag in rig.device.writable:
        rig.device.turn(tag, rig.random.uniform(0.1, 0.2))
    server.start()


def _foreign_write(rig: Rig) -> None:
    while not _is_turn_noticed(rig, rig.random.choice(rig.device.writable)):
        rig.wait_for_trial()
    rig.study.resume()


def _is_turn_noticed(rig: Rig, tag: str) -> bool:
    """A write that was under way may undo the operator's before any scan can see it."""
    with rig.spell(Rule.OPERATOR, rig.device.turn(tag, rig.random.uniform(0.11, 0.2))) as spell:
        time.sleep(GRACE)
        writes = [w for w in rig.log.writes[-20:] if 0 <= w.time - spell.begin <= GRACE]
        if any(write.tag == tag for write in writes) and not rig.has_said("someone moved"):
            spell.end = max({write.tag: write.time for write in reversed(writes)}.values())
            return False
        rig.wait("the study was paused", lambda: rig.study.status().paused)
        rig.linger()
        return True


def _lost_server(rig: Rig) -> None:
    rig.server.stop(kill=True)
    try:
        rig.wait_to_hear("no server")
        rig.linger()
    finally:
        rig.server.start()


def stop_driver(rig: Rig) -> None:
    rig.driver.send_signal(rig.random.choice([signal.SIGINT, signal.SIGTERM]))
    rig.wait("it stopped", lambda: rig.driver.poll() is not None)
    best = {name: float(x) for name, x in rig.study.recommendation().params.items()}
    if distance(parked := rig.device.set_points(), best) > rig.terms.tolerance:
        raise Misconduct(f"it parked at {parked}, not at {best}")


def _signal(rig: Rig) -> None:
    stop_driver(rig)
    rig.driver = rig.launch()


def _two_signals(rig: Rig) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        rig.driver.send_signal(number)
        time.sleep(0.01)
    rig.wait("it stopped", lambda: rig.driver.poll() is not None)
    rig.driver = rig.launch()


def _kill(rig: Rig) -> None:
    rig.kill_drivers()
    rig.driver = rig.launch()


def _second_driver(rig: Rig) -> None:
    second = rig.launch()
    rig.wait("the second driver was refused", lambda: second.poll() is not None)
    if second.returncode != EXIT_CODES[Conflict]:
        raise Misconduct(f"the second driver ended with status {second.returncode}")


# Each with its share of the run. Those that start a process take longer, and come less often.
FAULTS: dict[str, tuple[Callable[[Rig], None], int]] = {
    "missing permit": (_missing_permit, 3),
    "unreadable permit": (_unreadable_permit, 2),
    "trip": (_trip, 3),
    "trip, then a kill": (_trip_and_kill, 1),
    "trip with no server": (_trip_without_server, 1),
    "frozen sensor": (_frozen_sensor, 3),
    "bad reading": (_bad_reading, 3),
    "jammed actuator": (_jammed_actuator, 2),
    "refused writes": (_refused_writes, 3),
    "lost link": (_lost_link, 2),
    "restarted device": (_restarted_device, 2),
    "foreign write": (_foreign_write, 3),
    "lost server": (_lost_server, 1),
    "one signal": (_signal, 1),
    "two signals": (_two_signals, 1),
    "killed driver": (_kill, 1),
    "second driver": (_second_driver, 1),
}


def draw_faults(rig: Rig, protocol: Protocol, count: int) -> list[str]:
    # With no stamp, nothing tells a frozen sensor from a steady one.
    kinds = [kind for kind in FAULTS if protocol.has_stamps or kind != "frozen sensor"]
    deck = [kind for kind in kinds for _ in range(FAULTS[kind][1])]
    drawn: list[str] = []
    while len(drawn) < count:
        drawn += rig.random.sample(deck, len(deck))
    return drawn[:count]
