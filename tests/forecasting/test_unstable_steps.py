"""A drifting rate's tail is far faster than its median, for which the step was chosen."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import mosquitojax as mj
from mosquitojax.forecasting import forecaster

pytestmark = pytest.mark.filterwarnings("ignore:The annual cycle")
NOISE = np.random.default_rng(0).normal(size=40)
WANDERING = lfilter([1], [1, -0.74], NOISE)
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
        (Pool(), np.round(50 * np.exp(WANDERING / 2)), 920, 5807),
        (SignedPool(inflow=0.0), NOISE, 1.98, 3.12),
    ],
)
def test_paths_that_outrun_the_step_reach_what_a_fine_step_does(model, values, quantile, extreme):
    ahead = mj.forecast(model, pd.Series(values, DATES), horizon=12, drift="decay")
    assert ahead.quantiles[0.5].between(values.min(), values.max()).all()
    assert ahead.quantiles.abs().max(axis=None) == pytest.approx(quantile, rel=0.1)
    assert ahead.paths.abs().max(axis=None) < 2 * extreme


class Spring(mj.Model):
    """Its speed is 45 times its place, which makes a stable step look unstable."""

    states = {"place": 1.0, "speed": 0.0}
    time_unit = "year"
    non_negative = False
    damping: mj.Parameter = mj.parameter(2.0)

    def rates(self, t, x, u):
        return {"place": x.speed, "speed": -(45.0**2) * x.place - self.damping * x.speed}


def test_states_on_unlike_scales_are_not_taken_for_an_unstable_step():
    wave = np.cos(45 * np.arange(136) * 7 / 365.25)
    seen = wave[:110] + 0.1 * np.random.default_rng(0).normal(size=110)
    data = pd.Series(seen, pd.date_range("2020-01-05", periods=110, freq="W"))
    ahead = mj.forecast(Spring(), data, horizon=26, observe="place", drift="damping", harmonics=0)
    np.testing.assert_allclose(ahead.quantiles[0.5], wave[110:], atol=0.2)
    assert not ahead.warnings


class Emerging(mj.Model):
    states = {"pupae": 10.0, "adults": 40.0}
    time_unit = "week"
    births: mj.Parameter = mj.parameter(20.0)

    def rates(self, t, x, u):
        return {"pupae": -80 * x.pupae, "adults": self.births + 80 * x.pupae - 0.3 * x.adults}


def test_an_amount_that_truly_vanishes_is_not_doubted():
    data = pd.Series(np.random.default_rng(0).poisson(60, 40), DATES)
    options = {"observe": "adults", "drift": "births", "solver": mj.solvers.RK4(1 / 64)}
    ahead = mj.forecast(Emerging(), data, horizon=4, harmonics=0, **options)
    np.testing.assert_allclose(ahead.quantiles[0.5], 60, rtol=0.1)
    assert not ahead.warnings


def test_paths_that_fail_at_the_finest_step_are_doubted(monkeypatch):
    monkeypatch.setattr(forecaster, "_REFINEMENT", 1)
    monkeypatch.setattr(forecaster, "_MOST_PATHS_LOST", 1)
    with pytest.warns(mj.MosquitoJaxWarning) as doubts:
        mj.forecast(SignedPool(inflow=0.0), pd.Series(NOISE, DATES), horizon=12, drift="decay")
    assert any("On over 0.5% of the paths from 2020-10-04" in str(d.message) for d in doubts)
