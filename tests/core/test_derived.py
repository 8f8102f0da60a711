"""Values that a constructor derives never go stale, and those derived afresh hold everywhere."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import mosquitojax as mj
from mosquitojax.core import derived

TIMES = np.arange(1.0, 31)


class Common(mj.Model):
    states = {"S": 762.0, "I": 1.0, "R": 0.0}
    controls = {"care": (0, 1)}
    reproducing = ("I",)
    N: mj.Parameter = mj.parameter(763.0)
    I0: mj.Parameter = mj.parameter(5.0)
    R0: mj.Parameter = mj.parameter(3.0)
    recovery: mj.Parameter = mj.parameter(0.2)
    waning: mj.Parameter = mj.parameter(0.01)

    def new_terms(self, t, x, u):
        return {"I": self.beta * x.S * x.I / self.N}

    def rates(self, t, x, u):
        new, healed = self.new_terms(t, x, u)["I"], (self.recovery + u.care) * x.I
        return [self.waning * x.R - new, new - healed, healed - self.waning * x.R]


class Stale(Common):
    beta: mj.Parameter = mj.parameter(0.0)

    def __post_init__(self):
        self.beta = float(self.R0 * self.recovery)
        self.initial = {"S": self.N - self.I0, "I": self.I0}


class Fresh(Common):
    states = {"S": lambda m: m.N - m.I0, "I": lambda m: m.I0, "R": 0.0}

    @property
    def beta(self):
        return self.R0 * self.recovery


def infected(first, number):
    def rates(t, y):
        new = 0.2 * number * y[0] * y[1] / 763
        return [0.01 * y[2] - new, new - 0.2 * y[1], 0.2 * y[1] - 0.01 * y[2]]

    solved = solve_ivp(
        rates, (0, 30), [763 - first, first, 0], t_eval=TIMES, rtol=1e-11, atol=1e-11
    )
    return pd.Series(solved.y[1], TIMES, name="I")


@pytest.mark.quick
@pytest.mark.parametrize(
    "change",
    [
        lambda model: model.replace({"R0": 5}),
        lambda model: model.replace({"R0": mj.Seasonal(3, 1, 365)}),
        lambda model: mj.fit(model, infected(5, 3), free=["R0"]),
        lambda model: mj.sweep(lambda m: m.beta, model, {"R0": [1, 2]}),
        lambda model: mj.continuation(model, "R0", (0.5, 4)),
        lambda model: mj.forecast(model, infected(5, 3).round(), horizon=2, drift="R0"),
    ],
)
def test_what_would_go_stale_is_named(change):
    with pytest.raises(mj.MosquitoJaxError, match=r"(?s)derives beta from R0.*@property.*line \d"):
        change(Stale())


def test_elasticities_name_it_too():
    with pytest.raises(mj.MosquitoJaxError, match=r"derives initial\.S from N.*lambda m"):
        mj.elasticities(Stale())


@pytest.mark.quick
def test_no_alarm_where_nothing_goes_stale():
    model = Stale().replace({"waning": 0.5, "beta": 2, "initial.R": 3, "R0": 3.0})
    assert model["waning"] == 0.5 and model["beta"] == 2
    assert Stale().replace({"R0": 5, "beta": 1})["beta"] == 1
    assert mj.sweep(lambda m: m.waning, Stale(), {"waning": [1, 2]}).value.values.tolist() == [1, 2]
    assert not derived.has_constructor(Fresh) and not derived.has_constructor(mj.Seasonal)


class Small(mj.Model):
    states = {"y": 1.0}
    a: mj.Parameter = mj.parameter(2.0)
    b: mj.Parameter = mj.parameter(0.0)
    c: mj.Parameter = mj.parameter(None)

    def rates(self, t, x, u):
        return [-self.c * x.y]


@pytest.mark.parametrize(
    "formula",
    [
        lambda a, b: a * b,  # With b = 0, a seems to feed nothing.
        lambda a, b: round(a),
        lambda a, b: 1.0 if a > 10 else 2.0,
        lambda a, b: jnp.exp(a),
        lambda a, b: mj.Seasonal(a, 0.0, 365),
        lambda a, b: lambda t: a * t,
    ],
)
def test_any_formula_is_found_even_under_jit(formula):
    class Own(Small):
        def __post_init__(self):
            if self.c is None:
                self.c = formula(self.a, self.b)

    model = Own()
    with pytest.raises(mj.MosquitoJaxError, match=r"derives c(\.mean)? from a"):
        jax.jit(lambda a: model.replace({"a": a}).a)(3.0)


def test_an_init_with_other_names_and_a_loaded_model(tmp_path):
    def kind():
        class Renamed(Small):
            def __init__(self, lifespan=4, *, b=1.0):
                self.a, self.b, self.c = lifespan, b, 1 / lifespan

        return Renamed

    mj.save(kind()(), tmp_path / "model.json")
    for model in (kind()(5), mj.load(tmp_path / "model.json", classes=[kind()])):
        assert model.replace({"b": 3, "c": 1})["b"] == 3
        with pytest.raises(mj.MosquitoJaxError, match="__init__ derives c from a"):
            model.replace({"a": 3})


@pytest.mark.parametrize("base", [mj.Forcing, eqx.Module])
def test_a_forcing_that_derives(base):
    class Wave(base):
        period: jax.Array
        size: jax.Array
        frequency: jax.Array

        def __init__(self, period, size=1.0):
            self.period, self.size = np.asarray(period), np.asarray(size)
            self.frequency = 2 * np.pi / self.period

        def __call__(self, t):
            return self.size * jnp.cos(self.frequency * t) ** 2

    model = Small(c=Wave(365.0)).replace({"c.size": 2})
    with pytest.raises(mj.MosquitoJaxError, match="derives frequency from period"):
        model.replace({"c.period": 7})


def test_conversions_checks_and_chance_derive_nothing():
    class Careful(Small):
        def __post_init__(self):
            if self.a > 3:
                raise ValueError("a is too large")
            self.a, self.c = self.a / 7, np.random.default_rng().uniform()

    assert Careful().replace({"a": 1, "b": 1})["a"] == 1


@pytest.mark.quick
def test_a_derived_start_follows_its_parameters_until_it_is_set(tmp_path):
    model = Fresh().replace({"I0": 9, "N": 100})
    assert model.initial_state.tolist() == [91, 9, 0] and model["initial.S"] == 91
    assert model.replace({"initial.S": 7, "I0": 2}).initial_state.tolist() == [7, 2, 0]
    assert model.replace({"initial": {"I": 7}}).initial_state.tolist() == [91, 7, 0]
    assert Fresh(initial=[1, 2, 3]).initial_state.tolist() == [1, 2, 3]
    assert Fresh(N=mj.Seasonal(100, 10, 365))["initial.S"] == pytest.approx(105)
    mj.save(model, tmp_path / "model.json")
    assert mj.load(tmp_path / "model.json").replace({"I0": 1})["initial.S"] == 99
    with pytest.raises(mj.MosquitoJaxError, match=r"initial\.S .* 0 or more; got -37"):
        Fresh(I0=800)
    with pytest.raises(mj.MosquitoJaxError, match=r"initial\.S is derived"):
        mj.fit(model, infected(5, 3), free=["initial.S"])


def test_derived_values_hold_in_a_fit_and_a_sweep():
    data = infected(12, 2.2)
    fit = mj.fit(Fresh(), data, free={"I0": (1, 50), "R0": (1, 6)}, likelihood="least_squares")
    assert fit.params == pytest.approx({"I0": 12, "R0": 2.2}, rel=1e-5)
    assert fit.model["initial.S"] == pytest.approx(751)
    runs = mj.sweep(lambda m: mj.simulate(m, TIMES)["I"], Fresh(R0=2.2), {"I0": [12, 900]})
    np.testing.assert_allclose(runs.value[0], data, rtol=1e-6)
    assert runs.status.values[1] != 0


def test_derived_values_hold_in_the_analysis():
    found = mj.elasticities(Fresh())
    assert found.reproduction_number == pytest.approx(3) and found["R0"] == pytest.approx(1)
    assert [found[name] for name in ("N", "I0", "recovery")] == pytest.approx([0] * 3, abs=1e-7)


def test_derived_values_hold_in_a_plan():
    cost = mj.QuadraticCost(I=1e-3, care=1)
    plan = mj.optimal_control(Fresh(I0=12, R0=2.2), mj.Piecewise(10, 2), cost=cost)
    assert plan.baseline["S"][0] == 751
    assert plan.baseline["I"][-1] == pytest.approx(infected(12, 2.2)[10], rel=1e-4)


def test_a_forecast_moves_a_derived_rate_through_its_source():
    data = infected(12, 2.2)
    ahead = mj.forecast(Fresh(I0=12), data.iloc[:22].round(), horizon=2, drift="R0", harmonics=0)
    assert ahead.paths.median(axis=1).iloc[-1] == pytest.approx(
        data[ahead.paths.index[-1]], rel=0.15
    )
