"""Converts the state of version 1, which peaktrack first released. All that was learned is kept."""

import math
from typing import Any

from peaktrack_server.optimizers import plain_data
from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.auto.local.follower.jumps import JumpTest
from peaktrack_server.optimizers.auto.local.supervisor import Supervisor
from peaktrack_server.optimizers.base import Domain, Observation

_State = dict[str, Any]
_TASKS = {"glance": "sample", "recall": "revisit"}


def upgrade_search(state: _State) -> _State:
    """The state of a `LocalSearch`, from that of a `Live`."""
    new = _renamed(
        state,
        home="incumbent",
        rival="challenger",
        rival_trials="climb_trials",
        scouting="exploration",
    )
    new["incumbent"] = upgrade_block_follower(state["home"])
    new["challenger"] = state["rival"] and upgrade_block_follower(state["rival"])
    new["waiting"] = {
        ticket: [_TASKS.get(task, task), target]
        for ticket, (task, target) in state["waiting"].items()
    }
    new["exploration"] = exploration = _renamed(
        state["scouting"],
        glances="samples",
        recalls="revisits",
        to_recall="to_revisit",
        lead="best_sample",
    )
    for kind in ("samples", "climbs", "revisits"):
        exploration[kind] = _kept(exploration[kind], "backoff", "saved")
    return new


def upgrade_block_follower(state: _State) -> _State:
    """The state of a `BlockFollower`, from that of a `Relay`."""
    return {**state, "followers": [_supervisor(follower) for follower in state["followers"]]}


def _supervisor(old: _State) -> _State:
    """A filter goes on leading. The readings of an opening are the process's first."""
    opening = old["opening"]
    fresh = Supervisor.over(plain_data.load(Domain, {**old["domain"], "start": opening["centre"]}))
    if old["peak"] is None:
        for point, value in opening["readings"]:
            fresh.observe(Observation(tuple(point), tuple(point), value))
    if old["is_level_stale"]:
        fresh.forget_level()
    new: _State = plain_data.dump(fresh) | _kept(old, "domain", "jumps")
    return new if old["peak"] is None else new | {"region": None, "follower": _follower(old)}


def _follower(old: _State) -> _State:
    """The sweep is planned anew, and a suspect reading is dropped: the next will show a jump."""
    jump_test = JumpTest()
    if old["is_level_stale"]:
        jump_test.forget_level()
    new = _kept(old, "domain", "actuator", "origin", "unit", "nodes", "idle")
    new["model"] = _filter(old["peak"])
    new["jump_test"] = plain_data.dump(jump_test)
    new["probes"] = {
        "pair": old["steps"],
        "sweeps": old["sweep"]["count"],
        **_kept(old, "step_cost", "centre_due"),
    }
    new["boundary"] = _boundary(old["fence"])
    return new


def _filter(peak: _State) -> _State:
    estimator = _renamed(
        peak["pace"],
        doubts="uncertainties",
        state_slopes="state_derivatives",
        covariance_slopes="covariance_derivatives",
    )
    return _renamed(
        {**peak, "pace": estimator},
        pace="estimator",
        compliance="inverse_curvature",
        disturbances="process_noise",
        march="climb",
    )


def _boundary(fence: _State) -> _State:
    new = _renamed(fence, raisings="failures", limit="offset")
    # It stays where it is, and gives way from there.
    new["good_trials"] = math.ceil(tuning.SETTLING * math.sqrt(0.5))
    return new


def _renamed(state: _State, /, **names: str) -> _State:
    return {names.get(key, key): value for key, value in state.items()}


def _kept(state: _State, *keys: str) -> _State:
    return {key: state[key] for key in keys}
