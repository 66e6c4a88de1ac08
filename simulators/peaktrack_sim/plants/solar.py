"""Power-point tracking of a partly shaded string of modules, through one real day."""

import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from peaktrack._extras import require
from peaktrack.spec import Context
from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Plant, PlantSettings, Signal

_MODULE = "Canadian_Solar_Inc__CS5P_220M"
_DIODE_PARAMETERS = ["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]
_BYPASS_VOLTS = -0.5
_TRIALS_PER_CURVE, _CURVE_POINTS = 20, 300
# In watts per square metre, and as a share of the reading.
_IRRADIANCE, _PYRANOMETER_NOISE = Context(0, 1100), 0.005


class SolarSettings(PlantSettings):
    noise: float = Field(0.003, ge=0, description="Standard deviation, as a share of rated power.")
    modules: int = Field(4, ge=2, le=30, description="Each with its bypass diode.")
    shade: float = Field(0.7, ge=0, lt=1, description="The share of light that a shadow takes.")
    irradiance: bool = Field(False, description="Whether that in the open is a context.")
    load_limit: float = Field(0.0, ge=0, le=0, description="No climb finds the best of its peaks.")

    def build(self, seed: int) -> "Solar":
        return Solar(self, np.random.default_rng(seed))


@cache
def _pvlib_data() -> tuple[Any, Any, Any]:
    """pvlib, the typical year in Greensboro that it ships, and a module from its library."""
    pvlib = require("pvlib", "solar")
    path = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    weather, _ = pvlib.iotools.read_tmy3(path, map_variables=True)
    return pvlib, weather, pvlib.pvsystem.retrieve_sam("CECMod")[_MODULE]


class Solar(Plant):
    """The one parameter is the string's voltage. Each shaded module adds a peak to its power."""

    def __init__(self, settings: SolarSettings, rng: np.random.Generator) -> None:
        module = _pvlib_data()[2]
        curves = settings.trials // _TRIALS_PER_CURVE + 2
        # Eight hours from 8:30 on a day from March to September; the file's values are hourly.
        progress = np.linspace(0, min(1.0, settings.drift), curves)
        hours = 24 * int(rng.integers(60, 270)) + 8 + 8 * progress
        light, heat = _conditions(settings, hours, progress, rng)
        self._volts = np.linspace(0, 1, _CURVE_POINTS)
        full_volts, rated = settings.modules * module["V_oc_ref"], settings.modules * module["STC"]
        powers = _powers(light, heat, self._volts * full_volts) / rated

        index, blend = np.divmod(np.arange(settings.trials) / _TRIALS_PER_CURVE, 1)
        before, after = powers[index.astype(int)], powers[index.astype(int) + 1]
        self._powers = before + blend[:, None] * (after - before)
        self.best_values = self._powers.max(axis=1)
        self.optima = self._volts[self._powers.argmax(axis=1), None]
        self.start = np.array([0.75])
        if settings.irradiance:
            sun = np.interp(index + blend, np.arange(curves), light[:, 0])
            errors = _PYRANOMETER_NOISE * rng.standard_normal(settings.trials)
            self.contexts = {"irradiance": Signal(_IRRADIANCE, sun * (1 + errors))}

    def value(self, x: Array, trial: int) -> float:
        return float(np.interp(x[0], self._volts, self._powers[trial]))


def _conditions(
    settings: SolarSettings, hours: Array, progress: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Irradiance and temperature of each module at each time. Shadows pass over all but one."""
    pvlib, weather, _ = _pvlib_data()
    sun, air, wind = (
        np.interp(hours, np.arange(len(weather)), weather[column])[:, None]
        for column in ("ghi", "temp_air", "wind_speed")
    )
    count = settings.modules
    phases = np.outer(progress, rng.uniform(1, 2.5, count)) + rng.random(count)
    shadow = np.clip(2.5 * np.sin(2 * math.pi * phases) - 0.75, 0, 1)
    shadow[:, 0] = 0
    light = np.maximum(sun, 20) * (1 - settings.shade * shadow)
    return light, pvlib.temperature.faiman(light, air, wind)


def _powers(light: Array, heat: Array, volts: Array) -> Array:
    """The string's power at each time and voltage, by the single-diode model."""
    pvlib, _, module = _pvlib_data()
    known = [module[name] for name in _DIODE_PARAMETERS]
    diode = pvlib.pvsystem.calcparams_cec(light[..., None], heat[..., None], *known)
    currents = diode[0].max(axis=1, keepdims=True) * np.linspace(1, 0, _CURVE_POINTS)
    with np.errstate(all="ignore"):
        module_volts = np.fmax(pvlib.pvsystem.v_from_i(currents, *diode), _BYPASS_VOLTS)
    curves = zip(module_volts.sum(axis=1), currents[:, 0])
    return np.array([volts * np.interp(volts, string, amps) for string, amps in curves])
