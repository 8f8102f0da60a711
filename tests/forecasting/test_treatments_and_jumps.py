"""The filter and the paths see a fit's doses, and end their steps on jumps in time."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.estimation.filtering.jumps import find_jumps

OPTIONS = {"observe": "adults", "drift": "arrivals", "harmonics": 0}
DAYS = 7.0 * np.arange(40)
SPRAYS = np.array([40.5, 103.0, 166.2, 208.0, 257.5])


class SprayedFen(mj.Model):
    states = {"adults": 1000.0}
    controls = {"spray": (0, 1)}
    arrivals: mj.Parameter = mj.parameter(50.0)

    def rates(self, t, x, u):
        return {"adults": self.arrivals - (0.05 + 4 * u.spray) * x.adults}


class Drained(mj.Model):
    states = {"adults": 1000.0}
    arrivals: mj.Parameter = mj.parameter(50.0)
    day: mj.Parameter = mj.parameter(150.0)

    def rates(self, t, x, u):
        drained = ((t > self.day) & (t <= self.day + 0.5)) | ((t >= 257.5) & (t < 258))
        return {"adults": self.arrivals - (0.05 + jnp.where(drained, 4.0, 0.0)) * x.adults}


def exact(starts):
    """The adults on DAYS, in closed form, when each pulse kills at 4 a day for half a day."""
    ends, adults, found = np.unique(np.concatenate([DAYS, starts, starts + 0.5])), 1000.0, [1000.0]
    for first, last in itertools.pairwise(ends):
        death = 0.05 + 4 * (first in starts)
        adults = 50 / death + (adults - 50 / death) * np.exp(-death * (last - first))
        found += [adults] if last in DAYS else []
    return np.array(found)


def counts(starts):
    return pd.Series(np.random.default_rng(0).poisson(exact(starts)), DAYS)


def test_forecasts_and_backtests_follow_a_fits_treatments_past_its_data(tmp_path):
    pulses = mj.Pulses(280, days={"spray": SPRAYS}, duration=0.5)
    control, data = pulses.control(SprayedFen(), {"spray": np.ones(5)}), counts(SPRAYS)
    free = {"arrivals": (1, 99)}
    fit = mj.fit(SprayedFen(), data.iloc[:35], observe="adults", free=free, control=control)
    mj.save(fit, tmp_path / "fit.json")
    fit = mj.load(tmp_path / "fit.json", classes=[SprayedFen])
    ahead = mj.forecast(fit, data.iloc[:35], horizon=5, **OPTIONS)
    np.testing.assert_allclose(ahead.quantiles[0.5], exact(SPRAYS)[35:], rtol=0.08)
    np.testing.assert_allclose(ahead.filtered["expected"], exact(SPRAYS)[:35], rtol=0.08)
    assert ahead.lineage.treatments(257.7)[0] == 1 and "followed as written" in str(ahead)
    past = mj.backtest(fit, data, start=DAYS[35], horizon=5, progress=False, **OPTIONS)
    np.testing.assert_allclose(past.quantiles[0.5].iloc[:4], exact(SPRAYS)[36:], rtol=0.08)


def test_the_day_of_a_pulse_in_the_rates_is_learnt_and_a_later_pulse_is_forecast():
    starts = np.array([148.0, 257.5])
    free = {"day": (147.1, 153.4)}
    ahead = mj.forecast(Drained(day=152.0), counts(starts)[:240.0], horizon=5, free=free, **OPTIONS)
    assert ahead.params["day"] == pytest.approx(148, abs=1.3)
    np.testing.assert_allclose(ahead.quantiles[0.5], exact(starts)[35:], rtol=0.08)


@pytest.mark.quick
def test_a_period_is_cut_at_its_jumps_and_a_moving_one_has_a_derivative():
    jumps, lost = find_jumps(Drained(), None, [], {"day": (100, 280)}, (0, 273), 7.0)

    def grid(day):
        return jumps.merged(jnp.array([252.0, 259.0]), Drained(day=day))

    assert not lost
    np.testing.assert_allclose(np.unique(grid(253.0)), [252, 253, 253.5, 257.5, 258, 259])
    assert jax.jacfwd(grid)(253.0).sum() == pytest.approx(2)


class Squared(Drained):
    def rates(self, t, x, u):
        return {"adults": self.arrivals - jnp.where(t < self.day**2, 0.05, 0.1) * x.adults}


def test_a_jump_that_cannot_be_followed_is_blamed_on_its_parameter():
    learnt = {"arrivals": (1, 99), "day": (5, 15)}
    jumps, lost = find_jumps(Squared(day=10.0), None, [], learnt, (0, 273), 7.0)
    assert lost == ["day"] and jumps.moving is None and jumps.fixed[0] == 100
