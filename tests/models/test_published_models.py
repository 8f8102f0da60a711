import jax
import numpy as np
import pytest

import mosquitojax as mj

MODELS = [getattr(mj.models, name) for name in mj.models.__all__]


def test_indoor_outdoor_after_151_days_and_30_years():
    run = mj.simulate(mj.models.IndoorOutdoor(), [151, 37 * 297])
    day_151 = [194.9006418, 407.8763652, 105.6238927, 160.0538706, 37.18363712]
    orbit = [163.0895445, 336.3041313, 93.48422907, 141.4662917, 32.21110008]
    np.testing.assert_allclose(run.values, [day_151, orbit], rtol=1e-7)
    assert run["total"][0] == pytest.approx(sum(day_151))


def test_dengue_ir_and_its_incidence():
    model = mj.models.DengueIR()
    run = mj.simulate(model, np.arange(430.0))
    found = [run["infectious"][100], run["infectious"][429], run["recovered"][429]]
    np.testing.assert_allclose(found, [90.07582166, 121.9615187, 574.2377157], rtol=1e-6)
    # New cases are the rise in the infectious plus those who left them.
    left = (1 / 4 + 1 / 3120) * np.trapezoid(run["infectious"])
    assert run["incidence"].sum() == pytest.approx(121.9615187 - 114.701 + left, rel=1e-4)


def test_controlled_host_vector_after_100_days():
    run = mj.simulate(mj.models.ControlledHostVector(), [100])
    expected = [18.40379, 204.68866, 64.14562, 141.03412, 635.68583]
    np.testing.assert_allclose(run.values[0], expected, rtol=1e-6)


def test_life_cycle_starts_at_its_equilibrium():
    model = mj.models.LifeCycle()
    np.testing.assert_allclose(model.vector_field(0, model.initial_state), 0, atol=1e-7)


def test_siruv_tends_to_dengue_ir_as_mosquitoes_get_faster():
    times = np.arange(430.0)
    limit = mj.simulate(mj.models.SIRUV().reduced(), times)["infectious"]
    errors = [
        np.abs(mj.simulate(mj.models.SIRUV(vector_death=death), times)["infectious"] - limit).max()
        for death in (5, 50, 500)
    ]
    assert errors[0] > 8 * errors[1] > 64 * errors[2]


@pytest.mark.parametrize("kind", MODELS)
def test_no_flow_leaves_an_empty_state(kind):
    model, random = kind(), np.random.default_rng(0)
    count = len(model.states)
    states = random.uniform(0.1, 100, (count, count)) * (1 - np.eye(count))
    doses = np.array([random.uniform(*limits) for limits in model.controls.values()])
    rates = jax.jit(jax.vmap(lambda state: model.vector_field(3.0, state, doses)))(states)
    assert np.all(np.diag(rates) >= 0)
    assert all(item.symbol and item.meaning for item in model.declarations().values())
