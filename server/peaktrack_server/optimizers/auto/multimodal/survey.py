"""Puts the parts together: the contest first, chores with what is left."""

import math
import random
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from peaktrack.records import Purpose
from peaktrack.spec import Detector
from peaktrack_server.optimizers.auto.local.blocks import BlockFollower
from peaktrack_server.optimizers.auto.local.migration import upgrade_block_follower
from peaktrack_server.optimizers.auto.multimodal import review
from peaktrack_server.optimizers.auto.multimodal.chores import Chore, Chores, next_polish
from peaktrack_server.optimizers.auto.multimodal.contest import Contest, outweighs
from peaktrack_server.optimizers.auto.multimodal.dispatch import Batch, Dispatch
from peaktrack_server.optimizers.auto.multimodal.following import Following, is_wanted
from peaktrack_server.optimizers.auto.multimodal.peak import Peak
from peaktrack_server.optimizers.auto.multimodal.recall import Recall
from peaktrack_server.optimizers.auto.multimodal.sampling_climb import SamplingClimb
from peaktrack_server.optimizers.auto.multimodal.situation import Situation
from peaktrack_server.optimizers.auto.multimodal.slope_climb import SlopeClimb
from peaktrack_server.optimizers.auto.multimodal.spot_checks import SpotChecks
from peaktrack_server.optimizers.auto.options import AutoOptions
from peaktrack_server.optimizers.base import (
    FAILED,
    Domain,
    Estimate,
    Optimizer,
    Optimum,
    Options,
    Point,
    Proposal,
)
from peaktrack_server.optimizers.plain_data import ArrayRng

# Beyond this, values are cut off, so that no slope or square overflows.
_LARGEST_VALUE = 1e100
_MOST_LEADS = 64
# A lead's first ring, as a share of its distance from the nearest known peak.
_LEAD_WIDTH = (0.55, 0.95)
# Where gradients are distrusted, this share of unhurried climbs still tries one.
_GRADIENT_TESTS = 0.15
# A coarser grid than this leaves no room for a gradient's steps.
_COARSE_GRAIN = 1e-3


