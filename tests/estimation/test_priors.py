import numpy as np
import pandas as pd
import pytest
from scipy import special

import mosquitojax as mj
from mosquitojax.estimation.findings.doses import could_be_zero

IN_BED = pd.Series([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4.0], range(1, 15))


class School(mj.Model):
    states = {"S": 762, "I": 1}
    reproducing = ("I",)
    beta: mj.Parameter = mj.parameter(1.669226)
    gamma: mj.Parameter = mj.parameter(0.44345)
    idle_rate: mj.Parameter = mj.parameter(1.0)
    idle_share: mj.Parameter = mj.parameter(0.5, range=(0, 1))
    idle_shift: mj.Parameter = mj.parameter(0.0, range=(-np.inf, np.inf))

    def new_terms(self, t, x, u):
        return {"I": self.beta * x.S * x.I / 763}

    def rates(self, t, x, u):
        new = self.new_terms(t, x, u)["I"]
        return {"S": -new, "I": new - self.gamma * x.I}


class Normal:
    def log_prob(self, value):
        return -(((value - 0.33) / 0.02) ** 2) / 2


def fit(free, **options):
    return mj.fit(School(), IN_BED, observe="I", free=free, **options)


@pytest.mark.quick
@pytest.mark.parametrize("likelihood", ["gaussian", "least_squares"])
def test_a_prior_pulls_alike_under_both_normal_likelihoods(likelihood):
    found = fit({"beta": (0.1, 5), "gamma": Normal()}, likelihood=likelihood)
    assert found.params["gamma"] == pytest.approx(0.39278, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "ends", "median"),
    [
        ("idle_rate", (0.1, 10), 1),
        ("idle_share", (0.1, 0.5), special.expit(special.logit(0.1) / 2)),
        ("idle_shift", (-1, 5), 2),
    ],
)
def test_with_nothing_to_learn_from_the_interval_is_the_prior(name, ends, median):
    found = fit({"gamma": (0.1, 1), name: mj.Prior(*ends)})
    assert list(found.intervals().loc[name][:3]) == pytest.approx([median, *ends], rel=1e-3)
    assert list(found.share_from_data()[[name, "gamma"]]) == pytest.approx([0, 1], abs=1e-6)


def test_what_r0_owes_to_the_data_falls_as_the_priors_narrow():
    wide, narrow = (
        fit({"beta": mj.Prior(1.67 / k, 1.67 * k), "gamma": mj.Prior(0.44 / k, 0.44 * k)})
        for k in (3, 1.01)
    )
    assert wide.share_from_data()["R0"] > 0.95 > 0.2 > narrow.share_from_data()["R0"]
    assert "R0 is 3.7" in str(wide)


def test_a_fit_with_priors_is_saved_whole(tmp_path):
    found = fit({"beta": mj.Prior(1, 3), "gamma": mj.Prior(0.2, 0.4)})
    mj.save(found, tmp_path / "fit.json")
    assert str(mj.load(tmp_path / "fit.json", classes=[School])) == str(found)


@pytest.mark.parametrize(
    ("ends", "message"),
    [((2, 1), "lower first"), ((0, 1), "strictly inside"), ((1, np.inf), "finite")],
)
def test_an_impossible_prior_is_named(ends, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        fit({"gamma": mj.Prior(*ends)})


@pytest.mark.quick
@pytest.mark.parametrize(("seen", "allowed"), [(0.0, True), (0.3, True), (0.5, False), (3, False)])
def test_whether_the_data_allow_zero_under_a_prior_that_does_not(seen, allowed):
    """The data say `seen`, with a standard error of 0.2."""
    logs, spread = np.linspace(-6, 3, 90001), np.log(50) / 3.92
    cost = ((np.exp(logs) - seen) / 0.2) ** 2 / 2 + ((logs - np.log(2) / 2) / spread) ** 2 / 2
    best = cost.argmin()
    estimate, curvature = np.exp(logs[best]), np.diff(cost, 2)[best - 1] / 1e-8
    assert could_be_zero(estimate, estimate**2 / curvature, mj.Prior(0.2, 10)) == allowed
