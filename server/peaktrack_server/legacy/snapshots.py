"""Each function rewrites a snapshot's plain data, in place, as the next version has it.

They use none of the study's classes, which move on. An optimizer's state has a version of its own.
"""

import math
from collections.abc import Callable
from typing import Any

Data = dict[str, Any]


def _to_version_2(snapshot: Data) -> None:
    study, known = snapshot["study"], snapshot.pop("tracker")
    snapshot["knowledge"] = known

    positions = study.pop("walkers")
    for position in positions.values():
        _rename(position, position="setting", journey="destination")
    latest = max(positions, key=lambda name: positions[name]["last_trial_id"], default=None)
    study["workers"] = {"positions": positions, "latest": latest}

    # Neither the penalty nor the safe readings hold an outcome to predict from. Until one is told,
    # the newest safe reading is the best that is known to keep the limits.
    del known["penalty"]
    if safe := known["recommender"].pop("safe"):
        known["recommender"]["best"] = safe[-1]
    _rename(known, recommender="candidates", next_confirmation="next_own_trial")
    _rename(known["candidates"], standby="default")
    spec = study["spec"]
    has_starts = all(
        p["start"] is not None or p["low"] == p["high"] for p in spec["parameters"].values()
    )
    known["explore"] = float(not has_starts) if spec["explore"] is None else spec["explore"]

    detector = known["detector"]
    known["noise"], counsel = detector.pop("noise"), detector.pop("counsel")
    # It counts as one reading's, until the next readings bear it out.
    known["noise"]["stderrs"] = [known["noise"]["stated"]] if known["noise"]["stated"] else []
    detector.update(model_jumps=counsel["jumps"], next_drift_report=counsel["rests_until"])
    _rename(detector, anchors="references")
    _rename(detector["schedule"], credit="spare_probes", crowd="open_trials")
    for reference in filter(None, [*detector["references"], detector["successor"]]):
        _rename(reference, level="baseline")
        reference["test"] = {"rise": reference.pop("rise"), "fall": reference.pop("fall")}
        del reference["proof"]


def _to_version_3(snapshot: Data) -> None:
    """The log is not here to be had. The study gets it from its history, once it is loaded."""
    known, detector = snapshot["knowledge"], snapshot["knowledge"]["detector"]
    known.pop("limits", None)
    known["awaits_history"] = True
    if outage := known.get("outage"):
        outage["has_voids"] = bool(outage.pop("voids")["places"])
    if read_backs := known.get("read_backs"):
        shared = read_backs["offsets"]
        read_backs["offsets"] = {
            worker: {name: {**shared[name], "latest": pair} for name, pair in latest.items()}
            for worker, latest in read_backs.pop("latest").items()
        }
    if clock := known.get("clock"):
        known["clock"] = {
            "times": clock["times"],
            "tick": clock["usual"],
            "arrived_at": clock["arrived_at"],
        }
    for reference in filter(
        None, [*detector["references"], detector["successor"], detector.get("repeated")]
    ):
        reference.pop("outlook", None)
        reference.pop("foreseen", None)
    if snapshot["study"]["spec"]["optimizer"] == "auto":
        detector["model_jumps"] = 0
    if comparison := snapshot["study"].get("comparison"):
        lag = comparison.pop("lag")
        del comparison["steps"]
        share = min(max(lag["share"], lag["shortfalls"] / (lag["ways"] or 1.0)), 0.9)
        comparison["response"] = [lag["dead_time"], -1 / math.log(share) if share > 0.01 else 0.0]


def _rename(fields: Data, **new_names: str) -> None:
    for old, new in new_names.items():
        fields[new] = fields.pop(old)


MIGRATIONS: list[Callable[[Data], None]] = [_to_version_2, _to_version_3]
