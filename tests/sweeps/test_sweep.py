import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import mosquitojax as mj
from mosquitojax.core.status import Status
from mosquitojax.solvers.stepping.integration import march
from mosquitojax.sweeps.execution.blocks import choose_layout
from mosquitojax.sweeps.execution.members import as_members
from mosquitojax.sweeps.execution.tracing import trace


class Logistic(mj.Model):
    states = {"adults": 5.0}
    growth: mj.Parameter = mj.parameter(0.5)
    capacity: mj.Parameter = mj.parameter(100.0, range=(-10, np.inf))

    def rates(self, t, x, u):
        return [self.growth * x.adults * (1 - x.adults / self.capacity)]


def exact(growth, capacity=100.0, time=4.0):
    return capacity / (1 + (capacity / 5 - 1) * np.exp(-growth * time))


def final(solver=None):
    return lambda model: {"adults": mj.simulate(model, [4.0], solver=solver)["adults"][0]}


def product(model):
    return model.growth * model.capacity


GRID = {"growth": np.linspace(0.1, 1, 7), "capacity": np.linspace(50, 200, 9)}
FINE, COARSE = mj.solvers.RK4(0.05), mj.solvers.RK4(2.0)


@pytest.mark.parametrize("solver", [None, FINE], ids=["adaptive", "rk4"])
@pytest.mark.quick
def test_a_grid_matches_the_closed_form(solver):
    result = mj.sweep(final(solver), Logistic(), GRID)
    assert result.adults.dims == result.status.dims == ("growth", "capacity")
    np.testing.assert_allclose(result.adults / exact(result.growth, result.capacity), 1, rtol=1e-6)
    assert not result.status.any()
    assert result.attrs["failures"] == ""
    assert ("error_estimate" in result.attrs) == (solver is not None)


def test_the_published_model_matches_scipy_over_time():
    times, model = np.array([0, 20.2, 151]), mj.models.IndoorOutdoor()
    table = pd.DataFrame(
        {"egg_laying.amplitude": [2, 0.5], "indoor_share": [0.4, 0.9]}, index=["paper", "other"]
    )

    def adults(model):
        return mj.simulate(model, times, solver=mj.solvers.RK4(0.25))["adults"]

    result = mj.sweep(adults, model, table, coords={"time": times})
    assert result.adults.sel(member="paper", time=151) == pytest.approx(37.18363712, rel=1e-7)
    other = model.replace(table.loc["other"].to_dict())
    field = jax.jit(lambda t, y: other.vector_field(t, y))
    expected = solve_ivp(field, (0, 151), other.initial_state, "DOP853", times, rtol=1e-10)
    np.testing.assert_allclose(result.adults.sel(member="other"), expected.y[4], rtol=1e-6)


def test_tiles_cover_any_grid_once_and_in_place():
    random = np.random.default_rng(0)
    for _ in range(200):
        shape, most = random.integers(1, 9, random.integers(1, 5)), int(random.integers(1, 90))
        members = as_members({f"p{i}": np.arange(n) for i, n in enumerate(shape)})
        visits = np.zeros(shape, int)
        for tile in members.tiles(members.tile_shape(most)):
            rows = members.rows(tile).astype(int)
            assert len(rows) <= most
            np.testing.assert_array_equal(rows.T, np.mgrid[tile].reshape(len(shape), -1))
            visits[tile] += 1
        assert (visits == 1).all()


@pytest.mark.parametrize(("block_size", "vectorize"), [(1, None), (10, None), (10, False)])
def test_the_blocks_do_not_change_the_result(block_size, vectorize):
    result = mj.sweep(product, Logistic(), GRID, block_size=block_size, vectorize=vectorize)
    np.testing.assert_array_equal(result["product"], np.outer(*GRID.values()))


def test_one_compilation_serves_all_blocks_the_error_check_and_other_values(compilations):
    solver = mj.solvers.RK4(0.0123)
    mj.sweep(final(solver), Logistic(), GRID, block_size=10)
    assert len(compilations) == 1
    again = mj.sweep(final(solver), Logistic(initial={"adults": 0}), GRID, block_size=10)
    assert len(compilations) == 1
    assert not again.adults.any()


