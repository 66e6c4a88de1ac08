"""The released states of the many-peak search."""

from typing import Any

from peaktrack_server.legacy.optimizers import following_from, top_of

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


def multimodal_search(old: Fields, version: int) -> Fields:
    new = old if version > 1 else _from_version_1({**old, "following": None})
    if following := old["following"]:
        search = {name: old[name] for name in ("rng", "generator")}
        search |= {"options": {}, "domain": old["domain"] | {"explore": 0.0}}
        search |= following_from(*top_of(following["follower"]), epoch=0)
        # Its open tickets are the negatives of its turns.
        search["last_ticket"] = following["turns"]
        return new | {"following": {"search": search, "turns": following["turns"]}}
    return new


def _from_version_1(old: Fields) -> Fields:
    """It had other names, and some parts that are gone."""
    new = _renamed(old)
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
