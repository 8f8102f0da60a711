"""One program for each model, and its derivatives against JAX's own of the whole cost."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.estimation.problem.expansion import Expander
from mosquitojax.estimation.problem.statement import build_statement

DAYS = np.arange(1.0, 61)
FREE = {"growth": (0.01, 1), "capacity": (10, 5000)}


class Logistic(mj.Model):
    states = {"adults": 20.0}
    controls = {"spray": (0, 1)}
    growth: mj.Parameter = mj.parameter(0.15)
    capacity: mj.Parameter = mj.parameter(400.0)

    def rates(self, t, x, u):
        return [(self.growth * (1 - x.adults / self.capacity) - u.spray) * x.adults]


def counts():
    mean = 500 / (1 + 24 * np.exp(-0.2 * DAYS))
    return pd.Series(np.random.default_rng(0).negative_binomial(400, 400 / (400 + mean)), DAYS)


@pytest.mark.quick
def test_another_question_compiles_nothing(compilations):
    first = mj.fit(Logistic(), counts(), free=FREE, likelihood="negative_binomial")
    assert first.params["growth"] == pytest.approx(0.2, rel=0.05)
    compilations.clear()
    for data, options in [
        (counts().iloc[:-7], {"free": FREE}),
        (counts(), {"free": FREE | {"initial.adults": (1, 100)}}),
        (counts(), {"free": {"growth": (0.1, 0.3), "initial.adults": None}, "scale": True}),
        (counts(), {"free": FREE, "likelihood": "log_normal"}),
    ]:
        fit = mj.fit(Logistic(), data, **options)
        assert fit.params["growth"] == pytest.approx(0.2, rel=0.1) and str(fit)
    assert not compilations


def test_other_days_and_more_treatments_compile_nothing(compilations):
    def sprayed(days, end):
        control = mj.Pulses(end, days={"spray": days}).control(Logistic(), {"spray": 0.5})
        return mj.simulate(Logistic(growth=0), np.arange(end + 1), control).to_frame()["adults"]

    sprayed([3, 10], 30)
    compilations.clear()
    assert sprayed([1, 5, 9, 20, 33], 40).iloc[-1] == pytest.approx(20 * np.exp(-2.5), rel=1e-7)
    assert not compilations


@pytest.mark.parametrize(
    "likelihood", ["least_squares", "gaussian", "poisson", "negative_binomial", "log_normal"]
)
def test_the_gradient_in_numpy_is_that_of_the_cost(likelihood):
    data = pd.DataFrame({"a": counts(), "b": counts().to_numpy()[::-1]}).astype(float)
    data.iloc[[3, 8], 0] = data.iloc[20, 1] = np.nan
    options = {"observe": "adults", "free": FREE, "scale": True, "likelihood": likelihood}
    problem, _, start = build_statement(Logistic(), data, **options).prepare()
    found = Expander(problem)(start)
    rise = 1e-5 * np.eye(len(start))
    expand = Expander(problem)
    slopes = [(expand(start + step).cost - expand(start - step).cost) / 2e-5 for step in rise]
    np.testing.assert_allclose(found.gradient, slopes, rtol=1e-4)
    if likelihood == "negative_binomial":
        np.testing.assert_allclose(found.gradient, jax.jit(jax.jacfwd(problem.cost))(start), 1e-5)


def test_a_change_point_is_fitted():
    class Lockdown(mj.Model):
        states = {"cases": 1.0}
        day: mj.Parameter = mj.parameter(20.0)

        def rates(self, t, x, u):
            return [jnp.where(t < self.day, 0.2, -0.1) * x.cases]

    exact = np.exp(0.2 * np.minimum(DAYS, 27.4) - 0.1 * np.maximum(DAYS - 27.4, 0))
    fit = mj.fit(Lockdown(), pd.Series(exact, DAYS), free={"day": (5, 50)})
    assert fit.params["day"] == pytest.approx(27.4, abs=1e-4) and fit.converged


def test_a_fixed_parameter_with_no_derivative_does_no_harm():
    class Rooted(mj.Model):
        states = {"adults": 8.0}
        death: mj.Parameter = mj.parameter(0.3)
        poison: mj.Parameter = mj.parameter(0.0)

        def rates(self, t, x, u):
            return [-(self.death + jnp.sqrt(self.poison)) * x.adults]

    fit = mj.fit(Rooted(), pd.Series([8.0, 4, 2, 1]), free={"death": (0, 2)})
    assert fit.params["death"] == pytest.approx(np.log(2), rel=1e-5)
