"""A block of the map: its ensemble, in strips that fit the processor's cache, and its open loop."""

from collections.abc import Iterator, Sequence
from datetime import date

from spatialda.cycle.days import Day, Series, run_days, side_by_side, stacked, unobserved, with_weather
from spatialda.cycle.setup import Setup, StaticFields
from spatialda.cycle.simulation import OPEN_LOOP, Simulation, State, packed, unpacked
from spatialda.ensemble.noise import Noise
from spatialda.forcing.weather import Weather
from spatialda.methods.particles.reference import ReferenceWinters

VALUES_PER_STRIP = 2**18
"""Enough that threads seldom wait for the GIL, and few enough that a strip stays in the cache."""
_MOST_FIELDS_OF_NOISE = 3
"""Noise that is drawn ahead may take as much memory as this many fields of the block."""


class BlockSimulation:
    """Each strip is a `Simulation` of its own, on a view of the block's ensemble."""

    def __init__(
        self, setup: Setup, static: StaticFields, saved: State | None, first: date, reference: ReferenceWinters | None
    ) -> None:
        self._setup, self._static = setup, static
        self.ensemble = unpacked(saved, setup) if saved else setup.blank(len(static))
        self.strips = [
            (part, Simulation(setup, static[part], self.ensemble[part], reference and reference.at(part)))
            for part in strips(setup, static)
        ]
        self.open_loop = Simulation.resumed(setup.unperturbed(), static.without_pattern(), saved, first, OPEN_LOOP)
        for _, simulation in () if saved else self.strips:
            simulation.start(first)

    def share_noise(self, dates: list[date]) -> None:
        """Neighbouring strips need much the same knots, so draw those once for the days that all will run."""
        setup = self._setup
        if len(self.strips) > 1 and all(noise.length_km for noise in setup.ensemble.perturb.values()):
            noise = Noise(setup.ensemble, setup.seed, self._static.places, setup.southern)
            if noise.knot_count * len(dates) <= len(self._static) * _MOST_FIELDS_OF_NOISE:
                noise.draw_ahead(dates)
                for strip, simulation in self.strips:
                    simulation.noise = noise[strip]

    def run_strip(self, number: int, days: Sequence[Day], weather: Weather, goes_on: bool = False) -> Series:
        """Take one strip through the days, given the block's (day, step, place) weather from the first of them on."""
        strip, simulation = self.strips[number]
        maps = run_days(simulation, with_weather(days, weather, strip), lambda _: simulation.summary_of_members())
        if not goes_on:
            simulation.forget_noise()
        return maps

    def joined(self, by_strip: Sequence[Series], days: Sequence[Day]) -> Series:
        """Return the block's maps. Their spread is widened here, as a strip has too few places to repay the calls."""
        maps = side_by_side(by_strip)
        wider = [
            self._setup.real_error(self._static, {name: values[index] for name, values in maps.items()}, day.curves)
            for index, day in enumerate(days)
        ]
        return maps | stacked(wider)

    def run_open_loop(self, dates: list[date], weather: Weather) -> Series:
        alone = self.open_loop
        return run_days(alone, with_weather(unobserved(dates), weather), lambda _: alone.as_open_loop())

    def state(self) -> State:
        return packed(self.ensemble) | packed(self.open_loop.ensemble, OPEN_LOOP)


def strips(setup: Setup, static: StaticFields) -> Iterator[slice]:
    """Divide a block's places evenly."""
    places = len(static)
    count = min(-(-places * setup.ensemble.size * setup.model.steps_per_day // VALUES_PER_STRIP), places)
    return (slice(places * i // count, places * (i + 1) // count) for i in range(count))
