"""Follows one optimum in any number of dimensions, by block coordinate ascent."""

from dataclasses import dataclass, replace
from math import dist, hypot

import numpy as np

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.auto.local.supervisor import Supervisor
from peaktrack_server.optimizers.base import Domain, HalfSpace, Observation, Outlook, Point, Screen
from peaktrack_server.optimizers.plain_data import Array


@dataclass
class BlockFollower:
    """Up to 20 axes have one follower. More are split into blocks, which take turns."""

    followers: list[Supervisor]
    turn: int = 0
    trials: int = 0
    # The centre on the axes before and after those of the follower whose turn it is.
    before: Point = ()
    after: Point = ()

    @classmethod
    def at(cls, start: Point, domain: Domain) -> "BlockFollower":
        size = domain.dimensions
        width = size if size <= tuning.MOST_AXES else tuning.MOST_AXES // 2
        followers = []
        for first in range(0, size, width):
            axes = slice(first, first + width)
            part = Domain(len(start[axes]), start[axes], domain.reach[axes], domain.grain[axes], 0)
            periodic = tuple(axis - first for axis in domain.periodic if 0 <= axis - first < width)
            part = replace(part, periodic=periodic, contexts=domain.contexts)
            followers.append(Supervisor.over(part))
        return cls(followers, after=start[width:])

    @property
    def active(self) -> Supervisor:
        return self.followers[self.turn]

    def centre(self) -> Point:
        return self.before + self.active.centre() + self.after

    def outlook(self, point: Point) -> Outlook | None:
        """Blocks that take turns have no model of the whole."""
        return self.active.outlook(point) if len(self.followers) == 1 else None

    def ask(
        self, rng: np.random.Generator, owed: int, screen: Screen | None = None
    ) -> Point | None:
        """A turn ends only when no result is `owed`, so each follower gets its own."""
        if self.trials >= tuning.IDLE and len(self.followers) > 1:
            if owed:
                return None
            self._hand_over((self.turn + 1) % len(self.followers))
        part = self.active.ask(rng, self._screen_part(screen))
        self.trials += 1
        return self.before + part + self.after

    def tell(
        self,
        asked: Point,
        seen: Observation,
        rng: np.random.Generator,
        screen: Screen | None = None,
    ) -> None:
        self.active.tell(self._part(asked), self._seen_part(seen), rng, self._screen_part(screen))

    def retract(self, asked: Point) -> None:
        self.active.retract(self._part(asked))

    def observe(self, seen: Observation, is_far: bool = False) -> None:
        """A reading is of use only if the other blocks stood at their centres."""
        part = self._seen_part(seen)
        if dist(seen.point, self.before + part.point + self.after) < tuning.LONGEST_PROBE / 100:
            self.active.observe(part, is_far)

    def keep_within(self, limits: list[HalfSpace]) -> None:
        """An excess is left to the blocks that matter to it. Others would have to go far."""
        parts = []
        for normal, bound in limits:
            part, room = self._part(normal), bound - float(np.dot(normal, self.centre()))
            if room >= 0 or len(self.followers) * hypot(*part) >= hypot(*normal):
                parts.append(HalfSpace(part, float(np.dot(part, self.active.centre())) + room))
        self.active.keep_within(parts)

    def meet(self, context: Point, rng: np.random.Generator, screen: Screen | None) -> None:
        for follower in self.followers:
            follower.meet(
                context, rng, self._screen_part(screen) if follower is self.active else None
            )
        self._note_centres()

    def pass_time(self, trials: float) -> None:
        """The others learn of it with the stale level at their next turn."""
        self.active.pass_time(trials)

    def withdraw(self, value: float, rng: np.random.Generator, screen: Screen | None) -> bool:
        are_sound = [
            follower.withdraw(
                value, rng, self._screen_part(screen) if follower is self.active else None
            )
            for follower in self.followers
        ]
        self._note_centres()
        return all(are_sound)

    def adopt_context(self, other: "BlockFollower") -> None:
        """Begin with what another has learned of the context."""
        for mine, theirs in zip(self.followers, other.followers):
            mine.history.context = theirs.history.context
            mine.history.feed_forward = theirs.history.feed_forward

    def move_to(self, point: Point, value: float, distance: float) -> None:
        """Go on from a point of that value, whose top is about `distance` away."""
        first = 0
        for follower in self.followers:
            last = first + follower.domain.dimensions
            follower.move_to(point[first:last], value, distance)
            first = last
        self._hand_over(self.turn)

    def _hand_over(self, turn: int) -> None:
        if turn != self.turn:
            self.followers[turn].forget_level()
        self.turn, self.trials = turn, 0
        self._note_centres()

    def _note_centres(self) -> None:
        centres = [follower.centre() for follower in self.followers]
        self.before, self.after = sum(centres[: self.turn], ()), sum(centres[self.turn + 1 :], ())

    def _screen_part(self, screen: Screen | None) -> Screen | None:
        def screen_part(parts: Array) -> tuple[Array, Array]:
            assert screen is not None
            points = np.tile(self.centre(), (len(parts), 1))
            axes = slice(len(self.before), len(self.before) + parts.shape[1])
            points[:, axes] = parts
            points, breaches = screen(points)
            return points[:, axes], breaches

        return screen_part if screen and len(self.followers) > 1 else screen

    def _seen_part(self, seen: Observation) -> Observation:
        if len(self.followers) == 1:
            return seen
        return replace(seen, set_point=self._part(seen.set_point), point=self._part(seen.point))

    def _part(self, point: Point) -> Point:
        return point[len(self.before) : len(point) - len(self.after)]
