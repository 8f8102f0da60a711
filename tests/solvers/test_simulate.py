import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mosquitojax as mj
from mosquitojax.core.controls import Control
from mosquitojax.core.status import Status


class Logistic(mj.Model):
    states = {"adults": 5.0}
    controls = {"spray": (0, 2)}
    growth: mj.Parameter = mj.parameter(0.5)
    capacity: mj.Parameter = mj.parameter(100.0)

    def rates(self, t, x, u):
        return [(self.growth * (1 - x.adults / self.capacity) - u.spray) * x.adults]

    @mj.output(accumulated=True)
    def births(self, t, x, u):
        return self.growth * x.adults * (1 - x.adults / self.capacity)


class Explosive(mj.Model):
    states = {"size": 1.0}
    rate: mj.Parameter = mj.parameter(1.0)

    def rates(self, t, x, u):
        return [self.rate * x.size**2]


class Robertson(mj.Model):
    states = {"a": 1.0, "b": 0.0, "c": 0.0}

    def rates(self, t, x, u):
        back, on = 1e4 * x.b * x.c, 3e7 * x.b**2
        return [back - 0.04 * x.a, 0.04 * x.a - back - on, on]


class Pulses(Control):
    starts: jax.Array

    def __call__(self, t, state=None):
        return jnp.sum((self.starts <= t) & (t < self.starts + 1), dtype=float)[None]

    def edges(self):
        return jnp.concatenate([self.starts, self.starts + 1])


TIMES = np.linspace(0, 10, 8)


def exact(growth, capacity=100.0, start=5.0, times=TIMES):
    return capacity / (1 + (capacity / start - 1) * jnp.exp(-growth * times))


def adults(growth, **options):
    return mj.simulate(Logistic(growth=growth), TIMES, **options)["adults"]


@pytest.mark.parametrize(
    "solver",
    [None, mj.solvers.RK4(0.02), diffrax.Dopri5(), mj.solvers.Fixed(diffrax.Heun(), 5e-4)],
    ids=["default", "rk4", "diffrax", "fixed"],
)
def test_matches_the_closed_form(solver):
    with jax.numpy_rank_promotion("raise"):
        run = mj.simulate(Logistic(), TIMES, solver=solver)
    assert run.values.dtype == np.float64
    np.testing.assert_allclose(run["adults"], exact(0.5), rtol=3e-7)
    np.testing.assert_allclose(run["births"], np.diff(exact(0.5), prepend=5), atol=3e-5)


def test_every_transformation_gives_the_closed_form():
    np.testing.assert_allclose(jax.jacfwd(adults)(0.5), jax.jacfwd(exact)(0.5), rtol=1e-5)
    slope = jax.grad(lambda g: exact(g)[3])
    np.testing.assert_allclose(jax.jit(jax.grad(lambda g: adults(g)[3]))(0.5), slope(0.5), 1e-6)
    backward = jax.grad(lambda g: adults(g, differentiate="reverse")[3])
    np.testing.assert_allclose(backward(0.5), slope(0.5), rtol=1e-6)
    growths = jnp.array([0.2, 0.9])
    np.testing.assert_allclose(jax.vmap(adults)(growths), jax.vmap(exact)(growths), rtol=1e-6)


def test_second_derivatives():
    curvature = jax.grad(jax.grad(lambda g: adults(g, solver=mj.solvers.RK4(0.05))[3]))(0.5)
    np.testing.assert_allclose(curvature, jax.hessian(lambda g: exact(g)[3])(0.5), rtol=1e-5)


def test_derivatives_are_right_when_the_run_starts_at_rest():
    def from_start(start):
        return mj.simulate(Logistic(initial={"adults": start}), TIMES)["adults"]

    slope = jax.jit(jax.jacfwd(from_start))
    np.testing.assert_allclose(slope(100.0), np.exp(-0.5 * TIMES), rtol=1e-5)
    np.testing.assert_allclose(slope(0.0), np.exp(0.5 * TIMES), rtol=1e-5)


def test_other_values_compile_nothing(compilations):
    mj.simulate(Logistic(), TIMES)
    compilations.clear()
    mj.simulate(Logistic(growth=1, initial={"adults": 9}), 2 * TIMES)
    mj.simulate(Logistic().replace({"capacity": 7}), TIMES, solver=mj.solvers.Adaptive(rtol=1e-6))
    assert compilations == []


