"""The three mathematical programs behind linear limits, put to SciPy.

Each is bounded by a count of iterations and never by time, so that a replay gives the same answer.
SciPy is imported on first use: a study without linear limits does not pay for it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peaktrack_server.optimizers.plain_data import Array

Mask = NDArray[np.bool_]

_NODES = 200
_ITERATIONS = 20_000
# A plane that is so many times further away than the worst one is broken does not matter.
_FAR = 1e9
# HiGHS keeps rows to an absolute 1e-6. Rows of this size make that 1e-8 of a grid step.
_ROW_SIZE = 100.0


class Depth(NamedTuple):
    """How far inside all planes a point can be: negative if none is inside."""

    radius: float
    point: Array
    # The planes that together keep the radius from being larger.
    is_binding: Mask


def least_distance(normals: Array, room: Array) -> Array | None:
    """The shortest d with normals . d <= room, for unit normals. None if there is none.

    By non-negative least squares: Lawson and Hanson, Solving Least Squares Problems, chapter 23.
    """
    from scipy.optimize import nnls

    worst = -room.min(initial=0.0)
    if worst <= 0:
        return np.zeros(normals.shape[1])
    is_near = room < _FAR * worst
    matrix = -np.vstack([normals[is_near].T, room[is_near] / worst])
    target = np.zeros(len(matrix))
    target[-1] = 1.0
    try:
        residual = matrix @ nnls(matrix, target, maxiter=10 * sum(matrix.shape))[0] - target
    except (RuntimeError, ValueError):  # Out of iterations, or a singular matrix.
        return None
    return np.asarray(-residual[:-1] / residual[-1] * worst) if residual[-1] < -1e-15 else None


def deepest(normals: Array, room: Array, is_equality: Mask) -> Depth | None:
    """The largest r <= 1 with normals . d + r <= room, but = room for the equalities.

    None if the equalities contradict each other.
    """
    from scipy.optimize import linprog

    matrix, size = np.column_stack([normals, ~is_equality]), normals.shape[1]
    found = linprog(
        np.append(np.zeros(size), -1.0),
        A_ub=matrix[~is_equality],
        b_ub=room[~is_equality],
        A_eq=matrix[is_equality],
        b_eq=room[is_equality],
        bounds=[(None, None)] * size + [(None, 1.0)],
        method="highs-ds",
        options={"maxiter": _ITERATIONS, "primal_feasibility_tolerance": 1e-10},
    )
    if not found.success:
        return None
    is_binding = np.zeros(len(room), bool)
    is_binding[~is_equality] = found.ineqlin.marginals < -1e-9
    return Depth(float(found.x[-1]), found.x[:-1], is_binding)


def cheapest_whole(
    costs: tuple[Array, Array],
    matrix: Array,
    sides: tuple[Array, Array],
    box: tuple[Array, Array],
    is_whole: Mask,
) -> tuple[Array | None, bool]:
    """The cheapest d in the box with matrix . d between the sides, whole where it must be.

    `costs` are those of a unit down and of a unit up. Also returns whether the answer is proven.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    sizes = abs(matrix).max(axis=1, initial=0.0) / _ROW_SIZE
    sizes[sizes == 0] = 1.0
    matrix, (low, high) = matrix / sizes[:, None], box
    # d = up - down, with neither below zero.
    cost, least, most = np.concatenate(costs), np.append(-high, low), np.append(-low, high)
    found = milp(
        cost / abs(cost).max(),
        integrality=np.tile(is_whole, 2),
        bounds=Bounds(np.maximum(least, 0), np.maximum(most, 0)),
        constraints=LinearConstraint(np.hstack([-matrix, matrix]), *(s / sizes for s in sides)),
        options={"node_limit": _NODES, "presolve": False},
    )
    is_proven = found.status in (0, 2)  # Optimal, or infeasible.
    return None if found.x is None else found.x[len(low) :] - found.x[: len(low)], is_proven