@dataclass(kw_only=True)
class Survey(Optimizer):
    name = "auto"
    state_version = 2
    options_model = AutoOptions

    options: AutoOptions
    generator: ArrayRng
    situation: Situation
    dispatch: Dispatch = field(default_factory=Dispatch)
    contest: Contest = field(default_factory=Contest)
    chores: Chores = field(default_factory=Chores)
    recall: Recall = field(default_factory=Recall)
    spot_checks: SpotChecks = field(default_factory=SpotChecks)
    following: Following | None = None
    # Whether anything has happened that could give the contest more work.
    is_stirred: bool = True

    @classmethod
    def create(cls, options: Options, domain: Domain, seed: int) -> "Survey":
        assert isinstance(options, AutoOptions)
        return cls(
            options=options,
            domain=domain,
            rng=random.Random(seed),
            generator=np.random.default_rng(seed),
            situation=Situation(domain.dimensions, options.without),
        )

    @classmethod
    def upgrade(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        if following := state["following"]:
            following = {**following, "follower": upgrade_block_follower(following["follower"])}
        return {**state, "following": following}

    def default_detector(self) -> Detector:
        return Detector(kind="best")

    def ask(self) -> Proposal:
        if self.following and (proposal := self.following.ask(self.generator)):
            return proposal
        dispatch = self.dispatch
        if not dispatch.urgent:
            if self.is_stirred:
                self.is_stirred = self._post_urgent_work()
            if dispatch.hedging.waiting and not dispatch.urgent:
                self._hedge(None)
            if not dispatch.urgent and not dispatch.routine:
                self._post_chore()
        return dispatch.next()

    def tell(self, ticket: int, point: Point, value: float) -> None:
        situation = self.situation
        situation.trials += 1
        if not -_LARGEST_VALUE < value < _LARGEST_VALUE and value > FAILED:
            value = math.copysign(_LARGEST_VALUE, value)
        if self.following:
            self.following.take(ticket, point, value, self.noise)
        batch = self.dispatch.fill(ticket, point, value)
        if batch is None:
            return
        situation.noise = min(self.noise, _LARGEST_VALUE)
        if batch.owner is not None:
            if peak := situation.atlas.peaks.get(batch.owner):
                self._take(peak, batch)
        elif batch.purpose is Purpose.EXPLORE:
            self._take_samples(batch)
        elif self.spot_checks.shows_change(situation.atlas, value, situation.noise):
            self.change()

    def observe(self, point: Point, value: float) -> None:
        """The probe that revealed a change serves as the first reading."""
        if self.following:
            self.following.take(None, point, value, self.noise)
        if not self.situation.trials and abs(value) < _LARGEST_VALUE:
            peak, distance = self.situation.atlas.nearest(point)
            if peak and peak.reading is None and not peak.is_busy and distance < 0.3 * peak.blur:
                self._take(peak, Batch(peak.id, Purpose.PROBE, True, [point], [value], 0))

    def suggest(self, hint: Optimum) -> None:
        super().suggest(hint)
        self.is_stirred = True

    def retract(self, ticket: int) -> None:
        if self.following:
            self.following.retract(ticket)
        self.dispatch.send_again(ticket)

    def change(self) -> None:
        situation, without = self.situation, self.options.without
        atlas, habits = situation.atlas, situation.habits
        if (leader := atlas.leader) and leader.seen and leader.is_settled:
            self.recall.add(leader.seen)
        if situation.trials:
            habits.epoch_length.add(situation.trials)
        if self.following:
            self.following.change()
        self._engage_follower()
        atlas.drop_leads()
        for peak in atlas.peaks.values():
            peak.close_epoch(habits)
        persistence = 0.0 if without == "velocity" else habits.persistence
        for peak in atlas.peaks.values():
            peak.open_epoch(habits, persistence)
        ranked = list(atlas.peaks.values())
        if without != "ranking":
            ranked.sort(key=lambda peak: peak.height + peak.doubt / 2)
        self.contest = Contest([peak.id for peak in ranked])
        self.chores = Chores(self.chores.waits, [peak.id for peak in ranked if peak.is_known])
        for former in self.recall.worth_trying([peak.point for peak in atlas.known()]):
            if without != "recall":
                self.suggest(former)
        self.dispatch.clear()
        situation.prospector.forget()
        self.spot_checks, self.is_stirred = SpotChecks(), True
        atlas.bar, atlas.leader_id, situation.trials = FAILED, 0, 0

    def optima(self) -> list[Optimum]:
        atlas = self.situation.atlas
        peaks = [p for p in atlas.peaks.values() if p.is_known or p.id == atlas.leader_id]
        return [peak.seen for peak in peaks or atlas.peaks.values() if peak.seen]

    def estimate(self) -> Estimate | None:
        """Under noise, the average of a climb that has come to rest."""
        if self.following:
            return self.following.estimate()
        leader = self.situation.atlas.leader
        climb = leader.climb if leader and leader.is_settled and self.noise else None
        if not isinstance(climb, SamplingClimb) or climb.value == FAILED:
            return None
        return Estimate(climb.point, climb.value, self.noise / math.sqrt(climb.averaged))

    def _engage_follower(self) -> None:
        leader = self.situation.atlas.leader
        if not is_wanted(self.situation, is_running=self.following is not None):
            self.following = None
        elif self.following is None and leader and leader.seen:
            self.following = Following(BlockFollower.at(leader.seen.point, self.domain))

    def _post_urgent_work(self) -> bool:
        situation = self.situation
        peak = None
        if self.hints and (situation.atlas.bar > FAILED or not self.contest.unread):
            peak = situation.atlas.add(self.hints.pop().point, min(situation.habits.shift, 0.05))
        elif self.options.without != "ranking" or not self.chores.backlog:
            peak = self.contest.choose(situation)
        if peak and not (self.dispatch.hedging.waiting and peak.is_known and self._hedge(peak)):
            self._advance(peak, urgent=True)
        return peak is not None

    def _hedge(self, rival: Peak | None) -> bool:
        """Ask again for what the highest peak waits on, unless the rival is worth more."""
        slow, peaks = self.dispatch.slow_tickets(), self.situation.atlas.peaks
        waiting = [peaks[owner] for owner in slow if owner in peaks]
        if rival:
            waiting = [peak for peak in waiting if outweighs(peak, rival, self.situation)]
        if self.noise or not waiting:
            return False
        self.dispatch.urgent.append(slow[max(waiting, key=lambda peak: peak.height).id])
        return True

    def _post_chore(self) -> None:
        for chore in self.chores.in_order(self.situation):
            if trials := self._try(chore):
                self.chores.charge(chore, trials, self.situation)
                return

    def _try(self, chore: Chore) -> int:
        """Post the chore's next trials, if it has any, and return about how many."""
        situation, without, peak = self.situation, self.options.without, None
        if chore is Chore.PROSPECT:
            return self._prospect()
        if chore is Chore.UPKEEP:
            peak = self.chores.next_upkeep(situation)
        elif chore is Chore.POLISH:
            peak = next_polish(situation)
        elif chore is Chore.SECOND_OPINION:
            if without not in ("second-opinions", "sampling"):
                peak = situation.opinions.next(situation.atlas, self.rng, situation.horizon)
        elif situation.noise and without != "spot-checks":
            point = self.spot_checks.next(situation.atlas, self.rng)
            return self.dispatch.post(None, [point], Purpose.REMEASURE, False) if point else 0
        return self._advance(peak, urgent=False) if peak else 0

    def _prospect(self) -> int:
        situation, without = self.situation, self.options.without
        atlas, prospector, size = situation.atlas, situation.prospector, situation.dimensions
        leads = [lead for lead in atlas.leads() if lead.parent is None]
        if idle := [lead for lead in leads if not lead.is_busy]:
            return self._advance(max(idle, key=lambda lead: lead.height), urgent=False)
        if not atlas.last_id:
            return self._advance(atlas.add(self.domain.start, 0.18 * math.sqrt(size)), False)
        needed = prospector.samples_needed(situation.horizon)
        if without == "screening":
            needed = 1 - len(prospector.points)
        if needed > 0 or len(leads) >= _MOST_LEADS:
            points = prospector.propose(self.generator, max(1, needed), size, without != "mirrors")
            return self.dispatch.post(None, points, Purpose.EXPLORE, False)
        point, value = prospector.lead(atlas.known(), self.rng, situation.horizon)
        lead = atlas.add(point, max(1e-3, atlas.room_at(point) * self.rng.uniform(*_LEAD_WIDTH)))
        lead.read(Optimum(point, value, self.epoch), situation.habits, situation.noise)
        return self._advance(lead, urgent=False)

    def _advance(self, peak: Peak, urgent: bool) -> int:
        """Post the peak's reading, or else the next round of its climb."""
        if peak.reading is not None and peak.climb is None:
            self._begin_climb(peak, urgent)
        peak.is_busy, purpose = True, Purpose.EXPLORE
        if peak.is_known:
            purpose = Purpose.REFINE if peak.climb else Purpose.REMEASURE
        points = peak.propose(self.generator, self.domain)
        self.dispatch.post(peak.id, points, purpose, urgent)
        return peak.climb.cost if isinstance(peak.climb, SlopeClimb) else len(points)

    def _begin_climb(self, peak: Peak, urgent: bool) -> None:
        situation = self.situation
        is_test = situation.allows_slopes and not urgent and self.rng.random() < _GRADIENT_TESTS
        is_fit = max(self.domain.grain) < _COARSE_GRAIN and not peak.record.rough_epochs
        if is_fit and peak.value > FAILED and (situation.trusts_slopes or is_test):
            peak.begin_slope_climb(situation.habits)
        else:
            peak.begin_sampling_climb()

    def _take_samples(self, batch: Batch) -> None:
        situation, bar = self.situation, self.situation.atlas.bar
        good = sorted(value for value in batch.values if value > FAILED)
        if good and bar > FAILED:
            situation.habits.depth.add(abs(bar - good[len(good) // 2]))
        situation.prospector.digest(batch.points, batch.values)

    def _take(self, peak: Peak, batch: Batch) -> None:
        situation, climb, peak.is_busy = self.situation, peak.climb, False
        if climb is None:
            reading = Optimum(batch.points[0], batch.values[0], self.epoch)
            peak.read(reading, situation.habits, situation.noise)
            is_there = review.review_reading(peak, situation)
        else:
            peak.digest(batch.points, batch.values, situation.noise, self.epoch)
            if isinstance(climb, SlopeClimb) and climb.is_midway:
                if review.review_aim(peak, climb, situation):
                    self._advance(peak, batch.is_urgent)
                return
            situation.habits.guess_depth(climb.value - peak.flank_value)
            is_there = review.review_round(peak, situation)
        self.is_stirred = True
        if situation.noise and peak.is_settled:
            self._engage_follower()
        if is_there:
            situation.atlas.rank(peak, values_can_fall=situation.noise > 0)
            if self.following:
                self.following.compare(peak, situation.noise)
            if peak.parent is None or peak is situation.atlas.leader:
                self.contest.enter(peak)
