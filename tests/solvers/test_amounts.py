"""Amounts keep their relative accuracy however small they get, and may not go negative."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mosquitojax as mj

DAYS = np.arange(15001.0)


class Births(mj.Model):
    states = {"susceptible": 99.0, "infectious": 1.0, "recovered": 0.0}
    turnover: mj.Parameter = mj.parameter(1 / 25550)

    def rates(self, t, x, u):
        new = 0.5 * x.susceptible * x.infectious / 100
        return [
            self.turnover * (100 - x.susceptible) - new,
            new - (0.1 + self.turnover) * x.infectious,
            0.1 * x.infectious - self.turnover * x.recovered,
        ]


def in_logs(turnover):
    def field(t, y):
        new = 0.005 * y[0]
        return [turnover * (100 - y[0]) - new * np.exp(y[1]), new - 0.1 - turnover]

    options = {"t_eval": DAYS, "rtol": 1e-11, "atol": 1e-11, "max_step": 50}
    return solve_ivp(field, (0, DAYS[-1]), [99, 0], "DOP853", **options).y[1]


@pytest.mark.parametrize(
    "solver",
    [pytest.param(None, marks=pytest.mark.quick), mj.solvers.Stiff()],
    ids=["default", "stiff"],
)
def test_the_epidemic_after_a_deep_trough_comes_on_time(solver):
    cases = np.asarray(mj.simulate(Births(), DAYS, solver=solver)["infectious"])
    assert cases.min() == pytest.approx(1.9e-111, rel=0.05, abs=0)
    assert 1000 + cases[1000:].argmax() == 11529
    assert cases[1000:].max() == pytest.approx(4.5246, abs=1e-4)


@pytest.mark.quick
@pytest.mark.parametrize("seed", range(4))
def test_troughs_of_random_depths_agree_with_scipy_in_logs(seed):
    turnover = 1 / np.random.default_rng(seed).uniform(3000, 55000)
    cases = mj.simulate(Births(turnover), DAYS)["infectious"]
    np.testing.assert_allclose(np.log(cases), in_logs(turnover), atol=1e-3)


def test_a_long_chain_that_starts_empty_is_solved():
    class Chain(mj.Model):
        states = {f"stage_{i}": float(i == 0) for i in range(10)}

        def rates(self, t, x, u):
            return [(x[i - 1] if i else 0) - x[i] for i in range(10)]

    last = mj.simulate(Chain(), [9.0, 200.0])["stage_9"]
    np.testing.assert_allclose(last, np.array([9.0, 200]) ** 9 * np.exp([-9, -200]) / 362880, 1e-5)


def test_an_amount_that_is_all_rounding_error_does_not_stop_the_solve():
    class Leak(mj.Model):
        states = {"one": 700.1, "other": 299.9, "lost": 0.0}

        def rates(self, t, x, u):
            return [-0.01 * x.one, 0.01 * x.one, 1000 - x.one - x.other]

    run = mj.simulate(Leak(), [300.0])
    assert run["one"][0] == pytest.approx(700.1 * np.exp(-3))
    assert abs(run["lost"][0]) < 1e-12 * 1000 * 300  # Twelve digits of the total, for each day.


@pytest.mark.quick
def test_an_amount_below_zero_is_named_unless_it_may_be_negative():
    class Trapped(mj.Model):
        states = {"adults": 10.0}

        def rates(self, t, x, u):
            return [-5.0]

    class Signed(Trapped):
        non_negative = False

    with pytest.warns(mj.MosquitoJaxWarning, match="adults is an amount, but it is -40 at day 10"):
        mj.simulate(Trapped(), [0, 10.0])
    assert mj.simulate(Signed(), [0, 10.0])["adults"][-1] == pytest.approx(-40)


def test_a_first_step_that_overflows_is_taken_again():
    class Crowded(mj.Model):
        states = {"adults": 2.0}

        def rates(self, t, x, u):
            return [-(x.adults**5)]

    assert mj.simulate(Crowded(), [1e6])["adults"][0] == pytest.approx((4e6 + 1 / 16) ** -0.25)


class Brief(mj.Model):
    """Its trough is near exp(-1250), and by symmetry it is back at 1 on day 100."""

    states = {"infectious": 1.0}

    def rates(self, t, x, u):
        return [(t - 50) * x.infectious]


@pytest.mark.parametrize("solver", [None, mj.solvers.Stiff()], ids=["default", "stiff"])
def test_a_trough_too_deep_for_a_float_is_warned_of(solver):
    with pytest.warns(mj.MosquitoJaxWarning, match="infectious is below 1e-290"):
        mj.simulate(Brief(), np.arange(86.0), solver=solver)


def test_dying_out_for_good_is_no_lost_trough():
    class Dying(mj.Model):
        states = {"adults": 1.0}

        def rates(self, t, x, u):
            return [(2 * jnp.sin(t) - 1) * x.adults]

    assert abs(mj.simulate(Dying(), np.arange(1000.0))["adults"][-1]) < 1e-290


def test_a_start_at_zero_over_zero_is_named_and_the_advice_works():
    class Mating(mj.Model):
        states = {"males": 0.0, "sterile": 0.0, "mated": 0.0}
        guard: mj.Parameter = mj.parameter(0.0)

        def rates(self, t, x, u):
            return [1.0, 3.0, x.males / (x.males + x.sterile + self.guard)]

    with pytest.raises(mj.MosquitoJaxError, match=r"rate of mated is undefined.*n \+ 1e-30"):
        mj.simulate(Mating(), [8])
    assert mj.simulate(Mating(1e-30), [8])["mated"][0] == pytest.approx(2, rel=1e-6)
