"""The released states of `auto` on a live plant. Their models are gone, and their optima stay."""

import base64
import math
import struct
from typing import Any

Data = dict[str, Any]
_COMMON = ("options", "domain", "rng", "epoch", "hints", "noise", "measured_at", "last_ticket")
_SHORT_STEP, _OPENING_ROWS, _LATEST = 0.03, 14, 9


def local_search(old: Data) -> Data:
    """From the local search of version 1 or 2, or from the search among choices."""
    new = {name: old[name] for name in _COMMON}
    if "followers" in old:
        return new | _among_choices(old)
    blocks, exploration = (
        old.get("incumbent") or old["home"],
        old.get("exploration") or old["scouting"],
    )
    centre, level = top_of(blocks)
    for axis in old["domain"].get("periodic", ()):  # It went on from turn to turn.
        for point in (centre, *(optimum[0] for optimum in exploration["archive"])):
            point[axis] %= 1.0
    active = blocks["followers"][blocks["turn"]]
    is_stale = active.get("surprises", active)["is_level_stale"]
    level = old["settled"][1] if level is None and old["settled"] else level
    return (
        new
        | following_from(centre, level, old["epoch"], is_stale)
        | {
            "generator": old["generator"],
            "exploration": {name: exploration[name] for name in ("archive", "credit")},
        }
    )


def following_from(
    centre: list[float], level: float | None, epoch: int, is_stale: bool = False
) -> Data:
    """The fields of a search that goes on from there in short steps, until it has rows."""
    if level is None:
        return {"centre": centre}
    known = {"settled": [centre, level, epoch], "has_value": not is_stale}
    return known | {"centre": centre, "radius": _SHORT_STEP, "opening": _OPENING_ROWS}


def top_of(blocks: Data) -> tuple[list[float], float | None]:
    """The centre of a follower of blocks of axes, and its value if that is known."""
    active, level = blocks["followers"][blocks["turn"]], None
    if "opening" in active:
        if active["peak"]:
            centre, level = _filter_top(active, active["peak"])
        else:
            centre = _numbers(active["opening"]["centre"])
            readings = active["opening"]["readings"]
            level = _level([value for point, value in readings if point == centre])
    elif active["region"]:
        centre, readings = (
            _numbers(active["region"]["centre"]),
            active["history"]["window"]["readings"],
        )
        level = _level(_numbers(readings)[:: readings[0][1]])
    else:
        centre, level = _filter_top(active["follower"], active["follower"]["model"])
    return [*blocks["before"], *centre, *blocks["after"]], level


def _filter_top(follower: Data, model: Data) -> tuple[list[float], float]:
    level = follower["origin"] + follower["unit"] * _numbers(model["state"])[0]
    return _numbers(model["centre"]), level


def _level(values: list[float]) -> float | None:
    """Trials lie around the top, so its value is among the higher of the latest."""
    latest = sorted(filter(math.isfinite, values[-_LATEST:]))
    return latest[round(0.6 * (len(latest) - 1))] if latest else None


def _among_choices(old: Data) -> Data:
    """Each combination had a search of its own over the numbers. The others become the archive."""
    # One with no numbers had no generator of arrays. Any odd increment makes one.
    new: Data = {"generator": [str(old["last_ticket"]), "1", 0, 0]}
    archive = []
    for follower in old["followers"]:
        search = follower["search"]
        centre: list[float] = []
        if "incumbent" in search:
            centre, level = top_of(search["incumbent"])
            level = search["settled"][1] if search["settled"] else level
        else:
            level = _level(search["values"])
        for (axis, count), option in zip(old["domain"]["choices"], follower["combination"]):
            centre.insert(axis, (option + 0.5) / count)
        centre = [
            x % 1.0 if axis in old["domain"]["periodic"] else x for axis, x in enumerate(centre)
        ]
        if follower["combination"] == old["home"]:
            new |= following_from(centre, level, old["epoch"])
        elif level is not None:
            archive.append([centre, level, search["epoch"]])
    return new | {"exploration": {"archive": archive}}


def _numbers(stored: list[Any]) -> list[float]:
    """Of a list, or of an array stored as its shape and its bytes."""
    if not (len(stored) == 2 and isinstance(stored[1], str)):
        return list(stored)
    raw = base64.b64decode(stored[1])
    return list(struct.unpack(f"<{len(raw) // 8}d", raw))
