"""Doses at once and records of treatments, against closed forms and ever shorter pulses."""

import jax
import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj


class Ranch(mj.Model):
    """The kill saturates in the adults, and does not commute with the release."""

    states = {"adults": 40.0}
    controls = {"kill": (0, 50), "release": (0, 100)}
    growth: mj.Parameter = mj.parameter(0.3)

    def rates(self, t, x, u):
        killed = u.kill * (1 + 0.1 * t) * x.adults / (20 + x.adults)
        return [self.growth * x.adults * (1 - x.adults / 100) - killed + u.release]

    @mj.output(accumulated=True)
    def killed(self, t, x, u):
        return u.kill * (1 + 0.1 * t) * x.adults / (20 + x.adults)


KILLS, RELEASES = {0: 20.0, 4: 35.0}, {4: 10.0, 6.5: 5.0}
PAST = mj.Treatments({"kill": KILLS, "release": RELEASES}, duration=0)


@pytest.mark.quick
def test_twenty_weekly_releases_at_once():
    model = mj.models.SterileMales()
    control = mj.Pulses(horizon=140, every=7, duration=0).control(model, {"release": 150_000})
    run = mj.simulate(model, [0, 7, 7 + 1e-9, 140], control)
    np.testing.assert_allclose(run.values[-1], [14139.186, 3792.355, 295.5049, 113949.98], 2e-7)
    left = 150_000 * np.exp(-0.84)
    np.testing.assert_allclose(run["sterile"][:3], [0, left, left + 150_000], 1e-7)


def test_a_dose_at_once_is_the_limit_of_shorter_pulses():
    class Roomy(Ranch):
        controls = {"kill": (0, np.inf), "release": (0, np.inf)}

    exact, errors = mj.simulate(Roomy(), [3, 9], PAST).to_frame()[["adults", "killed"]], []
    for length in (1e-2, 1e-3, 1e-4):
        doses = {name: series / length for name, series in PAST.doses.items()}
        run = mj.simulate(Roomy(), [3, 9], mj.Treatments(doses, duration=length)).to_frame()
        errors.append(np.abs(run[exact.columns] / exact - 1).max(axis=None))
    np.testing.assert_allclose(np.divide(errors[:-1], errors[1:]), 10, rtol=0.03)
    assert errors[-1] < 1e-4
    stepped = mj.simulate(Roomy(), [3, 9], PAST, mj.solvers.RK4(0.1)).to_frame()
    np.testing.assert_allclose(stepped[exact.columns], exact, rtol=1e-6)


def test_gradients_by_amount_and_day_match_finite_differences():
    schedule = mj.Pulses(9, days={"kill": [1, 4], "release": [2]}, duration=0)

    @jax.jit
    def final(numbers):
        doses, days = {"kill": numbers[:2], "release": 10.0}, {"kill": numbers[2:]}
        return mj.simulate(Ranch(), [9.0], schedule.control(Ranch(), doses, days))["adults"][0]

    at = np.array([20.0, 35, 1, 4])
    slopes = [(final(at + step) - final(at - step)) / 2e-3 for step in 1e-3 * np.eye(4)]
    np.testing.assert_allclose(jax.grad(final)(at), slopes, rtol=1e-4)


def test_a_fit_learns_from_dated_doses_at_once(tmp_path):
    first, days = pd.Timestamp("2020-03-01"), np.arange(12)
    dated = {n: s.set_axis(first + pd.to_timedelta(s.index, "D")) for n, s in PAST.doses.items()}
    counts = mj.simulate(Ranch(growth=0.2), days, PAST).to_frame()["adults"]
    counts.index = first + pd.to_timedelta(days, "D")
    fit = mj.fit(Ranch(), counts, free=["growth"], control=mj.Treatments(dated, duration=0))
    assert fit.params["growth"] == pytest.approx(0.2, rel=1e-6)
    mj.save(fit, tmp_path / "fit.json")
    np.testing.assert_allclose(
        mj.load(tmp_path / "fit.json").predict(days)["predicted"], counts, 1e-6
    )


def test_a_sweep_follows_them():
    def final(model):
        return mj.simulate(model, [9.0], PAST, mj.solvers.RK4(0.1))["adults"][0]

    swept = mj.sweep(final, Ranch(), {"growth": [0.2, 0.3]}, progress=False)["final"]
    alone = float(mj.simulate(Ranch(), [9], PAST)["adults"][0])
    assert float(swept[1]) == pytest.approx(alone, rel=1e-6)


@pytest.mark.quick
def test_treatments_that_overlap_add_up():
    record = mj.Treatments({"release": pd.Series([10.0, 30, np.nan], [1, 2, 3])}, duration=2)
    run = mj.simulate(Ranch(growth=0), [0.5, 1.5, 2.5, 3.5, 5], record)
    np.testing.assert_allclose(run["release"], [0, 10, 40, 30, 0])
    assert run["adults"][-1] == pytest.approx(120)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("doses", "options", "words"),
    [
        ({"kill": {1: 51}}, {}, "from 0 to 50, but on day 1"),
        ({"kill": {1: 30, 1.5: 30}}, {}, "come to 60"),
        ({"kill": {1: -1}}, {"duration": 0}, "from 0 to 50"),
        ({"kill": {-2: 1}}, {}, "day -2 comes before the run"),
        ({"kill": {12: 1}}, {}, "day 12 comes after the run"),
        ({"kill": {"2020-01-03": 1, "2202-01-05": 1}}, {"origin": "2020-01-01"}, "2202-01-05"),
        ({"kill": {"2020-01-03": 1}}, {}, "origin="),
        ({"kill": {"3/1/20": 1}}, {}, "neither a number nor a date"),
        ({"kil": {1: 1}}, {}, "Did you mean 'kill'"),
        ({"kill": [1, 2]}, {}, "must be a Series"),
        ({"kill": {1: 1}}, {"duration": -1}, "0 or more"),
    ],
)
def test_a_wrong_record_is_named(doses, options, words):
    with pytest.raises(mj.MosquitoJaxError, match=words):
        mj.simulate(Ranch(), [10], mj.Treatments(doses, **options))


def test_a_dose_whose_pulses_have_no_limit_is_refused():
    class Saturating(Ranch):
        def rates(self, t, x, u):
            return [-u.kill / (1 + u.kill) * x.adults]

    with pytest.raises(mj.MosquitoJaxError, match=r"kill cannot be given at once.*duration"):
        mj.simulate(Saturating(), [9], PAST)
    with pytest.raises(mj.MosquitoJaxError, match=r"the cost is not proportional.*LinearCost"):
        mj.optimal_control(Ranch(), mj.Pulses(9, 3, duration=0), cost=mj.QuadraticCost(kill=1))
