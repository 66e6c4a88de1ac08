"""Finds the nearest numbers that keep the linear limits, a box and the grids."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peaktrack_server.optimizers.plain_data import Array
from peaktrack_server.study.space.linear import programs
from peaktrack_server.study.space.linear.rows import Rows

_REFINEMENTS = 4
# With more parameters on grids, the integer program is too slow to be tried early.
_FEW_GRIDS = 20


class Box(NamedTuple):
    """Its corners are on the grids."""

    low: Array
    high: Array


class Planes(NamedTuple):
    """normals . d <= room, for a move d of the parameters that can move, in units of a scale."""

    normals: Array
    room: Array
    # Each one's row, or for a bound the number of rows plus its parameter's column.
    sources: NDArray[np.intp]


def planes(rows: Rows, x: Array, box: Box, scale: Array, slack: Array | float = 0.0) -> Planes:
    """The rows and the box as seen from x."""
    moves, totals = box.high > box.low, np.array(rows.totals(x.tolist()))
    matrix = np.vstack([(rows.weights * scale)[:, moves], np.eye(len(x))[:, moves]])
    above = np.append(rows.upper - totals + slack, (box.high - x) / scale)
    below = np.append(totals - rows.lower + slack, (x - box.low) / scale)
    lengths = np.tile(np.linalg.norm(matrix, axis=1), 2)
    room, sources = np.append(above, below), np.tile(np.arange(len(matrix)), 2)
    kept = (lengths > 0) & (room < np.inf)
    normals = np.vstack([matrix, -matrix])[kept] / lengths[kept, None]
    return Planes(normals, room[kept] / lengths[kept], sources[kept])


def nearest(rows: Rows, target: Array, box: Box, scale: Array) -> list[float] | None:
    """None if there is none, or the search of the grids gave up. `scale` is a unit length."""
    x = _ignoring_grids(rows, target, box, scale)
    if x is None or not rows.spacing.any():
        return None if x is None else x.tolist()
    rounded = np.array(rows.snap(x.tolist()))
    return (
        _with_nodes(rows, rounded, box, scale)
        or _with_nodes(rows, _mended(rows, rounded, x, box, scale), box, scale)
        or _clear_of_faces(rows, x, box, scale)
        or _with_nodes(rows, on_grids(rows, rounded, box, (1 / scale, 1 / scale))[0], box, scale)
    )


def on_grids(
    rows: Rows, node: Array, box: Box, costs: tuple[Array, Array]
) -> tuple[Array | None, bool]:
    """The cheapest move from a node that keeps everything, and whether that answer is proven."""
    is_whole, spans = rows.spacing > 0, rows.high - rows.low
    # The other parameters are counted in steps of a like size.
    share = (rows.spacing / np.maximum(spans, rows.spacing).clip(min=1e-300)).max()
    unit = np.where(is_whole, rows.spacing, np.where(spans > 0, share * spans, 1.0))
    totals, slack = np.array(rows.totals(node.tolist())), rows.tolerances / 2 + rows.rounding(node)
    low, high = ((corner - node) / unit for corner in box)
    steps, is_proven = programs.cheapest_whole(
        (costs[0] * unit, costs[1] * unit),
        rows.weights * unit,
        (rows.lower - totals - slack, rows.upper - totals + slack),
        (np.where(is_whole, low.round(), low), np.where(is_whole, high.round(), high)),
        is_whole,
    )
    return None if steps is None else node + steps * unit, is_proven


def _clear_of_faces(rows: Rows, target: Array, box: Box, scale: Array) -> list[float] | None:
    """Round a point that is so far inside the inequalities that rounding seldom leaves them."""
    if np.count_nonzero(rows.spacing) <= _FEW_GRIDS:
        return None
    margin = np.linalg.norm(rows.weights * rows.spacing, axis=1) * ~rows.is_tight
    x = _ignoring_grids(rows, target, box, scale, margin)
    if x is None:
        return None
    rounded = np.array(rows.snap(x.tolist()))
    return _with_nodes(rows, _mended(rows, rounded, x, box, scale), box, scale)


def _ignoring_grids(
    rows: Rows, target: Array, box: Box, scale: Array, margin: Array | float = 0.0
) -> Array | None:
    """The projection, repeated on what rounding has left over."""
    x, moves = np.where(box.high > box.low, target, box.low), box.high > box.low
    for refinement in range(_REFINEMENTS):
        rounding = rows.rounding(np.clip(x, *box))
        # Where sums are too large to be exact, stay clear of an inequality.
        slack = -2 * rounding * (~rows.is_tight & (8 * rounding > rows.tolerances)) - margin
        if refinement:  # Rows that repeat each other disagree by their rounding.
            slack += np.maximum(rows.tolerances, rounding * rows.is_tight) / 4
        normals, room, _ = planes(rows, x, box, scale, slack)
        move = programs.least_distance(normals, room)
        if move is None and refinement:
            break
        if move is not None:
            dust = 1e-14 * scale * abs(move).max(initial=0.0)
            x[moves] += move * scale[moves]
            x = np.where(x < box.low + dust, box.low, np.where(x > box.high - dust, box.high, x))
            if not rows.broken(x.tolist()):
                return x
    return None


def _with_nodes(rows: Rows, x: Array | None, box: Box, scale: Array) -> list[float] | None:
    """With the parameters on grids at their nearest nodes, and the others making up for that."""
    if x is None:
        return None
    nodes, is_whole = np.clip(rows.snap(x.tolist()), *box), rows.spacing > 0
    found: list[float] = nodes.tolist()
    if not rows.broken(found):
        return found
    if is_whole.all():
        return None
    held = Box(np.where(is_whole, nodes, box.low), np.where(is_whole, nodes, box.high))
    rest = _ignoring_grids(rows, nodes, held, scale)
    return None if rest is None else rest.tolist()


def _mended(rows: Rows, node: Array, target: Array, box: Box, scale: Array) -> Array:
    """Take single grid steps while they help. It spares most calls of the integer program."""
    steps = np.vstack([np.diag(rows.spacing), -np.diag(rows.spacing)])
    steps = steps[steps.any(axis=1)]
    effects = steps @ rows.weights.T
    sizes = abs(effects).max(axis=0).clip(min=1e-300)
    columns, lengths = abs(steps).argmax(axis=1), steps.sum(axis=1)

    def breach(totals: Array) -> Array:
        excess = np.maximum(totals - rows.upper, rows.lower - totals) - rows.tolerances
        return np.asarray((excess.clip(0.0, 1e6 * sizes) / sizes).sum(axis=-1).round(6))

    for _ in range(len(steps)):
        totals, ends = rows.weights @ node, node[columns] + lengths
        margin = abs(lengths) / 2
        is_open = (ends > box.low[columns] - margin) & (ends < box.high[columns] + margin)
        after = np.where(is_open, breach(totals + effects), np.inf)
        best = np.lexsort((abs(ends - target[columns]) / scale[columns], after))[0]
        if after[best] >= breach(totals):
            break
        node = node + steps[best]
    return node
