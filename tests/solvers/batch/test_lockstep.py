import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mosquitojax as mj
from mosquitojax.core.status import Status
from mosquitojax.solvers.batch import fusion, marks
from mosquitojax.solvers.stepping.integration import integrate, march


def field(t, y):
    kick = jnp.where((t >= 1.3) & (t < 2.0), 1.0, 0.0)
    return jnp.stack([y[1] + kick, jnp.cos(t) - jnp.sin(y[0])])


def solved(times, step, edges=None, **options):
    solver = mj.solvers.RK4(step)
    return integrate(field, jnp.array([1.0, 0.5]), times, solver, edges=edges, **options)


@pytest.mark.parametrize("edges", [None, np.array([2.0, 1.3, 1.3, 0.0, 5.0])])
@pytest.mark.parametrize("count", [1, 12])
def test_it_takes_the_steps_that_diffrax_takes(count, edges, monkeypatch):
    monkeypatch.setattr(fusion, "ENABLED", edges is not None)
    both = jax.jit(
        lambda times, step: [
            solved(times, step, edges, differentiate=way)[0] for way in ("any", "forward")
        ]
    )
    random = np.random.default_rng(count)
    awkward = [0.0, 0.0, 0.25, 1.3, 2.0, 2.0, 5.0]
    for step in [0.25, 0.1, 7.0, *random.uniform(0.01, 1, 12)]:
        times = np.sort(random.choice([*awkward, *random.uniform(0, 6, 7)], count))
        np.testing.assert_allclose(*both(times, step), rtol=1e-11, atol=1e-12)


def test_members_may_differ_in_step_and_times():
    steps, times = np.array([0.1, 0.37]), np.array([[0.5, 3.0], [0.0, 1.0]])
    together = jax.jit(jax.vmap(solved))(times, steps)[0]
    apart = [jax.jit(solved)(*member)[0] for member in zip(times, steps, strict=True)]
    np.testing.assert_allclose(together, apart, rtol=1e-13)


def test_a_float32_state_stays_so_when_the_field_has_float64_constants():
    start, solver = jnp.ones(1, jnp.float32), mj.solvers.RK4(0.1)
    values, _ = integrate(lambda t, y: -np.ones(1) * y, start, np.ones(1), solver)
    assert values.dtype == np.float32
    np.testing.assert_allclose(values, np.exp(-1), rtol=1e-5)


def test_joining_the_states_changes_no_number(monkeypatch):
    monkeypatch.setattr(fusion, "ENABLED", True)
    numbers = np.array([0.1, -3e300, 1e-300, np.inf, np.nan, 0.0])
    joined = jax.jit(jax.vmap(lambda x: fusion.in_one_loop((x, -x))))(numbers)
    np.testing.assert_array_equal(joined, [numbers, -numbers])


def test_a_solve_that_could_never_end_fails_at_once():
    run = jax.jit(lambda end, step: solved(jnp.stack([0.0, end]), step))
    for end, step in [(1.0, 1e-12), (np.inf, 0.1), (np.nan, 0.1), (-1.0, 0.1)]:
        values, status = run(end, step)
        assert status != Status.OK
        assert np.isnan(values).all()


def test_halved_steps_reach_through_a_cached_jit():
    @jax.jit
    def ends(step):
        grid = jnp.arange(5) * step
        marched = march(lambda t, y, _: field(t, y), jnp.array([1.0, 0.5]), grid, mj.solvers.RK4(1))
        return solved(grid[-1:], step)[0][0], marched[-1]

    coarse = ends(0.25)
    with marks.halved_steps(True):
        fine = ends(0.25)
    expected = solved(np.array([1.0]), 0.125)[0][0]
    np.testing.assert_allclose(fine, [expected, expected], rtol=1e-13)
    assert np.abs(coarse[0] - expected).max() > 1e-7