@pytest.mark.parametrize("solver", [None, mj.solvers.RK4(0.07)], ids=["default", "rk4"])
def test_pulses_are_integrated_edge_to_edge(solver):
    # Edges at the start, at the end, shared by two pulses, and one float apart.
    starts = jnp.array([0.0, 1.0, 50.3, np.nextafter(51.3, 99), 200.0])
    run = mj.simulate(Logistic(growth=0), [1, 51.3, 200], Pulses(starts), solver)
    np.testing.assert_allclose(run["adults"], 5 * np.exp([-1, -3, -4]), rtol=2e-6)


def test_a_pulse_hidden_in_a_function_is_not_stepped_over():
    control = {"spray": lambda t: jnp.where((t >= 300) & (t < 301), 1.0, 0.0)}
    run = mj.simulate(Logistic(growth=0), [1000], control)
    assert run["adults"][0] == pytest.approx(5 / np.e, rel=1e-5)


def test_the_derivative_by_the_day_of_a_pulse_matches_finite_differences():
    def final(day):
        return mj.simulate(Logistic(), [9], Pulses(jnp.full(1, day)))["adults"][0]

    slope = float(final(1.001) - final(0.999)) / 0.002
    assert jax.grad(final)(1.0) == pytest.approx(slope, rel=1e-4)


def test_a_stiff_model_is_told_which_solver_to_use_and_then_matches_scipy():
    model, times = Robertson(), [1.0, 1e5]
    with pytest.raises(mj.MosquitoJaxError, match="Stiff"):
        mj.simulate(model, times)
    expected = solve_ivp(
        jax.jit(lambda t, y: model.vector_field(t, y)),
        (0, 1e5),
        [1, 0, 0],
        "LSODA",
        times,
        rtol=1e-10,
        atol=1e-14,
    )
    run = mj.simulate(model, times, solver=mj.solvers.Stiff())
    np.testing.assert_allclose(run.values, expected.y.T, rtol=1e-4)


def test_a_single_failure_raises_and_a_batch_reports():
    with pytest.raises(mj.MosquitoJaxError, match="blew up"):
        mj.simulate(Explosive(), [2])
    runs = jax.vmap(lambda rate: mj.simulate(Explosive(rate), [2]))(jnp.array([0.25, 1, -1]))
    assert runs.status.tolist() == [Status.OK, Status.BLEW_UP, Status.INVALID_PARAMETER]
    np.testing.assert_allclose(runs["size"][:, 0], [2, np.nan, np.nan], rtol=1e-7)
    assert "Trajectory" in repr(runs)


def test_a_step_that_is_too_long_is_warned_about():
    with pytest.warns(mj.MosquitoJaxWarning, match="too long"):
        mj.simulate(Logistic(growth=3), TIMES, solver=mj.solvers.RK4(1.0))


def test_a_step_is_checked_even_if_edges_cut_it_short():
    with pytest.warns(mj.MosquitoJaxWarning, match="too long"):
        mj.simulate(Logistic(growth=3), TIMES, Pulses(jnp.arange(0.0, 10, 2)), mj.solvers.RK4(50))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": []}, "one or more"),
        ({"times": [2, 1]}, "increasing"),
        ({"times": [-1, 1]}, "starts at time 0"),
        ({"times": [np.nan]}, "finite"),
        ({"control": {"spary": 1}}, "Did you mean 'spray'"),
        ({"control": {"spray": 3}}, "between 0 and 2"),
        ({"control": [1, 1]}, "one value for each"),
        ({"solver": diffrax.Euler()}, "needs a step"),
        ({"solver": "rk4"}, "not a solver"),
        ({"model": Logistic}, r"Did you mean Logistic\(\)"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        mj.simulate(**{"model": Logistic(), "times": TIMES, **arguments})


def test_a_run_is_a_table_and_a_summary():
    run = mj.simulate(Logistic(), TIMES)
    assert list(run.to_frame()) == ["adults", "births"]
    assert "from day 0 to 10" in str(run)
    with pytest.raises(mj.MosquitoJaxError, match="Did you mean 'adults'"):
        run["adult"]
