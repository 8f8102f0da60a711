"""Mistakes in a user's code are told with their line, and the fix that is given works."""

import inspect
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import special

import mosquitojax as mj

TABLE = [1.0, 2.0, 3.0]
SERIES = pd.Series(TABLE)
DATA = pd.Series(np.arange(40.0) % 7 + 1, np.arange(1.0, 41), name="I")


class Base(mj.Model):
    states = {"S": 9.0, "I": 1.0}
    controls = {"spray": (0, 1)}
    reproducing = ("I",)
    beta: mj.Parameter = mj.parameter(0.3)

    def new_terms(self, t, x, u):
        return {"I": self.beta * x.S * x.I}

    def rates(self, t, x, u):
        return [1 - x.S - self.beta * x.S * x.I, self.beta * x.S * x.I - (1 + u.spray) * x.I]


def with_members(**members):
    return type(Base)("Slip", (Base,), members | {"__module__": __name__})()


def traced(model):
    return jax.eval_shape(model.vector_field, 0.0, np.ones(2))


def assert_told(action, function, fix, below=0):
    """That the error has the fix, and this file's line `below` the start of `function`."""
    with pytest.raises(mj.MosquitoJaxError) as caught:
        action()
    lines, first = inspect.getsourcelines(function)
    assert fix in str(caught.value)
    assert f'"{__file__}", line {first + below}\n    {lines[below].strip()}' in str(caught.value)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("rates", "fix"),
    [
        (lambda self, t, x, u: [np.exp(-t), 0], "jnp.exp for np.exp"),
        (lambda self, t, x, u: [math.cos(t), 0], "jnp.cos for math.cos"),
        (lambda self, t, x, u: [special.expit(t), 0], "Use jax.numpy"),
        (lambda self, t, x, u: np.array([x.S, x.I]), "jnp.array for np.array"),
        (lambda self, t, x, u: [np.interp(t, TABLE, TABLE), 0], "jnp.interp"),
        (lambda self, t, x, u: [1 if t > 3 else 0, 0], "jnp.where"),
        (lambda self, t, x, u: [max(x.S, 0), 0], "jnp.maximum"),
        (lambda self, t, x, u: [min(x.S, 0), 0], "jnp.minimum"),
        (lambda self, t, x, u: [jnp.where(t > 1 and x.S > 2, 1, 0), 0], "(a) & (b)"),
        (lambda self, t, x, u: [jnp.where(1 < t < 2, 1, 0), 0], "(a < t) & (t < b)"),
        (lambda self, t, x, u: [float(x.S), 0], "Leave out float()"),
        (lambda self, t, x, u: [TABLE[int(t)], 0], "astype(int)"),
        (lambda self, t, x, u: [TABLE[t], 0], "astype(int)"),
        (lambda self, t, x, u: [jnp.array(TABLE)[t], 0], "astype(int)"),
        (lambda self, t, x, u: [SERIES[t], 0], "mj.Measured"),
        (lambda self, t, x, u: [x["S"], 0], 'x.S, not x["S"]'),
        (lambda self, t, x, u: [u["spray"], 0], "u.spray, not"),
        (lambda self, t, x, u: [x.s, 0], "Did you mean x.S?"),
        (lambda self, t, x, u: [x.beta, 0], "Did you mean self.beta?"),
        (lambda self, t, x, u: [self.betta, 0], "Did you mean self.beta?"),
        (lambda self, t, x, u: [self.spray, 0], "Did you mean u.spray?"),
        (lambda self, t, x, u: [beta, 0], "Did you mean self.beta?"),
        (lambda self, t, x, u: [self.beta(t), 0], "with no (t)"),
        (lambda self, t, x, u: [x.S ^ 2, 0], "a ** b"),
        (lambda self, t, x, u: -self.beta * x, "jnp.array(x)"),
        (lambda self, t, x, u: {"S": 0, "J": 0}, "Unknown state 'J'"),
        (lambda self, t, x, u: [1 / 0, 0], "ZeroDivisionError"),
        (lambda self, t, x, u: None, "`return`"),
        (lambda self, t, x, u: x.S, "a list or a dict"),
        (lambda self, t, x, u: {"S": 0}, "has the rate 0"),
        (lambda self, t, x, u: [None, 0], "That of S is a NoneType"),
        (lambda self, t, x: [0, 0], "(self, t, x, u)"),
    ],
)
def test_a_mistake_in_rates(rates, fix):
    assert_told(lambda: traced(with_members(rates=rates)), rates, fix)


def test_the_advice_on_tables_gives_the_tables_value():
    def rates(self, t, x, u):
        return [jnp.asarray(TABLE)[jnp.floor(t).astype(int)], 0]

    assert eqx.filter_jit(with_members(rates=rates).vector_field)(np.array(1.7), np.ones(2))[0] == 2


