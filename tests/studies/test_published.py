import numpy as np
import pytest

import mosquitojax as mj
from mosquitojax.studies import published


def test_offspring_numbers():
    found = published.quantities(mj.models.IndoorOutdoor())
    assert found["basic_offspring_number"] == pytest.approx(1.798911747, rel=1e-9)
    assert found["crowded_offspring_number"] == pytest.approx(0.8193168, abs=5e-8)
    assert found["orbit_offspring_number"] == pytest.approx(0.83580, abs=5e-6)


def test_a_population_that_dies_out_has_no_crowded_number():
    model = mj.models.IndoorOutdoor(egg_laying=0.3)
    assert list(published.quantities(model)) == ["basic_offspring_number"]
    with pytest.raises(mj.MosquitoJaxError, match="no positive equilibrium"):
        published.crowded_offspring_number(model)


def test_the_host_vector_formula_is_the_next_generation_number():
    random, usual = np.random.default_rng(0), mj.models.HostVector()
    for _ in range(20):
        model = usual.replace(
            {name: usual[name] * random.lognormal() for name in usual.declarations()}
        )
        assert published.host_vector_r0(model) == pytest.approx(
            float(mj.reproduction_number(model)), 1e-9
        )


def test_the_corrected_quadratic_has_a_double_root_at_the_fold():
    model = mj.models.HostVector(host_disease_death=0.3, vector_to_host=0.2095031035)
    a, b, c = published.endemic_quadratic(model)
    assert (b**2 / (4 * a * c), -b / (2 * a)) == pytest.approx((1, 9.762224), rel=1e-7)
    a, b, _ = published.endemic_quadratic(mj.models.HostVector(vector_to_host=0.07028))
    assert a == 0 and b > 0


def test_dengue_numbers():
    model = mj.models.DengueIR()
    assert published.dengue_r0(model) == pytest.approx(1.009364029, rel=1e-9)
    assert published.dengue_r0(mj.models.SIRUV()) == published.dengue_r0(model)
    assert published.r_max(model) == pytest.approx(0.99829, abs=5e-6)
    assert published.r_max(model, attractor=True) == pytest.approx(1.00297, abs=5e-6)


def test_siruv_tends_to_its_reduction():
    def gap(vector_death):
        model = mj.models.SIRUV(vector_death=vector_death)
        full, reduced = (mj.simulate(m, [100])["infectious"][0] for m in (model, model.reduced()))
        return abs(float(full / reduced) - 1)

    assert gap(500) < 1e-3 and gap(500) == pytest.approx(gap(50) / 10, rel=0.05)


def test_bad_requests():
    with pytest.raises(mj.MosquitoJaxError, match="is for a DengueIR"):
        published.r_max(mj.models.LifeCycle())
    with pytest.raises(mj.MosquitoJaxError, match="horizon must"):
        published.r_max(mj.models.DengueIR(), -1)
