"""Converts the state of version 1, which had other names and some parts that are gone."""

from typing import Any

from peaktrack_server.optimizers.auto.local.migration import upgrade_block_follower

Fields = dict[str, Any]

# Names of fields and tasks. Each had one meaning wherever it appeared, but for "record".
_RENAMED = {
    "situation": "state",
    "atlas": "archive",
    "bar": "best_value",
    "leader_id": "best_id",
    "blur": "position_std",
    "doubt": "height_std",
    "is_known": "is_confirmed",
    "is_settled": "is_converged",
    "is_shocked": "is_outlier",
    "flank_value": "start_value",
    "record": "history",
    "remaining": "remaining_gain",
    "leftover": "gain_ratio",
    "ragged_lines": "rough_lines",
    "setbacks": "failed_lines",
    "ceiling": "max_radius",
    "stretch": "transform",
    "habits": "dynamics",
    "steepness": "slope",
    "steepness_error": "slope_error",
    "prospector": "screening",
    "opinions": "restarts",
    "contest": "ranking",
    "entrants": "contenders",
    "chores": "background",
    "upkeep": "track",
    "prospect": "screen",
    "second opinion": "restart",
    "upkeep_trials": "tracking_trials",
    "routine": "background",
    "is_stirred": "needs_ranking",
}
_REMOVED = {"spot_checks", "spot check", "broadest", "memory", "kind", "profile", "flank"}


def from_version_1(old: Fields) -> Fields:
    if following := old["following"]:
        following = {**following, "follower": upgrade_block_follower(following["follower"])}
    new = {**_renamed({**old, "following": None}), "following": following}
    for peak in new["state"]["archive"]["peaks"].values():
        if (climb := peak["climb"]) and "history" in climb:
            climb["milestone"] = climb.pop("history")
    dispatch = new["dispatch"]
    dispatch.update(dispatch.pop("hedging"))
    for batch in dispatch["batches"].values():
        if batch["owner"] is None and batch["purpose"] != "explore":
            batch["owner"] = 0  # A spot check. No peak has this id, so its result is dropped.
    return new


def _renamed(fields: Fields) -> Fields:
    return {
        _RENAMED.get(name, name): _renamed(value) if isinstance(value, dict) else value
        for name, value in fields.items()
        if name not in _REMOVED
    }
