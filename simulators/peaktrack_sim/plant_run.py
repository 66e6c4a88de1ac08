"""Drives one loop over one plant."""

from dataclasses import dataclass

import numpy as np

from peaktrack.spec import Float
from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.loops import Loop
from peaktrack_sim.plants.base import Plant, PlantSettings

_RECOMMENDATION_SAMPLING = 20
# A mode counts as recovered at the first of so many trials in a row within this share of its best.
_RECOVERED_TRIALS, _RECOVERED_SHARE = 3, 0.9


@dataclass(frozen=True)
class Trace:
    """One row per trial, on the unit cube and in the plant's own values."""

    plant: Plant
    applied: Array
    regrets: Array
    recommendation_errors: list[float]
    alarms: int

    def curve(self) -> list[float]:
        return [float(self.regrets[i : i + 100].mean()) for i in range(0, len(self.regrets), 100)]

    def summary(self) -> dict[str, float]:
        summary = {
            "regret": float(self.regrets.mean()),
            "recommendation_error": float(np.mean(self.recommendation_errors)),
            "changes_detected": self.alarms,
        }
        return summary | self._recovery(self.plant.modes or [])

    def _recovery(self, modes: list[int]) -> dict[str, float]:
        """Mean trials until a mode is recovered, on its first visit and on later ones."""
        switches = [i for i in range(len(modes)) if not i or modes[i] != modes[i - 1]]
        near = self.regrets <= (1 - _RECOVERED_SHARE) * self.plant.best_values
        times: dict[str, list[int]] = {}
        for begin, end in zip(switches, [*switches[1:], len(modes)]):
            good = (i for i in range(begin, end) if near[i : i + _RECOVERED_TRIALS].all())
            kind = "return_trials" if modes[begin] in modes[:begin] else "first_visit_trials"
            times.setdefault(kind, []).append(next(good, end) - begin)
        return {kind: float(np.mean(found)) for kind, found in times.items()}


def plant_parameters(plant: Plant, settings: PlantSettings) -> dict[str, Float]:
    limit = settings.max_step
    return {
        f"x{axis}": Float(0, side, start=start * side, max_step=limit and limit * side)
        for axis, (start, side) in enumerate(zip(plant.start, _sides(plant, settings)))
    }


def run_plant(loop: Loop, plant: Plant, settings: PlantSettings, seed: int) -> Trace:
    noise = settings.noise * np.random.default_rng([seed, 1]).standard_normal(settings.trials)
    sides, lag, position = _sides(plant, settings), settings.lag, plant.start
    scale = settings.scale * (1 if settings.goal == "maximize" else -1)
    applied, values, errors, alarms = [], [], [], 0
    for trial, disturbance in enumerate(noise.tolist()):
        wanted = np.array(loop.ask(0)) / sides
        position = wanted + lag * (position - wanted) if lag else wanted
        value = plant.value(position, trial)
        applied.append(position)
        values.append(value)
        actual = (position * sides).tolist() if lag and settings.readback else None
        alarms += loop.tell(0, settings.offset + scale * (value + disturbance), actual)
        if not trial % _RECOMMENDATION_SAMPLING:
            recommended = plant.value(np.array(loop.recommendation()) / sides, trial)
            errors.append(plant.best_values[trial] - recommended)
    return Trace(plant, np.array(applied), plant.best_values - np.array(values), errors, alarms)


def _sides(plant: Plant, settings: PlantSettings) -> Array:
    return np.asarray(settings.unit_ratio ** (np.arange(len(plant.start)) % 2), dtype=np.float64)
