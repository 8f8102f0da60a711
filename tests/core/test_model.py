import os
import pickle
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mosquitojax as mj
from mosquitojax.core import validity
from mosquitojax.models import DengueIR, IndoorOutdoor


def test_paths_read_and_replace_without_changing_the_original():
    model = DengueIR()
    changed = model.replace({"transmission.amplitude[1]": 1e-5, "initial.recovered": 20})
    assert changed["transmission.amplitude"].tolist() == [-8.50356e-6, 1e-5, -2.09876e-5]
    assert changed.initial_state.tolist() == [114.701, 20]
    assert model["transmission.amplitude[1]"] == 3.18808e-5
    assert model.averaged()["transmission"] == 1.57434e-4
    assert pickle.loads(pickle.dumps(changed))["initial.recovered"] == 20


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"indor_share": 0.5}, "Did you mean 'indoor_share'"),
        ({"egg_laying.amplitud": 1}, "Did you mean 'egg_laying.amplitude'"),
        ({"egg_laying.amplitude[1]": 1}, "Unknown parameter"),
        ({"initial.adult": 1}, "Did you mean 'initial.adults'"),
        ({"indoor_share": 1.2}, "indoor_share .* between 0 and 1; got 1.2"),
        ({"adult_death": -1}, "adult_death .* 0 or more"),
        ({"adult_death": np.nan}, "adult_death"),
        ({"adult_death": np.inf}, "adult_death"),
        ({"adult_death": "high"}, "adult_death must be a number"),
        ({"adult_death": [1, 2]}, "shape"),
        ({"initial.adults": -1}, "initial.adults"),
        ({"initial.adults": jnp.cos}, "cannot be a forcing"),
        ({"egg_laying.amplitude": 4}, "egg_laying .* runs from -1 to 7"),
        ({"egg_laying.period": 0}, "egg_laying.period .* above 0"),
    ],
)
def test_bad_changes_are_refused_by_name(changes, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        IndoorOutdoor().replace(changes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"indor_share": 0.5}, "Did you mean 'indoor_share'"),
        ({"indoor_share": 2}, "between 0 and 1"),
        ({"initial": {"adult": 2}}, "Did you mean 'adults'"),
        ({"initial": [1, 2]}, "needs a value for"),
    ],
)
def test_bad_arguments_are_refused_by_name(arguments, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        IndoorOutdoor(**arguments)


def test_seasonal_harmonics():
    forcing = mj.Seasonal(2, [0.5, 0.25], 12, [1, 0], relative=True)
    t = np.linspace(0, 30, 7)
    expected = 2 + np.cos(2 * np.pi * t / 12 - 1) + 0.5 * np.cos(2 * np.pi * t / 6)
    np.testing.assert_allclose(forcing(t), expected)
    with pytest.raises(mj.MosquitoJaxError, match="for each harmonic"):
        mj.Seasonal(2, [1, 1], [3, 4, 5])


def test_harmonics_of_one_period_may_sum_past_the_mean_if_the_rate_stays_positive():
    model = IndoorOutdoor(egg_laying=mj.Seasonal(1, [1.2, 0.4], 365))
    assert jax.jit(validity.is_valid)(model)
    with pytest.raises(mj.MosquitoJaxError, match="egg_laying"):
        IndoorOutdoor(egg_laying=mj.Seasonal(1, [1.2, 0.4], [365, 100]))


def test_any_module_of_time_is_a_forcing_and_plain_fields_are_parameters():
    class Ramp(eqx.Module):
        slope: jax.Array

        def __call__(self, t):
            return self.slope * t

    class Decay(mj.Model):
        states = {"left": 2.0}
        rate: float = 0.5

        def rates(self, t, x, u):
            return {"left": -self.rate * x.left}

    model = Decay(rate=Ramp(jnp.array(0.1))).replace({"rate.slope": 3})
    assert model.vector_field(2.0, model.initial_state).tolist() == [-12]
    with pytest.raises(mj.MosquitoJaxError, match="mean of the function given for rate"):
        model.averaged()


def test_mistakes_in_a_model_class_are_explained():
    class Stateless(mj.Model):
        def rates(self, t, x, u):
            return []

    class Forgetful(Stateless):
        states = {"eggs": 1.0}

    with pytest.raises(mj.MosquitoJaxError, match="must name its states"):
        Stateless()
    with pytest.raises(mj.MosquitoJaxError, match="one number for each of its states: eggs"):
        Forgetful().vector_field(0.0, np.ones(1))


def test_import_keeps_the_users_flags_and_leaves_jax_alone():
    code = "import mosquitojax, os, sys; print('jax' in sys.modules, os.environ['XLA_FLAGS'])"
    flags = "--xla_backend_extra_options=mine=1 --other=2"
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"XLA_FLAGS": flags}, text=True
    )
    assert printed.startswith("False --xla_backend_extra_options=xla_cpu_small_while_loop")
    assert printed.endswith(",mine=1 --other=2\n")
