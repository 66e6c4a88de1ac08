"""The settings that keep a study's linear limits. A region with none is refused."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from peaktrack.errors import InvalidArgument
from peaktrack.spec import Linear
from peaktrack_server.optimizers.plain_data import Array
from peaktrack_server.study.space.axis import Axis
from peaktrack_server.study.space.linear import programs, projection
from peaktrack_server.study.space.linear.projection import Box
from peaktrack_server.study.space.linear.rows import Rows

Setting = tuple[float, ...]

# A region thinner than this share of its size is flat.
_FLAT = 1e-9
_NARROWINGS = 3


class Region:
    """Takes and gives whole settings, and changes only the parameters that have a weight."""

    def __init__(
        self, axes: Mapping[str, Axis], limits: Sequence[Linear], started: Sequence[str]
    ) -> None:
        """`started` names the parameters whose start the user gave."""
        self.rows = rows = Rows(axes, limits)
        self._bounds = Box(rows.low, rows.high)
        self._corner, self.scale = _extent(rows)
        # Distances are shares of the ranges, unless the region is a speck within them.
        spans = np.where(rows.high > rows.low, rows.high - rows.low, 1.0)
        self.unit = np.minimum(spans, 100 * self.scale)
        wanted = np.array([axis.start for axis in rows.axes])
        middle = np.array([axis.decode(0.5) for axis in rows.axes])
        # A point well inside, which need not be on the grids, and the parameters that have no room.
        self.centre, is_tight = self._inside(middle, self._bounds, "no setting keeps")
        rows.is_tight |= is_tight[: len(limits)]
        self.is_pinned = is_tight[len(limits) :] | (rows.low == rows.high)
        self._anchor = self._first(wanted, np.isin(rows.names, started))
        self.start = self.merged([axis.start for axis in axes.values()], self._anchor)
        self._require_a_move()

    def part(self, setting: Sequence[float]) -> list[float]:
        return [setting[index] for index in self.rows.indices]

    def merged(self, setting: Sequence[float], part: Sequence[float]) -> Setting:
        whole = list(setting)
        for index, number in zip(self.rows.indices, part):
            whole[index] = number
        return tuple(whole)

    def broken(self, setting: Sequence[float]) -> list[int]:
        return self.rows.broken(self.part(setting))

    def broken_near(self, place: Sequence[float]) -> list[int]:
        """For a place that may be off the grids or out of bounds."""
        return self.rows.broken(self.rows.snap(self.part(place)))

    def nearest(self, setting: Sequence[float]) -> Setting:
        """The nearest that keeps bounds, grids and limits. If none is found, the start does."""
        target = self.part(setting)
        found = self.rows.snap(target)
        if self.rows.broken(found):
            found = self._nearest(np.array(target), self._bounds) or self._anchor
        return self.merged(setting, found)

    def approach(self, target: Setting, lowest: Setting, highest: Setting) -> list[float] | None:
        """A step towards a target, within max_step of two corners. None if none keeps the rows."""
        low, high, goal = (np.array(self.part(at)) for at in (lowest, highest, target))
        window = self._window(low, high)
        if (window.low > window.high).any():
            return None
        if not self.rows.spacing.any():
            # The straight way takes the fewest steps.
            here = np.clip(low + (high - low) / 2, *window)
            way, allowed = abs(goal - here), abs(np.clip(goal, *window) - here)
            share = np.divide(allowed, way, out=np.ones(len(way)), where=way > 0).min()
            goal = np.clip(here + share * (goal - here), *window) if share else goal
            if share and not self.rows.broken(straight := goal.tolist()):
                return list(straight)
        return self._nearest(goal, window)

    def _window(self, lowest: Array, highest: Array) -> Box:
        ways = list(zip(self.rows.axes, lowest.tolist(), highest.tolist()))
        return Box(
            np.array([axis.approach(axis.low, low, high) for axis, low, high in ways]),
            np.array([axis.approach(axis.high, low, high) for axis, low, high in ways]),
        )

    def _nearest(self, target: Array, box: Box) -> list[float] | None:
        rows, scale = self.rows, self.unit.copy()
        # From further out than this, a projection loses its digits.
        reach = len(target) * (rows.high - rows.low)
        target = np.clip(np.nan_to_num(target), rows.low - reach, rows.high + reach)
        for column, axis in enumerate(rows.axes):
            if axis.log and axis.is_free:  # A small number should change by little.
                local = axis.stretch(axis.snap(target[column]))
                scale[column] = min(scale[column], max(local, 1e-4 * scale[column]))
        return projection.nearest(rows, target, box, scale)

    def _inside(self, near: Array, box: Box, failure: str) -> tuple[Array, programs.Mask]:
        """A point at least half as deep as any, and which rows and then bounds leave no room."""
        rows, count = self.rows, len(self.rows.limits)
        moves = box.high > box.low
        x = np.where(moves, self._corner, box.low)
        is_settled = ~np.asarray(rows.weights[:, moves].any(axis=1))
        if broken := [row for row in rows.broken(x.tolist()) if is_settled[row]]:
            raise self._refusal(failure, broken, box)
        is_tight = np.append(rows.lower == rows.upper, np.zeros(len(x), bool))
        if not moves.any():
            return x, is_tight
        normals, room, sources = projection.planes(rows, x, box, self.scale)
        is_equality = is_tight[sources]
        while True:
            # Of a tight row's or bound's two sides, only the binding one is an equality.
            is_used = is_equality | ~is_tight[sources]
            depth = programs.deepest(normals[is_used], room[is_used], is_equality[is_used])
            if depth is None or depth.radius < -_FLAT:
                # With equalities as pairs of planes, the duals point at those that conflict too.
                conflict = programs.deepest(normals, room, np.zeros(len(room), bool))
                blamed = sources[conflict.is_binding] if conflict else sources
                raise self._refusal(failure, sorted(set(blamed[blamed < count].tolist())), box)
            if depth.radius > _FLAT or not depth.is_binding.any():
                break
            is_equality[np.flatnonzero(is_used)[depth.is_binding]] = True
            is_tight[sources[is_equality]] = True
        # The deepest point is seldom unique, but the nearest one of some depth is.
        wish = (near - x)[moves] / self.scale[moves]
        inner = room - normals @ wish - depth.radius / 2 * ~is_tight[sources]
        move = programs.least_distance(normals, inner + 1e-14)
        x[moves] += (depth.point if move is None else wish + move) * self.scale[moves]
        return np.clip(x, *box), is_tight

    def _first(self, wanted: Array, is_given: programs.Mask) -> list[float]:
        """The start, with the numbers that the user left out chosen well inside."""
        rows, centre = self.rows, self.centre
        box = Box(np.where(is_given, wanted, rows.low), np.where(is_given, wanted, rows.high))
        if is_given.all() and not rows.broken(given := wanted.tolist()):
            return list(given)
        found = self._nearest(centre, self._bounds)
        if found is None:
            raise self._lack_of_nodes("no setting")
        if is_given.any():
            centre = self._inside(wanted, box, "the start breaks")[0]
            found = self._nearest(centre, box)
        if found is None:
            raise self._lack_of_nodes(
                f"with the start of {rows.name(np.flatnonzero(is_given))}, no setting"
            )
        return found

    def _require_a_move(self) -> None:
        """Refuse parameters on grids that could be set otherwise, but never get there."""
        rows, start = self.rows, np.array(self._anchor)
        is_slow = np.array([axis.max_step < math.inf for axis in rows.axes])
        window = self._window(start, start)
        # No two moves cost the same, so the cheapest and the dearest are the start only if all are.
        costs = np.sqrt(np.arange(len(start)) + math.pi) / np.maximum(rows.spacing, 1e-100)

        def is_stuck(group: programs.Mask, box: Box) -> bool:
            box = Box(np.where(group, box.low, start), np.where(group, box.high, start))
            for up in (costs * group, -costs * group):
                found, is_proven = projection.on_grids(rows, start, box, (-up, up))
                if found is None or not is_proven or (abs(found - start) > rows.spacing / 2).any():
                    return False
            return True

        for group in _groups(rows) if (is_slow & (rows.spacing > 0)).any() else []:
            touched = rows.weights[:, group].any(axis=1)
            is_suspect = rows.spacing[group].all() and is_slow[group].any()
            if (
                is_suspect
                and rows.is_tight[touched].any()
                and is_stuck(group, window)
                and not is_stuck(group, self._bounds)
            ):
                raise InvalidArgument(
                    f"linear: no move on the grids of {rows.name(np.flatnonzero(group))} keeps "
                    f"both max_step and {rows.describe(np.flatnonzero(touched))}"
                )

    def _refusal(self, failure: str, blamed: list[int], box: Box) -> InvalidArgument:
        rows = self.rows
        is_weighted = rows.weights[blamed].any(axis=0)
        is_held = is_weighted & (box.low == box.high)
        if box is self._bounds:
            cause = f"within the bounds of {rows.name(np.flatnonzero(is_weighted))}"
        elif (is_held == is_weighted).all():
            cause = f"where the sum is {rows.totals(box.low.tolist())[blamed[0]]:.12g}"
        else:
            others = rows.name(np.flatnonzero(is_weighted & ~is_held))
            cause = f"for every setting of {others}"
        return InvalidArgument(f"linear: {failure} {rows.describe(blamed)}, {cause}")

    def _lack_of_nodes(self, subject: str) -> InvalidArgument:
        rows = self.rows
        is_whole = rows.spacing > 0
        missed = rows.broken(rows.snap(self.centre.tolist())) or range(len(rows.limits))
        groups = [group for group in _groups(rows) if rows.weights[missed][:, group].any()]
        is_blamed = np.any(groups, axis=0) if groups else rows.weights[missed].any(axis=0)
        limits = rows.describe(np.flatnonzero(rows.weights[:, is_blamed].any(axis=1)))
        grids = rows.name(np.flatnonzero(is_whole & is_blamed))
        where = f" on the grids of {grids}" if grids else ""
        return InvalidArgument(f"linear: {subject}{where} was found to keep {limits}")


def _extent(rows: Rows) -> tuple[Array, Array]:
    """A low corner and widths that fit the region, which may be a speck within the bounds."""
    low, high = rows.low, rows.high
    matrix = np.vstack([rows.weights, -rows.weights])
    bounds = np.append(rows.upper, -rows.lower)
    for _ in range(_NARROWINGS):
        room = bounds - np.minimum(matrix * low, matrix * high).sum(axis=1)
        with np.errstate(all="ignore"):
            widths = room[:, None] / abs(matrix)
        top = np.minimum(high, low + np.where(matrix > 0, widths, np.inf).min(axis=0))
        bottom = np.maximum(low, high - np.where(matrix < 0, widths, np.inf).min(axis=0))
        has_width = top - bottom > 1e-12 * np.maximum(abs(low), abs(high))
        low, high = np.where(has_width, bottom, low), np.where(has_width, top, high)
    return low, np.where(high > low, high - low, 1.0)


def _groups(rows: Rows) -> list[programs.Mask]:
    """The sets of free parameters that limits tie together."""
    groups: list[programs.Mask] = []
    for row in (rows.weights != 0) & (rows.high > rows.low):
        joined = np.any([row, *(group for group in groups if (group & row).any())], axis=0)
        groups = [group for group in groups if not (group & row).any()] + [joined] * int(row.any())
    return groups
