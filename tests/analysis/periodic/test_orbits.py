import jax
import numpy as np
import pytest
from scipy.integrate import simpson

import mosquitojax as mj
from mosquitojax.core.paths import with_fields
from mosquitojax.core.status import Status

A = mj.models.IndoorOutdoor()


def test_the_published_orbit():
    orbit = mj.periodic_orbit(A)
    expected = [163.0895445, 336.3041313, 93.48422907, 141.4662917, 32.21110008]
    assert orbit.state == pytest.approx(np.array(expected), rel=1e-8)
    assert orbit.multipliers[:2] == pytest.approx(np.array([0.09052498256, 7.235071e-5]), rel=1e-6)
    assert orbit.resolved.tolist() == [True, True, False, False, False]
    assert (orbit.verdict, orbit.period) == ("stable", 37) and orbit.residual < 1e-7
    assert orbit.trajectory().values[-1] == pytest.approx(np.asarray(orbit.state), rel=1e-6)


def test_the_zero_state_is_solved_as_exactly_as_any_other():
    orbit = mj.floquet(A, 0)
    assert orbit.multipliers[0] == pytest.approx(113.7659799, rel=1e-8)
    assert orbit.exponents[0] == pytest.approx(0.1279498, rel=1e-6)
    assert orbit.verdict == "unstable"


def test_the_zero_orbit_never_passes_for_the_positive_one():
    fading = A.replace({"egg_laying.amplitude": 0.513, "egg_laying.mean": 0.54})
    with pytest.raises(mj.MosquitoJaxError, match="zero orbit"):
        mj.periodic_orbit(fading)
    with pytest.raises(mj.MosquitoJaxError, match="zero orbit"):
        mj.periodic_orbit(A, guess=1e-6)
    assert "Every state is 0" in str(mj.periodic_orbit(A, guess=0))
    for start in (0, 1e-9, 1e5):
        orbit = mj.periodic_orbit(A.replace({"initial": dict.fromkeys(A.states, start)}))
        assert orbit["adults"] == pytest.approx(32.21110008)


def test_dengue_with_one_harmonic_and_with_three():
    model = mj.models.DengueIR(transmission=mj.Seasonal(1.57434e-4, 3.18808e-5, 1 / 0.01882))
    orbit = mj.periodic_orbit(model)
    assert orbit.state == pytest.approx(np.array([55.89263236, 467.228032]), rel=1e-7)
    assert orbit.multipliers == pytest.approx(np.array([0.8839437863, 0.2248636762]), rel=1e-7)
    with pytest.raises(mj.MosquitoJaxError, match=r"no usable common period.*lyapunov_exponent"):
        mj.periodic_orbit(mj.models.DengueIR())
    at_zero = (1.009364029 - 1) * (1 / 4 + 1 / 3120)
    assert mj.lyapunov_exponent(mj.models.DengueIR(), 0) == pytest.approx(at_zero, rel=1e-3)
    alone = mj.models.DengueIR().replace({"transmission.amplitude": [0, 3.18808e-5, 0]})
    assert mj.lyapunov_exponent(alone) == pytest.approx(float(orbit.exponents[0].real), rel=1e-4)


def random_population(random, speed=1.0):
    rates = [name for name in A.declarations() if name.startswith(("hatch", "emer", "adult"))]
    rates += [name for name in A.declarations() if "death_" in name or "crowding" in name]
    changes = {name: A[name] * speed * random.lognormal(0, 0.5) for name in rates}
    mean = speed * random.lognormal(-0.4, 0.6)
    season = mj.Seasonal(
        mean, mean * random.uniform(), random.uniform(10, 80), random.uniform(0, 6)
    )
    return A.replace(changes | {"egg_laying": season, "indoor_share": random.uniform()})


def test_the_number_exceeds_one_exactly_when_the_zero_state_repels():
    random, verdicts = np.random.default_rng(0), []
    for _ in range(40):
        model = random_population(random)
        number = float(mj.reproduction_number(model))
        verdicts.append(number > 1)
        assert (abs(mj.floquet(model, 0).multipliers[0]) > 1) == (number > 1)
        divided = {
            f"egg_laying.{p}": model[f"egg_laying.{p}"] / number for p in ("mean", "amplitude")
        }
        assert mj.floquet(model.replace(divided), 0).multipliers[0] == pytest.approx(1, rel=1e-6)
        if number > 1:
            assert mj.periodic_orbit(model).state.min() > 0
    assert 10 < sum(verdicts) < 30


def test_states_stay_non_negative_and_bounded():
    random = np.random.default_rng(1)
    for _ in range(20):
        m = random_population(random).replace({"initial.adults": random.uniform(0, 500)})
        run = np.asarray(mj.simulate(m, np.linspace(0, 500, 401)).values)
        # The rates point into the box whose corner is a large enough multiple of this state.
        eggs = 2 * m["egg_laying.mean"] / min(m.hatching_in, m.hatching_out)
        larvae = m.adult_death / (m.emergence_in + m.emergence_out)
        hatched = max(m.hatching_in, m.hatching_out) * eggs
        crowded = hatched / (min(m.crowding_in, m.crowding_out) * larvae**2)
        corner = np.array([eggs, eggs, larvae, larvae, 1])
        assert run.min() >= 0 and np.all(run <= max(crowded, *(run[0] / corner)) * corner * 1.001)


