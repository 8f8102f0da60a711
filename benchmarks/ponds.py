"""A pond whose laying wanders, simulated without the package's solvers."""

import numpy as np
import pandas as pd

import mosquitojax as mj

WEEKS, DISPERSION, DRIFT_SIZE, MEMORY = 156, 20, 0.35, 56
SPRAYS = np.add.outer([150, 536, 922], 7 * np.arange(6)).ravel()
TRUTH = {"laying.mean": 2.0, "laying.amplitude": 0.5, "kill": 0.9}
OPTIONS = {
    "observe": "adults",
    "free": {"laying.mean": (0.2, 20), "laying.amplitude": (0, 1), "kill": (0, 10)},
    "likelihood": "negative_binomial",
    "control": mj.Treatments({"spray": pd.Series(1.0, SPRAYS)}),
    "progress": False,
}


class Pond(mj.Model):
    states = {"larvae": 350, "adults": 140}
    controls = {"spray": (0, 1)}
    laying: mj.Parameter = mj.parameter(mj.Seasonal(1.5, 0.3, 365, relative=True))
    kill: mj.Parameter = mj.parameter(0.5)

    def rates(self, t, x, u):
        return {
            "larvae": self.laying * x.adults - (0.1 + 0.002 * x.larvae) * x.larvae,
            "adults": 0.1 * x.larvae - (0.25 + self.kill * u.spray) * x.adults,
        }


def simulated(count, drift_size=DRIFT_SIZE, seed=0):
    """Weekly counts of adults, with a column for each pond, by RK4 in quarter days."""
    random, kept, step = np.random.default_rng(seed), np.exp(-7 / MEMORY), 0.25
    state, drift = np.outer([350.0, 140.0], np.ones(count)), random.normal(0, drift_size, count)

    def rates(t, state, sprayed):
        (larvae, adults), laying = (
            state,
            2 * (1 + 0.5 * np.cos(2 * np.pi * t / 365)) * np.exp(drift),
        )
        gain = laying * adults - (0.1 + 0.002 * larvae) * larvae
        return np.array([gain, 0.1 * larvae - (0.25 + 0.9 * sprayed) * adults])

    counts = []
    for week in range(WEEKS):
        for t in np.arange(7 * week, 7 * week + 7, step):
            sprayed = int(t) in SPRAYS
            a = rates(t, state, sprayed)
            b = rates(t + step / 2, state + step / 2 * a, sprayed)
            c = rates(t + step / 2, state + step / 2 * b, sprayed)
            state = state + step / 6 * (
                a + 2 * b + 2 * c + rates(t + step, state + step * c, sprayed)
            )
        counts.append(random.negative_binomial(DISPERSION, DISPERSION / (DISPERSION + state[1])))
        drift = kept * drift + random.normal(0, drift_size * np.sqrt(1 - kept**2), count)
    return pd.DataFrame(counts, 7.0 * np.arange(1, WEEKS + 1))
