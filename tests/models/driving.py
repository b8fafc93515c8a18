"""Driving a model without the engine, under synthetic weather."""

from datetime import date

import numpy as np

from spatialda.grid.places import Places

DAY = date(2017, 1, 1)
STILL = {
    "precipitation": 0,
    "temperature": -5,
    "shortwave": 0,
    "longwave": 250,
    "humidity": 0.002,
    "wind_speed": 2,
    "pressure": 80_000,
}


class Driver:
    """Members at one place. Keywords replace parameters, by a number or by a value for each member."""

    def __init__(self, model, members=1, **parameters):
        self.model, self.shape = model, (1, members)
        self.places = Places(np.array([46.0]), np.zeros(1), np.zeros(1))
        self.parameters = {name: self.spread(v) for name, v in (model.parameters_at(self.places) | parameters).items()}
        self.state = {name: self.spread(field.initial) for name, field in model.state.items()}

    def spread(self, values, *steps):
        return np.broadcast_to(np.float32(values), (*steps, *self.shape)).copy()

    def weather(self, **given):
        air = given.get("temperature", STILL["temperature"])
        daily = {"temperature_min": air - 3, "temperature_max": air + 3}
        return {name: self.spread(v, self.model.steps_per_day) for name, v in (STILL | daily | given).items()}

    def day(self, **weather):
        return self.model.water(self.state, self.weather(**weather), self.parameters, self.places, DAY)

    def put(self, **fields):
        """Change fields as an update would."""
        for name, values in fields.items():
            self.state[name][:] = values
        self.model.repair(self.state, self.parameters)
        return self

    def observe(self, variable):
        return self.model.observe(variable, self.state, self.parameters)

    def copy_of_state(self):
        return {name: field.copy() for name, field in self.state.items()}

    def winter(self, seed, days=120):
        """Yield each day's weather, from autumn to melt-out, with thaws, rain, calms and bone-dry air."""
        random, steps = np.random.default_rng(seed), self.model.steps_per_day
        sun = np.maximum(-np.cos(2 * np.pi * (np.arange(steps) + 0.5) / steps), 0)[:, None, None]
        for day in range(days):
            air = 14 - 24 * np.sin(np.pi * min(day / (0.75 * days), 1)) + 5 * random.standard_normal(self.shape)
            yield {
                "precipitation": random.exponential(40, self.shape) * (random.random((steps, *self.shape)) < 0.3),
                "temperature": air + 5 * sun,
                "shortwave": sun * random.uniform(100, 1000, self.shape),
                "longwave": 5.67e-8 * (air + 273) ** 4 * random.uniform(0.6, 1, self.shape),
                "humidity": 0.005 * np.exp(air / 14) * random.choice([0, 0.5, 1.2], self.shape),
                "wind_speed": random.choice([0, 1, 4, 15], self.shape),
            }
