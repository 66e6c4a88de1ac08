"""Tells an outage from a bad place, by going back to a setting that gave a value.

    a trial gives nothing ──> lone failure: the optimizer hears of it; lone discard: once more
    and the next one too  ──> its order is held, and the good setting is measured
        a value           ──> the place was at fault: a failure is passed on, and a discard is
                              tried again until chance no longer explains it
        nothing           ──> an outage: stay there, and now and then send a scout
            a scout's value ──> its place is the good one now, and the former one a suspect

No trial is waited for, so one that is cancelled, lost or overruled by the journal leaves no gap.
"""

import math
from dataclasses import replace

import numpy as np

from peaktrack.records import Purpose, Result, Verdict
from peaktrack_server.optimizers.base import Point
from peaktrack_server.plant.failures import expects_failure, is_beside_failure
from peaktrack_server.study import tuning
from peaktrack_server.study.core import StudyCore
from peaktrack_server.study.facts.outage import Suspect
from peaktrack_server.study.procedures.turn import Turn, admitted
from peaktrack_server.study.space.space import Setting
from peaktrack_server.study.trials import Order, Trial

_FAILURE = Result(verdict=Verdict.FAILED)
# The study makes these afresh whenever it needs one, so none is kept to be tried again.
_PASSING = (Purpose.HOLD, Purpose.TRAVEL)


def check_sensor(study: StudyCore, turn: Turn) -> Order | None:
    if study.tracker.known.outage.good is None:
        return None
    order = SensorCheck(study, turn.now).next_order()
    return order and admitted(study, turn, order)


