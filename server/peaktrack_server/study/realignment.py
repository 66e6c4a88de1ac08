"""Makes a study agree with a journal or a history that its own optimizer did not write."""

from statistics import fmean

from peaktrack.records import Purpose
from peaktrack_server.study.space.space import Setting
from peaktrack_server.study.state import Mode
from peaktrack_server.study.study import Study
from peaktrack_server.study.trials import Trial
from peaktrack_server.study.tuning import SAME_PLACE

_LATEST_TRIALS = 8


def overrule(study: Study, trial: Trial, setting: Setting, purpose: Purpose) -> None:
    """Make an open trial what the journal says it was. Its result will be an observation."""
    tracker, position = study.tracker, study.state.workers.positions.get(trial.worker)
    if position and position.destination:
        tracker.release(position.destination, expired=False)
        position.destination = None
    if trial.order.purpose is not Purpose.START:
        tracker.release(trial.order, expired=False)
    trial.order = tracker.order_for(setting, purpose)
    if purpose is Purpose.HOLD and study.state.mode is Mode.PAUSED:
        study.state.held = setting


def realign(
    study: Study, epoch: int, start: Setting | None = None, explore: float | None = None
) -> None:
    """Go on in that epoch with a fresh optimizer. What was learned becomes hints."""
    state, former = study.state, study.tracker
    start = start or study.recommended_setting()
    explore = former.known.explore if explore is None else explore
    study.tracker = former.successor(state.spec, study.space, start, epoch, explore)
    for trial in state.open.values():
        trial.order = trial.order._replace(ticket=None)
    state.workers.end_walks()


def rejoin(study: Study, asked: list[tuple[Setting, Purpose]]) -> None:
    """Make a local search go on from where these trials, which it did not ask for, have led."""
    space, state = study.space, study.state
    near = [space.encode(setting) for setting, purpose in asked if purpose is Purpose.REFINE]
    if not near or study.tracker.known.explore == 1:
        return
    near = [space.nearest_turn(point, near[-1]) for point in near[-_LATEST_TRIALS:]]
    # Choices have no mean, so only the trials with the latest ones count.
    choices = [axis for axis, _ in space.domain(space.start, 0.0).choices]
    near = [point for point in near if all(point[axis] == near[-1][axis] for axis in choices)]
    centre = tuple(map(fmean, zip(*near)))
    spread = max(space.distance(point, centre) for point in near)
    estimate = study.tracker.guard.estimate()
    if estimate is None or space.distance(estimate.point, centre) > spread + SAME_PLACE:
        realign(study, study.epoch, space.decode(centre))
        if state.mode is Mode.PAUSED and asked[-1][1] is not Purpose.HOLD:
            state.held = space.decode(centre)
