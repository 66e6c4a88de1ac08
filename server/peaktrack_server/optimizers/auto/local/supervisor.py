"""Follows one optimum with whichever of two models leads, and keeps the other informed."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.auto.local.fallback import Fallback, Outcome
from peaktrack_server.optimizers.auto.local.follower.follower import Follower
from peaktrack_server.optimizers.auto.local.follower.limits import in_cube
from peaktrack_server.optimizers.auto.local.leadership import Leadership
from peaktrack_server.optimizers.auto.local.process.history import History
from peaktrack_server.optimizers.auto.local.process.surprises import Surprises, Verdict
from peaktrack_server.optimizers.auto.local.process.trust_region import TrustRegion
from peaktrack_server.optimizers.base import (
    FAILED,
    Domain,
    HalfSpace,
    Observation,
    Outlook,
    Point,
    Screen,
)
from peaktrack_server.optimizers.models.kalman.layout import LAG
from peaktrack_server.optimizers.models.process.feed_forward import Effect
from peaktrack_server.optimizers.models.process.window import SIZE
from peaktrack_server.optimizers.plain_data import Array


@dataclass
class Supervisor:
    """Ask as often as you like, and tell in any order."""

    domain: Domain
    history: History
    # It is there while the process leads. The follower then only watches, once there is one.
    region: TrustRegion | None
    follower: Follower | None = None
    leadership: Leadership = field(default_factory=Leadership)
    surprises: Surprises = field(default_factory=Surprises)
    fallback: Fallback = field(default_factory=Fallback)
    # Its own trials since the process began afresh.
    trials: int = 0
    jumps: int = 0
    # Whether the last of its own trials broke a limit.
    broke_limit: bool = False
    # Whether the level has jumped down since its owner last looked.
    has_fallen: bool = False
    # Trials until the window holds nothing from before the last pause.
    careful_trials: int = 0

    @classmethod
    def over(cls, domain: Domain) -> Self:
        """One that begins at the domain's start."""
        history = History.empty(domain.dimensions, domain.contexts)
        return cls(domain, history, TrustRegion(np.array(domain.start)))

    def centre(self) -> Point:
        return tuple(self.region.centre.tolist()) if self.region else self._filter.centre()

    def level(self) -> float | None:
        """The value at the centre, if it has been read since `forget_level`."""
        return None if self.surprises.is_level_stale else self.last_level()

    def last_level(self) -> float | None:
        if self.region is None:
            return self._filter.level()
        return self._predict(self.centre())[0] if self.history.process else None

    def level_stderr(self) -> float:
        if self.region is None:
            return self._filter.level_stderr()
        return self._predict(self.centre())[1] if self.history.process else 0.0

    def noise(self) -> float:
        if self.region is None:
            return self._filter.noise()
        return self.history.process.noise if self.history.process else 0.0

    def outlook(self, point: Point) -> Outlook | None:
        level = self.last_level()
        if level is None:
            return None
        value = self._predict(point)[0] if self.region else self._filter.value_at(point)
        return Outlook(value, self.noise(), level - value, self.jumps)

    def belief(self, points: Array) -> tuple[Array, Array] | None:
        if self.region:
            process = self.history.process
            return None if process is None or process.is_flat else self.history.predict(points)
        follower = self._filter
        deviations = [follower.unit * follower.model.deviation_at(point) for point in points]
        return np.array([follower.value_at(point) for point in points]), np.array(deviations)

    def is_settled(self) -> bool:
        """Whether no reading is under suspicion, and the centre keeps the limits."""
        if self.broke_limit or self.surprises.to_repeat:
            return False
        return bool(self.region) or (
            self._filter.keeps_limits() and not self._filter.jump_test.held
        )

    def is_beaten_by(self, value: float, stderr: float = 0.0) -> bool:
        level = self.last_level()
        return level is not None and value > level + tuning.SIGNIFICANT * max(self.noise(), stderr)

    def ask(self, rng: np.random.Generator, screen: Screen | None) -> Point:
        history, surprises = self.history, self.surprises
        if known := self.fallback.ask(history.response.lag()) or surprises.to_repeat:
            surprises.to_repeat = None
            if history.feed_forward and known != self.fallback.point:
                known = tuple(self._in_cube(np.array(known)).tolist())
            if not (screen and screen(np.array([known]))[1][0]):
                return known
            self.fallback = Fallback()  # What it gave is no longer to be had.
        if self.region and self._is_waiting():
            target = self.region.centre
        elif self.region:
            target = self.region.ask(history, rng, self.domain, screen, self._optimism())
        else:
            target = self._filter.ask(rng)
        if history.response.backlash:
            target = self._in_cube(history.response.command(target, history.window.points))
        return tuple(target.tolist())

    def tell(
        self, asked: Point, seen: Observation, rng: np.random.Generator, screen: Screen | None
    ) -> None:
        """Take the result of an ask."""
        self.broke_limit, self.trials = seen.breaks_limit, self.trials + 1
        self.careful_trials -= self.careful_trials > 0
        level = self.last_level() if self.region else None
        verdict = self._record(seen)
        if self.region:
            self.region.retract(asked)
            self._learn_process(self.region, verdict, level)
            if not self.leadership.is_searching:
                self.region.recentre(self.history, rng, self.domain, screen)
            self._let_filter_watch(verdict.prompt)
        else:
            self._filter.tell(asked, verdict.prompt)
            self._heed_filter()
        if self.fallback.check is not None and asked == self.fallback.point:
            self._judge_fallback(asked, FAILED if self.broke_limit else seen.value)
        elif seen.value > FAILED and not self.broke_limit:
            self.fallback.watch(self.centre(), seen.value)
        self.leadership.until_review -= 1
        if self.leadership.until_review <= 0:
            self._review()

    def observe(self, seen: Observation, is_far: bool = False) -> None:
        """Take a reading that it did not ask for. That never moves the centre."""
        if is_far:  # It belongs to another peak. It only says where the actuator has been.
            seen = replace(seen, value=math.nan)
        prompt = self._record(seen).prompt
        if self.region:
            if not is_far:
                self.history.refit()
            self._let_filter_watch(prompt)
        else:
            self._filter.observe(prompt)
            self._heed_filter()
        if self.fallback.point is None and seen.value > FAILED and not seen.breaks_limit:
            self.fallback.watch(seen.set_point, seen.value)

    def retract(self, asked: Point) -> None:
        """An ask will get no result."""
        if self.region:
            self.region.retract(asked)
        if self.fallback.check is not None and asked == self.fallback.point:
            self.fallback.to_ask += 1

    def keep_within(self, limits: list[HalfSpace]) -> None:
        if self.follower:
            self.follower.keep_within(limits)

    def meet(self, context: Point, rng: np.random.Generator, screen: Screen | None) -> None:
        """Move everything that is known to where it lies in this context."""
        history, model = self.history, self.history.feed_forward
        assert model is not None
        steps = abs(np.subtract(context, history.context)) * np.not_equal(model.effects, 0)
        before, history.context = history.displacement(), context
        if steps.any():
            move = history.displacement() - before
            self._displace(move[:-1], float(move[-1]))
        is_far = (steps * np.equal(model.effects, Effect.EVERYTHING)).max() > tuning.CONTEXT_STEP
        if is_far:
            self.fallback = Fallback()
        if self.region and history.process and not self.leadership.is_searching:
            is_barred = screen is not None and screen(self.region.centre[None])[1][0] > 0
            if is_far or is_barred:
                self.region.recentre(history, rng, self.domain, screen)

    def pass_time(self, trials: float) -> None:
        """The next reading is so many usual trials after the last."""
        unexpected = self.history.pass_time(trials)
        if self.follower:
            self.follower.model.pace = self.history.pace
            if unexpected > 0:
                self.follower.model.wait(unexpected)
        if unexpected > tuning.SETTLING:  # A level from before the pause is no yardstick.
            self.fallback = Fallback()
            self._hand_to_process()
            assert self.region is not None
            self.region.radius = max(self.region.radius, tuning.USUAL_PROBE)
            self.careful_trials = SIZE

    def withdraw(self, value: float, rng: np.random.Generator, screen: Screen | None) -> bool:
        """Forget a reading. Returns False if all that is known may have come of it."""
        earlier = self.history.withdraw(value)
        if earlier is None:
            return True
        if self.history.process is None or (earlier <= 1 and self.jumps):
            return False
        # A filter cannot forget, so the process leads until another has been built.
        self._hand_to_process()
        self.surprises, self.fallback = Surprises(), Fallback()
        self.history.refit(2 * tuning.NEWTON_STEPS)
        assert self.region is not None
        self.region.recentre(self.history, rng, self.domain, screen)
        return True

    def forget_level(self) -> None:
        """The plant may have changed, so the next reading sets the level."""
        self.surprises.forget_level()
        if self.follower:
            self.follower.jump_test.forget_level()

    def move_to(self, point: Point, value: float, distance: float) -> None:
        """Go on from a point of that value, whose top is about `distance` away."""
        if self.region or not self._filter.move_to(point, value, distance):
            self._begin_afresh(point)
        self.history.restart_from(point, value)
        self.surprises, self.fallback = Surprises(), Fallback()
        self.broke_limit, self.has_fallen, self.jumps = False, False, self.jumps + 1

    @property
    def _filter(self) -> Follower:
        assert self.follower is not None
        return self.follower

    def _optimism(self) -> float:
        if self.careful_trials:  # A pause leaves every place uncertain, so hope alone would roam.
            return tuning.OPTIMISM * (1 + tuning.HOPE_AFTER_PAUSE - self.careful_trials / SIZE)
        filled = 0.0 if self.leadership.reviews else min(self.trials / SIZE, 1.0)
        return tuning.OPTIMISM * (1 + filled)

    def _is_waiting(self) -> bool:
        """A search that finds nothing may be a blind sensor's, so most trials then stay put."""
        is_in_vain = self.leadership.is_searching and self.trials > tuning.SETTLING
        return is_in_vain and self.trials % (tuning.REPEATS + 1) > 0

    def _predict(self, point: Point) -> tuple[float, float]:
        means, deviations = self.history.predict(np.array([point]))
        return float(means[0]), float(deviations[0])

    def _in_cube(self, point: Array) -> Array:
        return in_cube(point, self.domain.periodic)

    def _displace(self, shift: Array, rise: float) -> None:
        if self.region:
            self.region.centre = self._in_cube(self.region.centre + shift)
        if self.follower:
            self.follower.displace(shift, rise)
        self.fallback.displace(tuple(shift.tolist()), rise)
        if self.surprises.to_repeat:
            self.surprises.to_repeat = tuple((self.surprises.to_repeat + shift).tolist())

    def _record(self, seen: Observation) -> Verdict:
        verdict = self.surprises.take(self.history, seen, process_leads=bool(self.region))
        if verdict.jump:
            self.jumps, self.has_fallen = self.jumps + 1, verdict.jump < 0
        if verdict.jump == -math.inf:
            self._begin_afresh(self.centre())
        if verdict.is_explained:
            self._learn_context()
        return verdict

    def _learn_context(self) -> None:
        """A context has turned out to change more than was known."""
        self._hand_to_process()
        self.fallback = Fallback()
        assert self.region is not None
        self.region.radius = max(self.region.radius, tuning.FIRST_RADIUS)

    def _hand_to_process(self) -> None:
        self.region, self.follower = self.region or TrustRegion(np.array(self.centre())), None
        self.leadership.filter_scores = []
        self.leadership.until_review = max(self.leadership.until_review, tuning.SCORED)

    def _learn_process(self, region: TrustRegion, verdict: Verdict, level: float | None) -> None:
        history, (prompt, score, jump, is_explained) = self.history, verdict
        is_costly = level is not None and FAILED < prompt.value < level - tuning.DEAR * self.noise()
        is_costly &= not is_explained
        is_searching = self.leadership.is_searching
        is_blind = is_searching or not (history.process and history.process.has_signal())
        region.resize(prompt.point, is_costly or score < -tuning.NOTABLE, is_blind)
        self.surprises.to_repeat = history.check_lone_peak() or self.surprises.to_repeat
        turn, rest = divmod(self.trials, tuning.IDENTIFY_EVERY)
        # Dead time makes the first readings look like noise, and must not be left to its turn.
        is_urgent = self.trials < tuning.IDLE and history.process and history.process.fits_poorly()
        if (is_urgent or not rest) and not is_searching and self._identify(0 if rest else turn):
            self._hand_to_process()
        history.refit()
        if rest == tuning.IDENTIFY_EVERY // 2 and history.review_context(turn):
            self._hand_to_process()
        if jump > 0 or (history.process and history.process.has_signal(is_proven=True)):
            self.leadership.is_searching = False

    def _identify(self, turn: int) -> bool:
        """Returns whether the filter has been learning from the wrong response."""
        before = self.history.response
        self.history.identify(*before.alternatives(turn))
        return self.history.response.for_filter() != before.for_filter()

    def _heed_filter(self) -> None:
        follower = self._filter
        self.leadership.score_filter(follower.score)
        if follower.jump and self.history.explain_by_context(newest=2):
            self._learn_context()
            return
        if follower.jump:
            self.history.forget(keep=2)
            self.jumps, self.has_fallen = self.jumps + 1, follower.jump < 0
        if follower.is_lost:
            self._begin_afresh(follower.centre())

    def _let_filter_watch(self, prompt: Observation) -> None:
        history, centre = self.history, self.centre()
        if self.follower:
            self.follower.watch(prompt, centre)
            self.leadership.score_filter(self.follower.score)
            if self.follower.is_lost:
                self.follower, self.leadership.filter_scores = None, []
        elif self.leadership.until_review <= tuning.SCORED:
            process, inputs = history.process, history.inputs(np.array([centre]))[0]
            if process and not process.is_flat:
                level = self._predict(centre)[0]
                self.follower = Follower.from_process(
                    self.domain, process, inputs, np.array(centre), level
                )
                self.follower.model.pace = history.pace
                self.follower.model.state[LAG] = history.response.actuator_lag

    def _review(self) -> None:
        if self.region is None:
            self.history.refit(2 * tuning.NEWTON_STEPS)
            if self._identify(self.leadership.reviews):
                self._begin_afresh(self.centre())
                return
            if self.history.review_context(self.leadership.reviews):
                self._hand_to_process()
        if not self.leadership.review(self.history.process, process_leads=bool(self.region)):
            self.region = None
        elif self.region is None:
            self.region = TrustRegion(np.array(self.centre()))

    def _judge_fallback(self, known: Point, value: float) -> None:
        outcome = self.fallback.judge(value, self.history.response.lag())
        if outcome in (Outcome.BETTER, Outcome.COLLAPSED):
            self._begin_afresh(known)
            self.history.forget(keep=2)
            self.leadership.is_searching = outcome is Outcome.COLLAPSED
        if outcome:
            self.fallback = Fallback()

    def _begin_afresh(self, centre: Point) -> None:
        self.region, self.follower = TrustRegion(np.array(centre)), None
        self.leadership, self.trials = Leadership(), 0
