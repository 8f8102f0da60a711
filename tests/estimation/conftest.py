"""Two small models with closed forms, and one time grid, so that few programs are compiled."""

import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj

DAYS = np.linspace(0, 40, 81)


class Growth(mj.Model):
    states = {"adults": 5.0}
    growth: mj.Parameter = mj.parameter(0.2, "r", "1/day", "growth rate")
    capacity: mj.Parameter = mj.parameter(150.0, "K", "adults", "carrying capacity")

    def rates(self, t, x, u):
        return {"adults": self.growth * x.adults * (1 - x.adults / self.capacity)}


class Logistic:
    """The model, its closed form, and the fit that most tests share."""

    model = Growth
    days = DAYS
    free = {"growth": (0, 1), "capacity": (20, 500)}

    @staticmethod
    def curve(growth=0.3, capacity=100.0, days=DAYS):
        return capacity / (1 + (capacity / 5 - 1) * np.exp(-growth * days))

    def noisy(self, seed=0, spread=3.0):
        noise = np.random.default_rng(seed).normal(0, spread, len(DAYS))
        return pd.Series(self.curve() + noise, DAYS, name="adults")

    def counts(self, seed=0, size=8.0):
        mean = self.curve()
        drawn = np.random.default_rng(seed).negative_binomial(size, size / (size + mean))
        return pd.Series(drawn, DAYS, name="adults")

    def fit(self, data=None, model=None, **options):
        data = self.noisy() if data is None else data
        return mj.fit(model or Growth(), data, **{"free": self.free} | options)


@pytest.fixture(scope="session")
def logistic():
    return Logistic()