def test_a_changed_variable_is_not_served_from_the_cache():
    def scaled(model):
        return jax.jit(lambda x: x * number * array)(model.growth)

    for number, array in [(2.0, np.ones(2)), (3.0, np.ones(2)), (3.0, np.array([1.0, 7.0]))]:
        result = mj.sweep(scaled, Logistic(), {"growth": [1.0]})
        np.testing.assert_array_equal(result.scaled[0], number * array)


def test_members_are_vectorized_unless_a_cpu_would_wait_for_adaptive_steps():
    def lanes(function, platform):
        traced = trace(function, Logistic(), ("growth",), np.float64)
        options = {"vectorize": None, "block_size": None, "distant": False}
        return choose_layout(traced, 10**6, 2, platform, **options).lanes

    assert [lanes(f, "cpu") for f in (final(), final(FINE), product)] == [1, 256, 256]
    assert lanes(final(), "gpu") == 65_536
    assert lanes(lambda model: jnp.sum(model.growth * jnp.ones(2**20)), "gpu") == 64


def test_a_failed_member_has_nan_and_a_reason():
    table = pd.DataFrame({"growth": [0.5, -1, 1, np.nan], "capacity": [100, 100, -5, 100]})

    def large(model):  # A comparison would turn NaN into a plausible 0.
        return {"large": jax.jit(final())(model)["adults"] > 10}

    result = mj.sweep(large, Logistic(), table)
    np.testing.assert_array_equal(result.large, [1, np.nan, np.nan, np.nan])
    invalid = Status.INVALID_PARAMETER
    assert result.status.values.tolist() == [Status.OK, invalid, Status.BLEW_UP, invalid]
    assert f"2 members failed (status 4). {invalid.message}" in result.attrs["failures"]


def test_a_function_may_fail_by_itself():
    def root(model):
        status = jnp.where(model.growth > 2, Status.NO_CONVERGENCE, Status.OK)
        return {"root": jnp.sqrt(model.growth - 1), "wave": 1j * model.growth, "status": status}

    result = mj.sweep(root, Logistic(), {"growth": [0.5, 2, 3]})
    assert result.status.values.tolist() == [Status.NOT_FINITE, Status.OK, Status.NO_CONVERGENCE]
    np.testing.assert_array_equal(result.root, [np.nan, 1, np.nan])
    np.testing.assert_array_equal(result.wave, [0.5j, 2j, np.nan])


def in_a_loop(model):
    return {"adults": jax.lax.map(lambda _: final(COARSE)(model)["adults"], jnp.zeros(1))[0]}


def marched(model):
    def field(t, state, _):
        return model.vector_field(t, state)

    return {"adults": march(field, model.initial_state, np.array([0.0, 2, 4]), COARSE)[-1, 0]}


@pytest.mark.parametrize("function", [final(COARSE), in_a_loop, marched])
def test_a_long_step_is_measured_and_warned_about(function):
    with pytest.warns(mj.MosquitoJaxWarning, match="step is too long.*growth = 1"):
        result = mj.sweep(function, Logistic(), GRID)
    error = float(abs(result.adults / exact(result.growth, result.capacity) - 1).max())
    assert result.attrs["error_estimate"] == pytest.approx(error, rel=0.2)
    assert result.adults.attrs["error_estimate"] == result.attrs["error_estimate"]


def test_the_sample_holds_a_tables_extremes():
    growth = np.full(5000, 0.01)
    growth[1234] = 1.0
    with pytest.warns(mj.MosquitoJaxWarning, match="growth = 1"):
        mj.sweep(final(COARSE), Logistic(), pd.DataFrame({"growth": growth}))


def test_float32_is_a_choice_and_is_checked_against_float64():
    result = mj.sweep(final(), Logistic(), GRID, dtype="float32")
    assert result.adults.dtype == np.float32
    error = float(abs(result.adults / exact(result.growth, result.capacity) - 1).max())
    assert error / 10 < result.attrs["error_estimate"] < 2 * error < 1e-4
    with pytest.warns(mj.MosquitoJaxWarning, match="float32 is too coarse"):
        mj.sweep(lambda m: (m.growth + 1e3 * m.capacity) % 1, Logistic(), GRID, dtype="float32")
    assert jnp.ones(1).dtype == np.float64


def test_float32_leaves_no_trace_in_a_later_sweep():
    third = np.array(1 / 3)
    for dtype in ("float32", "float64"):
        result = mj.sweep(lambda m: m.growth * third, Logistic(), {"growth": [1]}, dtype=dtype)
        assert result.value.item() == third.astype(dtype)


