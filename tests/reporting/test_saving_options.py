"""Every solver, control and forcing that a fit may hold is saved whole."""

import inspect

import diffrax
import jax
import numpy as np
import optimistix
import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.control.calendars.calendar import Calendar, Track
from mosquitojax.core.controls import as_control

DIFFRAX = [
    kind()
    for kind in vars(diffrax).values()
    if isinstance(kind, type) and issubclass(kind, diffrax.AbstractSolver)
    if not kind.__name__.startswith("Abstract")
    if all(p.default is not p.empty for p in inspect.signature(kind).parameters.values())
]
NEWTON = optimistix.Newton(1e-8, 1e-8, norm=optimistix.rms_norm)
SOLVERS = [
    mj.solvers.Adaptive(),
    mj.solvers.Stiff(rtol=1e-6),
    mj.solvers.RK4(0.5),
    mj.solvers.GaussLegendre(0.5),
    mj.solvers.LocalLinearization(0.5, time_term=False),
    mj.solvers.Fixed(diffrax.ImplicitEuler(root_finder=NEWTON), 0.1),
    mj.solvers.Adaptive(diffrax.HalfSolver(diffrax.Euler())),
    *DIFFRAX,
]
WEATHER = pd.Series(25 + np.sin(np.arange(30.0)))
DATED = WEATHER.set_axis(pd.date_range("2020-01-01", periods=30))
FORCINGS = [
    mj.Seasonal(2, [0.5, 0.1], 365, relative=True),
    mj.Measured(WEATHER, smoothing=2, fill="mean"),
    mj.Measured(DATED).anchored("2020-01-03", 1),
    mj.Briere(mj.Measured(WEATHER), 1e-4, 10, 38),
    mj.Quadratic(mj.Seasonal(25, 3, 365), -1e-2, 10, 38),
    mj.LogLinear(mj.Measured(WEATHER), mj.Seasonal(2, 1, 365), 0.1, 25),
]


CALENDAR = Calendar((Track(np.array([2.0]), np.array([3.0]), np.array([[0.4]])),), ("drain",))


class Cistern(mj.Model):
    states = {"larvae": 5.0}
    controls = {"drain": (0, 1)}
    inflow: mj.Parameter = mj.parameter(1.0)

    def rates(self, t, x, u):
        return [self.inflow - (0.5 + u.drain) * x.larvae]


@pytest.fixture
def again(tmp_path):
    def round_trip(value):
        mj.save(value, tmp_path / "saved.json")
        return mj.load(tmp_path / "saved.json")

    return round_trip


@pytest.mark.quick
@pytest.mark.parametrize("item", SOLVERS + FORCINGS, ids=lambda item: type(item).__name__)
def test_solvers_and_forcings_come_back_the_same(again, item):
    loaded = again(item)
    assert jax.tree.structure(loaded) == jax.tree.structure(item)
    assert all(map(np.array_equal, jax.tree.leaves(loaded), jax.tree.leaves(item)))


@pytest.mark.parametrize(
    "control",
    [
        [0.3],
        {"drain": 0.3},
        {"drain": mj.Seasonal(0.3, 0.2, 7)},
        mj.Seasonal(0.3, 0.2, 7),
        CALENDAR,
    ],
)
def test_controls_come_back_the_same(again, control):
    original = as_control(Cistern(), control)
    for loaded in (as_control(Cistern(), again(control)), again(original)):
        assert [loaded(t) for t in (0.5, 2.5)] == [original(t) for t in (0.5, 2.5)]


def test_a_stiff_fit_is_saved_and_predicts_again(again):
    times = np.arange(1.0, 9)
    exact = 3 + 2 * np.exp(-times)
    data = pd.Series(exact + 1e-4 * (-1) ** times, times)
    fit = mj.fit(
        Cistern(), data, free=["inflow"], control={"drain": 0.5}, solver=mj.solvers.Stiff()
    )
    loaded = again(fit)
    assert str(loaded) == str(fit)
    np.testing.assert_allclose(loaded.predict(times).iloc[:, 0], exact, rtol=1e-4)
