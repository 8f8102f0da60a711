"""A drifting rate's tail is far faster than its median, for which the step was chosen."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import mosquitojax as mj

pytestmark = pytest.mark.filterwarnings("ignore:The annual cycle")
WANDERING = lfilter([1], [1, -0.74], np.random.default_rng(0).normal(size=40))
DATES = pd.date_range("2020-01-05", periods=40, freq="W")


class Pool(mj.Model):
    states = {"level": 50.0}
    time_unit = "week"
    decay: mj.Parameter = mj.parameter(1.0, unit="1/week")
    inflow: mj.Parameter = mj.parameter(50.0)

    def rates(self, t, x, u):
        return {"level": self.inflow - self.decay * x.level}


class SignedPool(Pool):
    states = {"level": 0.0}
    non_negative = False


# The largest quantile and the largest value on any path, with solver=RK4(1 / 128).
@pytest.mark.parametrize(
    ("model", "values", "quantile", "extreme"),
    [
        (Pool(), np.round(50 * np.exp(WANDERING / 2)), 792, 2383),
        (SignedPool(inflow=0.0), WANDERING, 3.24, 5.38),
    ],
)
def test_paths_that_outrun_the_step_reach_what_a_fine_step_does(model, values, quantile, extreme):
    ahead = mj.forecast(model, pd.Series(values, DATES), horizon=12, drift="decay")
    assert ahead.quantiles[0.5].between(values.min(), values.max()).all()
    assert ahead.quantiles.abs().max(axis=None) == pytest.approx(quantile, rel=0.1)
    assert ahead.paths.abs().max(axis=None) < 2 * extreme