def test_the_determinant_is_the_exponential_of_the_integrated_trace():
    random = np.random.default_rng(2)
    for _ in range(8):
        m = random_population(random, speed=0.05)
        with pytest.warns(mj.MosquitoJaxWarning, match="not periodic"):
            orbit = mj.floquet(m, random.uniform(0, 100, 5))
        run = orbit.trajectory()
        losses = [
            name
            for name in m.declarations()
            if name.startswith(("hatch", "emer")) or "death" in name
        ]
        crowding = m.crowding_in * np.asarray(run["larvae_in"]) + m.crowding_out * np.asarray(
            run["larvae_out"]
        )
        trace = -sum(m[name] for name in losses) - 2 * crowding
        assert orbit.resolved.all() and orbit.verdict == "not periodic"
        integral = simpson(trace, x=run.times)
        assert np.linalg.det(orbit.monodromy) == pytest.approx(np.exp(integral), rel=1e-6)


def test_a_year_of_fast_rates_does_not_overflow(own):
    empty, full = (
        mj.floquet(own.Clocked(), 0, period=365),
        mj.periodic_orbit(own.Clocked(), period=365),
    )
    assert (empty.exponents[0], full.exponents[0]) == pytest.approx((3, -3), rel=1e-8)
    assert (empty.verdict, full.verdict) == ("unstable", "stable")
    assert "exp(1095)" in str(empty)


def test_orbits_under_jit_vmap_and_grad():
    class Harvested(mj.Model):
        """1/x is linear, so its orbit has a closed form."""

        states = {"x": 1.0}
        growth: mj.Parameter = mj.parameter(1.0, range=(-1, 2))
        crowding: mj.Parameter = mj.parameter(mj.Seasonal(1, 0.5, 2 * np.pi))

        def rates(self, t, x, u):
            return [x.x * (self.growth - self.crowding * x.x)]

    def outcome(growth):
        orbit = mj.periodic_orbit(Harvested(growth=growth))
        return 1 / orbit["x"] + orbit.exponents[0].real, orbit.status

    r = np.array([0.3, 1.5, -0.2, 5.0])
    (values, status), slopes = jax.jit(jax.vmap(jax.value_and_grad(outcome, has_aux=True)))(r)
    assert status.tolist() == [0, 0, Status.NO_ORBIT, Status.INVALID_PARAMETER]
    assert np.isnan(values[2:]).all()
    assert values[:2] == pytest.approx((1 / r + 0.5 * r / (1 + r**2) - r)[:2], rel=1e-6)
    expected = -1 / r**2 + 0.5 * (1 - r**2) / (1 + r**2) ** 2 - 1
    assert slopes[:2] == pytest.approx(expected[:2], rel=1e-6)


def test_measles_doubles_its_period(own):
    model = own.SEIR(contact=mj.Seasonal(1250, 200, 1))
    yearly = mj.periodic_orbit(model)
    assert yearly.verdict == "unstable" and yearly.multipliers[0].real < -1
    assert yearly.exponents[1] == pytest.approx(-0.02)  # The whole population's.
    assert mj.periodic_orbit(model, [0.068, 4.7e-4, 2.6e-4, 0.931], period=2).stable


def test_stable_and_unstable_limit_cycles(own):
    for guess, square in ((None, 0.8), ([0.44, 0], 0.2)):
        orbit = mj.periodic_orbit(own.Rings(), guess)
        assert (np.sum(np.square(orbit.state)), orbit.period) == pytest.approx((square, 2 * np.pi))
        radial = np.asarray(orbit.exponents)[~np.asarray(orbit.neutral)]
        assert radial == pytest.approx([2 * square - 4 * square**2])
        assert orbit.stable == (guess is None)
    with pytest.raises(mj.MosquitoJaxError, match="does not keep cycling"):
        mj.periodic_orbit(own.Rings(growth=-0.3))


def test_no_convergence_is_an_error():
    with pytest.raises(mj.MosquitoJaxError, match="No periodic orbit"):
        mj.periodic_orbit(A.replace({"crowding_in": 0, "crowding_out": 0}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"guess": [1, 2]}, "a value for each"),
        ({"guess": -1}, "0 or more"),
        ({"guess": {"adult": 1}}, "adults"),
        ({"period": 0}, "above 0"),
        ({"period": 40}, "do not repeat"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        mj.periodic_orbit(A, **options)


def test_a_wrong_period_gives_no_number_in_a_batch(own):
    def answers(period):
        model = own.Clocked(births=0.06, death=0.03)
        return mj.reproduction_number(model, period=period), mj.floquet(model, 0, period=period)

    numbers, orbits = jax.vmap(answers)(np.array([365.0, 300.0]))
    assert numbers[0] == pytest.approx(2) and np.isnan(numbers[1])
    assert orbits.status.tolist() == [Status.OK, Status.NO_PERIOD]


def test_new_values_of_any_array_type_compile_no_new_orbit(compilations):
    mj.periodic_orbit(A)
    changed = with_fields(A, {"adult_death": jax.device_put(np.asarray(0.3))})
    compilations.clear()
    assert np.asarray(mj.periodic_orbit(changed).state)[-1] > 33
    assert compilations == []