class SensorCheck:
    """Serves one call. All that it knows is in the study's `Outage`."""

    def __init__(self, study: StudyCore, now: float) -> None:
        self.state, self.tracker, self.report, self.now = (
            study.state,
            study.tracker,
            study.report,
            now,
        )
        self.space, self.known = study.space, study.tracker.known
        self.outage = self.known.outage

    def next_order(self) -> Order | None:
        outage = self.outage
        if outage.good is None or (not outage.missed and self._is_being_checked()):
            return None
        outage.asked += 1
        return self._scout(outage.good) or self.tracker.order_for(outage.good, Purpose.HOLD)

    def take_miss(self, trial: Trial, actual: Setting, goal: Order | None) -> None:
        """Take a failed or discarded trial, and the order that it was a step towards, if any."""
        outage, result = self.outage, trial.result
        assert result is not None
        has_failed = result.verdict is Verdict.FAILED
        suspect = self._suspect_for(goal or trial.order)
        is_plain = has_failed and suspect is None
        if goal:
            self.state.workers.positions[trial.worker].destination = None
        if has_failed and self.tracker.observation(trial.order, actual, result).breaks_limit:
            # A broken limit is cause enough, and nowhere to stay.
            self._fail(trial, actual, goal, is_explained=True)
            if outage.good == trial.order.setting:
                outage.good = self.tracker.recommender.choose().setting
            return
        if is_plain and self.known.explore == 1 and outage.good is None:
            self._fail(trial, actual, goal)
            return
        outage.is_alert, outage.is_failing = True, has_failed
        outage.in_a_row += 1
        if outage.good is not None and trial.id > outage.since:
            self._count_miss(trial)
        if is_plain and outage.in_a_row == 1 and outage.good is None:
            self._fail(trial, actual, goal)
        elif self._is_scout(goal or trial.order):
            if goal and (has_failed or result.actual):  # It is known to be there: walk on.
                self.state.workers.positions[trial.worker].destination = goal
        elif (goal or trial.order).purpose not in _PASSING:
            self._hold_back(suspect, trial, goal.setting if goal else actual, goal or trial.order)
        elif outage.in_a_row > 1:
            self._go_back()

    def take_value(self, trial: Trial, goal: Order | None) -> Suspect | None:
        """After the tracker has. Returns the former good setting, if the search must leave it."""
        outage, order = self.outage, trial.order
        if outage.missed and trial.id <= outage.since:
            return None  # It may have been measured before the outage.
        good, missed, was_blind = outage.good, outage.missed, outage.is_blind
        is_scout = self._is_scout(goal or order)
        outage.good, outage.is_blind = None, False
        outage.in_a_row = outage.asked = outage.missed = 0
        if cleared := self._suspect_for(goal or order):
            if not (goal and cleared.was_good):
                outage.suspects.remove(cleared)
                if goal or order.point == cleared.place:  # The gate may have led it elsewhere.
                    outage.count_chance_misses(max(0, cleared.misses - 1))
        elif good is not None and not (was_blind or is_scout):
            outage.count_chance_misses(missed)
        if was_blind:
            self.report("outage_ended", f"trial {trial.id} gave a value", self.now, trial.id)
        lost = None
        for suspect in reversed([suspect for suspect in outage.suspects if suspect.is_held]):
            if was_blind or is_scout:
                suspect.misses = 0
            if self._is_at_fault(suspect, is_clear=not missed):
                self._condemn(suspect, order)
                if suspect.was_good and self._has_left(suspect, order):
                    lost = suspect
            else:
                self._try_again(suspect)
        if is_scout and good is not None:
            self._doubt_former(good, trial)
        oldest = trial.id - tuning.DISCARD_MEMORY
        outage.suspects = [suspect for suspect in outage.suspects if suspect.trial_id > oldest]
        if outage.has_voids and not self.tracker.knows_failures():
            outage.has_voids = False
            self.tracker.keep_model(for_comparison=self.state.comparison is not None)
        outage.is_alert = bool(outage.suspects or outage.has_voids)
        return lost

    def hand_over(self, found: Setting, lost: Suspect) -> None:
        """Show a fresh optimizer both places, and drop what its predecessor had asked for."""
        self.outage.suspects = []
        self.state.workers.end_walks()
        for trial in self.state.open.values():
            trial.order = trial.order._replace(ticket=None)
        self.tracker.learn(lost.order, lost.order.setting, _FAILURE, self.now)
        self.known.queue.append(self.tracker.order_for(found, Purpose.REMEASURE))

    def _hold_back(
        self, suspect: Suspect | None, trial: Trial, actual: Setting, order: Order
    ) -> None:
        outage = self.outage
        assert trial.result is not None
        result = trial.result
        if suspect is None:
            suspect = Suspect(order, trial.order.point, actual, result, trial.id)
            outage.suspects.append(suspect)
        elif suspect.is_held:  # The same probe, from another worker.
            return
        suspect.place, suspect.actual, suspect.result = trial.order.point, actual, result
        suspect.trial_id, suspect.misses = trial.id, suspect.misses + 1
        is_void = result.verdict is Verdict.DISCARDED and not suspect.was_good
        if is_void and outage.good is None and outage.in_a_row < tuning.QUORUM:
            is_lone = outage.in_a_row == 1
            if is_lone and outage.has_voids and self._is_at_fault(suspect, is_clear=True):
                self._condemn(suspect, None)
                return
            # Most discards are chance. The draw keeps retries out of step with any rhythm in them.
            is_flaky = self.known.rng.random() * (outage.chances + 1) < outage.chance_misses
            if is_flaky or (is_lone and suspect.misses == 1):
                self._try_again(suspect)
                return
        suspect.is_held = True
        self._go_back()

    def _is_at_fault(self, suspect: Suspect, is_clear: bool) -> bool:
        """`is_clear`: the good setting gave its value at once."""
        if suspect.result.verdict is Verdict.FAILED:
            return is_clear and suspect.misses > suspect.was_good
        model, place = self.known.model, np.array([suspect.place])
        if model and self.outage.has_voids and expects_failure(model, place):
            return True
        is_by_void = model and self.outage.has_voids and is_beside_failure(model, place)
        bound = tuning.NEIGHBOUR_VOID_CHANCE if is_by_void else tuning.VOID_CHANCE
        return self.outage.discard_rate() ** suspect.misses < bound

    def _condemn(self, suspect: Suspect, witness: Order | None) -> None:
        """Tell the optimizer. `witness` gave a value meanwhile."""
        outage, order, result = self.outage, suspect.order, suspect.result
        outage.suspects.remove(suspect)
        if result.verdict is Verdict.DISCARDED:
            is_first, outage.has_voids = not outage.has_voids, True
            self.tracker.keep_model(for_comparison=self.state.comparison is not None)
            if is_first and witness:
                reason = (
                    f"a setting was discarded {suspect.misses} times while another gave values: "
                    "it counts as failed, and so will discards near it"
                )
                self.report("void", reason, self.now, suspect.trial_id)
        is_certain = suspect.was_good or result.verdict is Verdict.DISCARDED
        self.tracker.blame(suspect.trial_id, suspect.place, is_certain)
        self.tracker.learn(order, suspect.actual, replace(result, verdict=Verdict.FAILED), self.now)
        if suspect.was_good or (suspect.misses > 1 and suspect.place == order.point):
            self.known.candidates.reject(order.setting)
            self.known.detector.abandon(order.setting)

    def _fail(
        self, trial: Trial, actual: Setting, goal: Order | None, is_explained: bool = False
    ) -> None:
        assert trial.result is not None
        if not is_explained:
            self.tracker.blame(trial.id, self.space.encode(actual))
        if suspect := self._suspect_for(goal or trial.order):
            self.outage.suspects.remove(suspect)
        if goal:  # The way there is bad, so its goal counts as bad too.
            self.tracker.learn(goal, goal.setting, _FAILURE, self.now)
        self.tracker.learn(trial.order, actual, trial.result, self.now)

    def _try_again(self, suspect: Suspect) -> None:
        suspect.is_held = False
        self.known.queue.insert(0, suspect.order)

    def _doubt_former(self, good: Setting, scout: Trial) -> None:
        """Either the outage is over, or the setting that was good no longer is."""
        if position := self.state.workers.positions.get(scout.worker):
            position.destination = None
        order = self.tracker.order_for(good, Purpose.REMEASURE)
        suspect = Suspect(order, order.point, good, _FAILURE, scout.id, was_good=True)
        suspect.had_value = len(self.known.noise.recent) > 1  # The scout's is one.
        self.outage.suspects.append(suspect)
        self._try_again(suspect)

    def _has_left(self, former: Suspect, found: Order) -> bool:
        """Whether a local search would have to find its way from one to the other blindly."""
        is_far = self._distance(former.order.point, found.point) > tuning.NEARBY
        return self.known.explore < 1 and (is_far or not former.had_value)

    def _go_back(self) -> None:
        outage = self.outage
        if outage.good is None:
            outage.good, outage.since = self._good_setting(), self.state.last_trial_id

    def _good_setting(self) -> Setting:
        """The last that gave a value and kept the limits, unless it was an excursion."""
        outage, candidates, last = self.outage, self.known.candidates, self.known.detector.previous
        if self.state.held is not None:
            return self.state.held
        best = candidates.best
        fallback = best.asked if best else candidates.default
        if last is None or last.breaks_limit or last.set_point == self.space.encode(fallback):
            return fallback
        centre = self.space.encode(self.tracker.recommender.choose().setting)
        is_near = self._distance(last.set_point, centre) <= tuning.NEARBY
        # After a discard, max_step lets a worker go nowhere but back.
        is_only_way = self.space.limits_moves and not outage.is_failing
        is_found = any(suspect.was_good for suspect in outage.suspects)
        return self.space.decode(last.set_point) if is_near or is_only_way or is_found else fallback

    def _count_miss(self, trial: Trial) -> None:
        outage = self.outage
        if not outage.missed and trial.order.purpose not in _PASSING:
            return  # Handed out beside the check, which is yet to come back.
        outage.missed += 1
        if outage.missed >= tuning.OUTAGE_TRIALS and not outage.is_blind:
            outage.is_blind = True
            where = "a setting that gave one" if self._has_had_value() else "the start"
            reason = f"{outage.in_a_row} trials in a row gave no value, even at {where}: holding it"
            self.report("outage", reason, self.now, trial.id)

    def _scout(self, good: Setting) -> Order | None:
        """Now and then another place, in case the good setting has turned bad."""
        outage, known = self.outage, self.known
        every, growth = tuning.SCOUT_EVERY, tuning.SCOUT_GROWTH
        if not self._has_had_value():
            every, growth = tuning.START_SCOUT_EVERY, tuning.START_SCOUT_GROWTH
        if outage.asked % every or not self.space.dimensions:
            return None
        centre, domain = self.space.encode(good), self.space.domain(good, known.explore)
        scouts, choices = outage.asked // every, dict(domain.choices)
        point = list(centre)
        if known.explore == 1:
            point = [known.rng.random() for _ in centre]
        elif choices and (scouts % 2 or len(choices) == len(centre)):
            # No step leads from a choice that has turned bad to another.
            axis, count = known.rng.choice(domain.choices)
            point[axis] = (point[axis] + known.rng.randrange(1, count) / count) % 1.0
        else:
            way = {i: known.rng.gauss(0, 1) for i in range(len(centre)) if i not in choices}
            distance = tuning.SAME_PLACE + growth * scouts
            # Past the far corner it begins again, or it would only ever try the walls.
            scale = distance % math.sqrt(len(way)) / math.hypot(*way.values())
            for axis, step in way.items():
                moved = centre[axis] + scale * step
                point[axis] = moved if axis in domain.periodic else min(max(moved, 0.0), 1.0)
        return self.tracker.order_for(self.space.decode(tuple(point)), Purpose.EXPLORE)

    def _distance(self, one: Point, other: Point) -> float:
        """Different choices are never near each other."""
        choices = self.space.domain(self.space.start, 0.0).choices
        if any(int(one[axis] * n) != int(other[axis] * n) for axis, n in choices):
            return math.inf
        return self.space.distance(one, other)

    def _has_had_value(self) -> bool:
        return bool(self.known.noise.recent)

    def _is_being_checked(self) -> bool:
        since, trials = self.outage.since, self.state.open.values()
        return any(trial.id > since and trial.order.purpose is Purpose.HOLD for trial in trials)

    def _is_scout(self, order: Order) -> bool:
        is_own = order.ticket is None and order.purpose is Purpose.EXPLORE
        return is_own and self.outage.good is not None

    def _suspect_for(self, order: Order) -> Suspect | None:
        """The gate may have shortened an order since, so a ticket says more than a setting."""
        for suspect in self.outage.suspects:
            known = suspect.order
            if known == order or (order.ticket is not None and known.ticket == order.ticket):
                return suspect
        return None