def test_a_derivative_can_be_swept():
    def slope(model):
        return jax.grad(lambda g: final(FINE)(model.replace({"growth": g}))["adults"])(model.growth)

    result = mj.sweep(slope, Logistic(), {"growth": [0.3, 0.8]})
    expected = (exact(result.growth + 1e-6) - exact(result.growth - 1e-6)) / 2e-6
    np.testing.assert_allclose(result.slope, expected, rtol=1e-6)
    assert 0 < result.attrs["error_estimate"] < 1e-6


def test_a_grid_too_large_for_memory_is_refused_with_its_size(compilations):
    axis = np.linspace(1, 2, 100_000)
    with pytest.raises(
        mj.MosquitoJaxError, match=r"1,000,000,000,000,000 members take 9 PB.*store"
    ):
        mj.sweep(product, Logistic(), dict.fromkeys(["growth", "capacity", "initial.adults"], axis))
    assert compilations == []


def test_a_result_can_be_saved(tmp_path):
    result = mj.sweep(product, Logistic(), {"growth": [-1, 1, 2]})
    mj.save(result, tmp_path / "sweep.json")
    xr.testing.assert_identical(mj.load(tmp_path / "sweep.json"), result)


def test_every_device_takes_blocks(script):
    source = """
        import collections, jax, numpy as np, mosquitojax as mj
        from mosquitojax.sweeps.execution import blocks

        used, run_groups = collections.Counter(), blocks._run_groups

        def watched(*arguments):
            results = run_groups(*arguments)
            used.update(results[1].devices())
            return results

        blocks._run_groups = watched
        deaths = np.linspace(0.1, 1, 200)
        model = mj.models.IndoorOutdoor()
        result = mj.sweep(lambda m: 1 / m.adult_death, model, {"adult_death": deaths}, block_size=8)
        np.testing.assert_allclose(result.value, 1 / deaths, rtol=1e-15)
        assert len(used) == 3 and used.total() == 25, used
    """
    flags = "--xla_force_host_platform_device_count=3"
    assert script(source, XLA_FLAGS=flags, JAX_PLATFORMS="cpu").wait(300) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"over": {"grwth": [1]}}, "Did you mean 'growth'"),
        ({"over": {}}, "one or more parameters"),
        ({"over": [1, 2]}, "dict of values"),
        ({"over": {"growth": []}}, "one or more finite"),
        ({"over": {"growth": [np.nan]}}, "one or more finite"),
        ({"over": {"growth": ["fast"]}}, "must be a number"),
        ({"over": {"initial.adults": [1], "initial": [1]}}, "set the same value"),
        ({"over": pd.DataFrame({"growth": ["a"]})}, "make it the index"),
        ({"over": pd.DataFrame({"growth": []})}, "no rows"),
        ({"over": pd.DataFrame([[1, 2]], columns=["growth"] * 2)}, "set the same value"),
        ({"fn": Logistic(), "model": product}, "function of a model first"),
        ({"fn": lambda model: float(model.growth)}, "Use jax.numpy"),
        ({"fn": lambda model: np.exp(model.growth)}, "Use jax.numpy"),
        ({"fn": lambda model: mj.simulate(model, [4.0])}, "is a Trajectory"),
        ({"fn": lambda model: None}, "is a NoneType"),
        ({"fn": lambda model: {}}, "one or more numbers"),
        ({"fn": lambda model: {"growth": 1.0}}, "names two things"),
        ({"fn": lambda model: {"../x": 1.0}}, "cannot name an output"),
        ({"fn": lambda model: {"x": 1, "status": 0.5}}, "another name"),
        ({"coords": {"time": [1, 2]}}, "no output has such an axis"),
        ({"dtype": "float16"}, "float32"),
        ({"block_size": 0}, "block_size"),
        ({"store": "s3://bucket/runs"}, "folder's path"),
        ({"client": "a string"}, "must be a Dask client"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        mj.sweep(**{"fn": product, "model": Logistic(), "over": GRID, **arguments})


def test_sweeping_the_seasons_away_is_warned_of():
    with pytest.warns(mj.MosquitoJaxWarning, match="egg_laying.mean"):
        mj.sweep(lambda model: model.egg_laying, mj.models.IndoorOutdoor(), {"egg_laying": [1, 2]})