def test_the_line_is_that_of_the_innermost_helper():
    def filled(x):
        change = np.zeros(2)
        change[0] = -x.S
        return change

    model = with_members(rates=lambda self, t, x, u: filled(x))
    assert_told(lambda: traced(model), filled, "Do not fill in an array", below=2)


def slip(t):
    return np.cos(t) ** 2


ENTRIES = {
    "simulate": lambda model: mj.simulate(model, [1.0]),
    "fit": lambda model: mj.fit(model, DATA, free=["initial.I"]),
    "reproduction_number": mj.reproduction_number,
    "equilibria": mj.equilibria,
    "persistence": mj.persistence,
    "elasticities": mj.elasticities,
    "continuation": lambda model: mj.continuation(model, "beta", (0.1, 2)),
    "periodic_orbit": lambda model: mj.periodic_orbit(model, period=3.0),
    "lyapunov_exponent": mj.lyapunov_exponent,
    "plan": lambda model: mj.optimal_control(
        model, mj.Piecewise(4, 2), cost=mj.QuadraticCost(I=1, spray=1)
    ),
    "sweep": lambda model: mj.sweep(lambda m: mj.simulate(m, [1.0])["I"], model, {"beta": [1]}),
    "forecast": lambda model: mj.forecast(model, DATA, horizon=2),
}


@pytest.mark.parametrize("entry", ENTRIES)
def test_every_entry_point_tells_it(entry):
    model = with_members(rates=lambda self, t, x, u: [slip(x.S), -self.beta * x.I])
    assert_told(lambda: ENTRIES[entry](model), slip, "jnp.cos", below=1)


class Slipping(mj.Forcing):
    def __call__(self, t):
        return slip(t)

    def periods(self):
        return np.pi


@pytest.mark.parametrize(
    "action",
    [
        lambda: mj.simulate(Base(beta=slip), [1.0]),
        lambda: mj.simulate(Base(beta=mj.Briere(slip, 1e-3, 10, 30)), [1.0]),
        lambda: Base(beta=Slipping()).averaged(),
        lambda: mj.simulate(Base(), [1.0], slip),
        lambda: mj.simulate(Base(), [1.0], {"spray": slip}),
        lambda: mj.simulate(with_members(seen=mj.output(lambda self, t, x, u: slip(t))), [1.0]),
        lambda: mj.fit(Base(), DATA, free=["beta"], observe=lambda run: slip(run["I"])),
        lambda: mj.reproduction_number(with_members(new_terms=lambda s, t, x, u: {"I": slip(x.I)})),
    ],
)
def test_forcings_controls_and_outputs_tell_it(action):
    assert_told(action, slip, "jnp.cos", below=1)


@pytest.mark.parametrize(
    ("control", "fix"),
    [
        (lambda t, x: 1.0, "one argument, the time"),
        (lambda t: None, "`return`"),
        (lambda t: {"spray": 1.0}, "got a dict"),
    ],
)
def test_a_control_of_the_wrong_form(control, fix):
    assert_told(lambda: mj.simulate(Base(), [1.0], control), control, fix)


def test_a_numpy_function_given_as_a_forcing():
    with pytest.raises(mj.MosquitoJaxError, match=r"Use jax\.numpy"):
        traced(Base(beta=np.cos))


def test_mistakes_in_declarations():
    class NoComma(Base):
        reproducing = "I"

    class Keyword(Base):
        states = {"lambda": 1.0, "I": 1.0}

    assert_told(NoComma, NoComma, 'reproducing = ("I",)', below=1)
    assert_told(Keyword, Keyword, "'lambda_'", below=1)
    with pytest.raises(mj.MosquitoJaxError, match=r"initial\.S must be one number"):
        Base(initial={"S": np.ones(3)})


def test_a_series_by_time_is_refused_and_one_by_label_is_an_array():
    def build():
        return Base(beta=SERIES)

    def replace():
        return Base().replace({"beta": SERIES})

    class Groups(Base):
        weights: mj.Parameter = mj.parameter(np.ones(3))

    assert_told(build, build, "mj.Measured(series)", below=1)
    assert_told(replace, replace, "mj.Measured(series)", below=1)
    assert Base(beta=mj.Measured(SERIES)).at(1.0).beta == pytest.approx(2)
    assert Groups(weights=SERIES)["weights"].tolist() == TABLE
    assert Groups()["weights"].tolist() == [1, 1, 1]
    with pytest.raises(mj.MosquitoJaxError, match="If beta holds values by time"):
        traced(Base(beta=TABLE))
