import jax
import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj

DAYS = np.arange(0.0, 61, 2)


class Growth(mj.Model):
    states = {"cases": 1.0}
    rate: mj.Parameter = mj.parameter(0.1)

    def rates(self, t, x, u):
        return [(self.rate - 0.2) * x.cases]


def test_the_time_and_values_of_a_step_are_fitted():
    exact = np.exp(0.2 * np.minimum(DAYS, 27.4) - 0.1 * np.maximum(DAYS - 27.4, 0))
    model = Growth(mj.Steps(times=[21], values=[0.3, 0.2]))
    fit = mj.fit(model, pd.Series(exact, DAYS), free={"rate": (0, 50)}, likelihood="log_normal")
    assert list(fit.params.values()) == pytest.approx([27.4, 0.4, 0.1], rel=1e-5)


@pytest.mark.quick
def test_the_values_of_a_spline_are_fitted():
    knots = np.array([0, 15, 40, 60.0])  # The curve holds any parabola exactly.
    exact = np.exp(1e-4 * (DAYS - 30) ** 3 / 3 - 0.05 * DAYS + 0.9)
    model = Growth(mj.Spline(knots, np.full(4, 0.2)))
    fit = mj.fit(model, pd.Series(exact, DAYS), free=["rate.values"])
    assert list(fit.params.values()) == pytest.approx(0.15 + 1e-4 * (knots - 30) ** 2, rel=1e-5)


@pytest.mark.quick
def test_a_spline_passes_through_its_values_and_holds_its_ends():
    curve = mj.Spline([1, 2, 5], [3.0, 7, 4])
    np.testing.assert_allclose(curve(np.array([0, 1, 2, 5, 9.0])), [3, 3, 7, 4, 4])


@pytest.mark.quick
@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mj.Steps([1, 2], [1, 2]), "one value more"),
        (lambda: mj.Spline([2, 1], [1, 2]), "rising order"),
        (lambda: Growth(mj.Steps([1], [1, -2])), "0 or more"),
        (lambda: Growth(mj.Spline([0, 1, 9], [5, 0.1, 5])), "0 or more"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(mj.MosquitoJaxError, match=words):
        call()


def test_the_lowest_point_of_a_spline_has_a_finite_and_right_derivative():
    def lowest(values):
        return mj.Spline([0, 15, 40, 60.0], values).extent()[0]

    slopes = jax.jit(jax.jacfwd(lowest))
    for values in np.random.default_rng(0).uniform(0.1, 0.3, (100, 4)):
        steps = [lowest(values + h) - lowest(values - h) for h in 1e-8 * np.eye(4)]
        np.testing.assert_allclose(slopes(values), np.array(steps) / 2e-8, atol=1e-6)
