"""Sunlight on terrain: the beam by slope and shadow, the diffuse light by the share of the sky in view."""

from datetime import date

import numpy as np

from spatialda.arrays import Float32Array, Float64Array
from spatialda.grid.places import Places
from spatialda.kernels import inline, kernel

SOLAR_CONSTANT = 1361.0
TERRAIN_ALBEDO = 0.4
_LOWEST_SUN = 0.05
"""The sine of the height below which all light counts as diffuse, since a small error in time would swamp the beam."""
_CLEAREST_BEAM = 0.85


def onto_terrain(shortwave: Float32Array, places: Places, days: list[date], utc_offset: float) -> None:
    """Turn (day, step, place) light on open level ground into light on each place's slope, in place."""
    assert places.terrain is not None
    view = places.terrain.view()
    steps = shortwave.shape[1]
    sun, strength = _sun(days, steps, max(2, 24 // steps), utc_offset)
    lat, lon = np.radians(places.lat), np.radians(places.lon)
    east = np.stack([-np.sin(lon), np.cos(lon), 0 * lon], axis=1)
    north = np.stack([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)], axis=1)
    local = np.stack([east, north, places.vectors], axis=1)
    _light(shortwave.reshape(-1, len(places)), sun, strength, local, view.normal, view.horizon, view.sky)


def _sun(days: list[date], steps: int, samples: int, utc_offset: float) -> tuple[Float64Array, Float64Array]:
    """Return (time, sample, 3) directions to the sun in the frame of `Places.vectors`, and its W/m² by time."""
    from pvlib import irradiance, solarposition

    hours = (np.arange(steps * samples) + 0.5) * 24 / (steps * samples) - utc_offset
    # The formulas take the day of an average year, and the leap years shift the calendar against it.
    since_2000 = np.array([(day - date(2000, 1, 1)).days for day in days])[:, None] + hours / 24
    day_of_year = since_2000 % 365.2422 * 365 / 365.2422 + 0.6
    declination = solarposition.declination_spencer71(day_of_year)
    lon = np.radians(15 * (12 - hours - solarposition.equation_of_time_spencer71(day_of_year) / 60))
    sun = np.stack([np.cos(declination) * np.cos(lon), np.cos(declination) * np.sin(lon), np.sin(declination)], -1)
    strength = irradiance.get_extra_radiation(day_of_year[:, ::samples].ravel(), SOLAR_CONSTANT)
    return sun.reshape(-1, samples, 3), strength


@inline
def diffuse_share(clearness: float) -> float:
    """Erbs et al. (1982), from the light at the ground over that above the air."""
    if clearness <= 0.22:
        return 1 - 0.09 * clearness
    if clearness > 0.8:
        return 0.165
    return 0.9511 + clearness * (-0.1604 + clearness * (4.388 + clearness * (-16.638 + clearness * 12.336)))


@kernel
def _light(
    shortwave: Float32Array,
    sun: Float64Array,
    strength: Float64Array,
    local: Float64Array,
    normal: Float64Array,
    horizon: Float64Array,
    sky: Float64Array,
) -> None:
    samples, sectors = sun.shape[1], horizon.shape[1]
    for time in range(len(shortwave)):
        for place in range(shortwave.shape[1]):
            light = shortwave[time, place]
            if not light > 0:
                continue
            on_level, on_slope = 0.0, 0.0
            for sample in range(samples):
                x, y, z = sun[time, sample, 0], sun[time, sample, 1], sun[time, sample, 2]
                up = x * local[place, 2, 0] + y * local[place, 2, 1] + z * local[place, 2, 2]
                if up <= 0:
                    continue
                east = x * local[place, 0, 0] + y * local[place, 0, 1]
                north = x * local[place, 1, 0] + y * local[place, 1, 1] + z * local[place, 1, 2]
                bearing = (np.arctan2(east, north) / (2 * np.pi) + 1) * sectors
                sector = int(bearing)
                left, right = horizon[place, sector % sectors], horizon[place, (sector + 1) % sectors]
                on_level += up
                if up > left + (right - left) * (bearing - sector):
                    on_slope += max(east * normal[place, 0] + north * normal[place, 1] + up * normal[place, 2], 0.0)
            beam, gain = 0.0, 0.0
            if on_level > _LOWEST_SUN * samples:
                above_air = strength[time] * on_level / samples
                beam = min(light * (1 - diffuse_share(light / above_air)), _CLEAREST_BEAM * above_air)
                gain = on_slope / on_level
            reflected = TERRAIN_ALBEDO * light * (1 - sky[place])
            shortwave[time, place] = beam * gain + (light - beam) * sky[place] + reflected
