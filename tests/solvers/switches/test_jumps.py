"""Jumps in time and at levels of a state, against closed forms and SciPy solved piece by piece."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import mosquitojax as mj
from mosquitojax.solvers.jumps import jump_times, jumps_along, switches_on_state


class Sprayed(mj.Model):
    """Logistic growth with three pulses. `unit` is the length of the model's time unit in days."""

    states = {"adults": 500.0}
    starts: mj.Parameter = mj.parameter()
    widths: mj.Parameter = mj.parameter()
    unit: mj.Parameter = mj.parameter(1.0)

    def rates(self, t, x, u):
        kill = jnp.sum(jnp.where((t >= self.starts) & (t < self.starts + self.widths), 1.0, 0.0))
        return [self.unit * (0.05 * (1 - x.adults / 1000) - kill) * x.adults]


def piece_by_piece(starts, widths, end):
    adults, cuts = 500.0, np.unique(np.clip([0, *starts, *(starts + widths), end], 0, end))
    for first, last in itertools.pairwise(cuts):
        kill = np.sum((starts <= first) & (first < starts + widths))
        field = lambda t, y, kill=kill: (0.05 * (1 - y / 1000) - kill) * y  # noqa: E731
        adults = solve_ivp(field, (first, last), [adults], "DOP853", rtol=1e-12).y[0, -1]
    return adults


@pytest.mark.quick
def test_a_two_day_spraying_happens():
    model = Sprayed(starts=np.array([100.0, 300, 400]), widths=np.full(3, 2.0))
    assert mj.simulate(model, [102, 199])["adults"][0] == pytest.approx(142.24, abs=0.005)


@pytest.mark.quick
@pytest.mark.parametrize("seed", range(12))
def test_random_pulses_in_random_units_agree_with_scipy(seed):
    random = np.random.default_rng(seed)
    starts, widths = random.uniform(0, 400, 3), 10 ** random.uniform(-3, 0.7, 3)
    unit, end = 10 ** random.uniform(-5, 4), max(starts + widths) + 1
    model = Sprayed(unit=unit, starts=starts / unit, widths=widths / unit)
    got = mj.simulate(model, [end / unit / 2, end / unit])["adults"][-1]
    assert got == pytest.approx(piece_by_piece(starts, widths, end), rel=1e-6)


@pytest.mark.parametrize("solver", [mj.solvers.RK4(0.3), mj.solvers.Stiff()], ids=["rk4", "stiff"])
def test_other_solvers_stop_at_the_jumps_too(solver):
    starts, widths = np.array([100.05, 150.0, 150.0]), np.array([0.01, 0.1, 1.0])
    got = mj.simulate(Sprayed(starts=starts, widths=widths), [160], solver=solver)["adults"][0]
    assert got == pytest.approx(piece_by_piece(starts, widths, 160), rel=1e-4)


def in_a_loop(t, day, width):
    add = lambda total, start: (total + ((t > start) & (t < start + width / 2)), None)  # noqa: E731
    return jax.lax.scan(add, 0.0, day + jnp.array([0.0, 50.0]))[0]


# Each has the area `width` before time 1000, and its centre moves with `day`.
PULSES = {
    "absolute value": lambda t, day, width: jnp.abs(t - day) < width / 2,
    "square": lambda t, day, width: (t - day) ** 2 < width**2 / 4,
    "product": lambda t, day, width: (t - day) * (t - day - width) < 0,
    "heaviside": lambda t, d, w: jnp.heaviside(t - d, 0.5) - jnp.heaviside(t - d - w, 0.5),
    "sign": lambda t, day, width: (jnp.sign(t - day) - jnp.sign(t - day - width)) / 2,
    "remainder": lambda t, day, width: (t - day) % 250 < width / 4,
    "floor": lambda t, d, w: jnp.floor(jnp.clip((t - d) / w, -1.5, 2.5)) == 0,
    "floor division": lambda t, d, w: jnp.clip(t - d, -1, 1) // w == 0,
    "cosine": lambda t, d, w: jnp.cos(np.pi * (t - d) / 250) > jnp.cos(np.pi * w / 1000),
    "table": lambda t, d, w: jnp.array([0.0, 1, 0])[jnp.searchsorted(jnp.stack([d, d + w]), t)],
    "branch": lambda t, d, w: jax.lax.cond(t > d, lambda: 1.0 * (t < d + w), lambda: 0.0),
    "loop": in_a_loop,
    "triangle": lambda t, day, width: jnp.maximum(0, 1 - jnp.abs(t - day) / width),
    "interpolation": lambda t, d, w: jnp.interp(t, jnp.stack([d - w, d, d + w]), jnp.eye(3)[1]),
    "bell": lambda t, day, width: jnp.exp(-np.pi * ((t - day) / width) ** 2),
    "smooth": lambda t, d, w: (jnp.tanh(9 * (t - d) / w) - jnp.tanh(9 * (t - d - w) / w)) / 2,
}


class Pulsed(mj.Model):
    """The area and the first moment of each way to write a pulse, each at a time of its own."""

    states = {f"{kind}_{i}": 1.0 for kind in ("area", "moment") for i in range(len(PULSES))}
    day: mj.Parameter = mj.parameter(100.0)
    width: mj.Parameter = mj.parameter(0.02)

    def rates(self, t, x, u):
        days = self.day + 7.3 * np.arange(len(PULSES))
        pulses = [1.0 * f(t, days[i], self.width) for i, f in enumerate(PULSES.values())]
        return [*pulses, *(t * pulse for pulse in pulses)]


@pytest.mark.quick  # It reads JAX's programs, which change between versions.
def test_every_way_to_write_a_pulse_is_solved_and_differentiated():
    def final(both):
        values = mj.simulate(Pulsed(*both), [1000.0], differentiate="forward").values[0] - 1
        return (values.reshape(2, -1),) * 2

    slopes, (areas, _) = jax.jacfwd(final, has_aux=True)(jnp.array([100.0, 0.02]))
    for i, name in enumerate(PULSES):
        assert areas[i] == pytest.approx(0.02, rel=1e-3), name
        assert slopes[0, i] == pytest.approx([0, 1], abs=1e-3), name
        assert slopes[1, i, 0] == pytest.approx(0.02, abs=0.02 if i >= 12 else 1e-6), name


class Step(mj.Forcing):
    day: mj.Parameter = mj.parameter(3.0)

    def __call__(self, t):
        return jnp.where(t < self.day, 0.4, 0.1)


class Growing(mj.Model):
    states = {"adults": 1.0}
    controls = {"spray": (0, 1)}
    growth: mj.Parameter = mj.parameter(Step())

    def rates(self, t, x, u):
        return [(self.growth - u.spray) * x.adults]


def grown(days, differentiate="any"):
    spray = lambda t: jnp.where(t >= days[1], 0.5, 0.0)  # noqa: E731
    run = mj.simulate(Growing(Step(days[0])), [5.0], spray, differentiate=differentiate)
    return run["adults"][0]


@pytest.mark.quick
@pytest.mark.parametrize("days", [(3.0, 2.0), (3.0, 3.0)], ids=["apart", "on the same day"])
def test_the_derivatives_by_the_days_of_a_forcing_and_a_control(days):
    value = np.exp(0.5 + 0.3 * days[0] - 0.5 * (5 - days[1]))
    assert jax.grad(grown)(jnp.array(days)) == pytest.approx(value * np.array([0.3, 0.5]), rel=1e-6)


def test_they_hold_in_reverse_mode_and_to_second_order():
    days, rates = jnp.array([3.0, 2.0]), np.array([0.3, 0.5])
    value = np.exp(0.5 + 0.9 - 1.5)
    assert jax.grad(grown)(days, "reverse") == pytest.approx(value * rates, rel=1e-6)
    second = jax.jacfwd(jax.jacfwd(lambda days: grown(days, "forward")))(days)
    np.testing.assert_allclose(second, value * np.outer(rates, rates), rtol=1e-5)


class Threshold(mj.Model):
    """Growth that is `slow` between `level` and `level + band`."""

    states = {"cases": 1.0}
    fast: mj.Parameter = mj.parameter(0.2)
    slow: mj.Parameter = mj.parameter(0.05, range=(-1, 1))
    level: mj.Parameter = mj.parameter(100.0)
    band: mj.Parameter = mj.parameter(1e9)

    def rates(self, t, x, u):
        inside = (x.cases >= self.level) & (x.cases < self.level + self.band)
        return [jnp.where(inside, self.slow, self.fast) * x.cases]


@pytest.mark.quick
def test_the_derivatives_across_a_level_of_a_state():
    def solved(p):
        return mj.simulate(Threshold(*p), [40.0])["cases"][0]

    def exact(p):
        return p[2] * jnp.exp(p[1] * (40 - jnp.log(p[2]) / p[0]))

    at = jnp.array([0.2, 0.05, 100.0])
    np.testing.assert_allclose(jax.grad(solved)(at), jax.grad(exact)(at), rtol=1e-5)
    assert jax.grad(solved)(at)[0] == pytest.approx(1345.07, abs=0.01)


def test_a_narrow_band_of_a_state_is_not_stepped_over():
    lost = np.log(1.0001) * (0.2 / 1e-4 - 1)
    got = mj.simulate(Threshold(slow=1e-4, band=0.01), [40.0])["cases"][0]
    assert got == pytest.approx(np.exp(8 - lost), rel=1e-4)


@pytest.mark.quick
def test_chattering_is_called_chattering():
    with pytest.raises(mj.MosquitoJaxError, match=r"chattering.*sigmoid") as caught:
        mj.simulate(Threshold(slow=-0.3), [40.0])
    assert "stiff" not in str(caught.value).lower()


def test_the_smooth_switch_that_is_advised_holds_the_state_at_the_level():
    class Smooth(Threshold):
        def rates(self, t, x, u):
            share = jax.nn.sigmoid((x.cases - self.level) / 1.0)
            return [(self.fast + (self.slow - self.fast) * share) * x.cases]

    assert mj.simulate(Smooth(slow=-0.3), [40.0])["cases"][0] == pytest.approx(100, rel=0.01)


class Guarded(mj.Model):
    states = {"signal": -1.0, "total": 0.0}
    non_negative = False
    speed: mj.Parameter = mj.parameter(2.0)

    def rates(self, t, x, u):
        return [self.speed, jnp.where(x.signal > 0, x.signal, 0)]


def test_a_continuous_guard_raises_no_alarm_and_keeps_its_derivative():
    slope = jax.grad(lambda speed: mj.simulate(Guarded(speed), [3.0])["total"][0])(2.0)
    assert slope == pytest.approx(4.5 - 1 / 8, rel=1e-6)  # Of (3 v − 1)² / 2v.
    times = np.linspace(0, 40, 9)
    assert switches_on_state(Guarded()) and not switches_on_state(Growing())
    assert not jumps_along(Guarded(), times, np.column_stack([2 * times - 1, 0 * times]))
    assert jumps_along(Threshold(), times, np.exp(0.2 * times)[:, None])


def test_a_removal_that_stops_at_zero_is_no_negative_amount():
    class Trapped(mj.Model):
        states = {"adults": 5000.0}

        def rates(self, t, x, u):
            return [jnp.where(x.adults > 0, -5.0, 0.0)]

    assert mj.simulate(Trapped(), [500, 3000])["adults"] == pytest.approx([2500, 0], abs=1e-5)


def test_the_jumps_are_listed_for_other_grids():
    model = Sprayed(starts=np.array([10.0, 30, 400]), widths=np.array([2.0, 0.5, 1]))
    assert jump_times(model, 10, 100) == pytest.approx([12, 30, 30.5])
    assert jump_times(mj.models.IndoorOutdoor(), 0, 100).size == 0


def test_an_event_of_no_length_is_named():
    class Instant(mj.Model):
        states = {"adults": 1.0}

        def rates(self, t, x, u):
            return [jnp.where(t == 3, 100.0, 0.0)]

    with pytest.warns(mj.MosquitoJaxWarning, match="equals a time"):
        jax.eval_shape(lambda: mj.simulate(Instant(), [5.0]))


class Seasons(mj.Model):
    """A linear population that breeds for the first `length` days of every 100."""

    states = {"adults": 1.0}
    reproducing = ("adults",)
    length: mj.Parameter = mj.parameter(50.0)

    def new_terms(self, t, x, u):
        return {"adults": jnp.where(t % 100 < self.length, 0.3, 0.0) * x.adults}

    def rates(self, t, x, u):
        return [self.new_terms(t, x, u)["adults"] - 0.1 * x.adults]


def test_the_reproduction_number_follows_the_length_of_a_season():
    found = mj.elasticities(Seasons(), period=100)
    assert found.reproduction_number == pytest.approx(1.5) and found["length"] == pytest.approx(1)


def test_a_multiplier_allows_for_a_level_that_the_orbit_crosses():
    class Sprays(mj.Model):
        states = {"adults": 10.0}
        arrivals: mj.Parameter = mj.parameter(mj.Seasonal(10, 9, 5))

        def rates(self, t, x, u):
            return [self.arrivals - jnp.where(x.adults > 20, 0.55, 0.45) * x.adults]

    orbit = mj.periodic_orbit(Sprays())
    ends = [
        mj.simulate(Sprays(initial={"adults": orbit["adults"] + nudge}), [5.0])["adults"][0]
        for nudge in (-0.01, 0.01)
    ]
    assert orbit.multipliers[0].real == pytest.approx(float(ends[1] - ends[0]) / 0.02, rel=1e-3)


SMOOTH_PULSES = {
    "hill": (lambda t: 1 / (1 + (t - 200) ** 20), (np.pi / 10) / np.sin(np.pi / 20)),
    "power of two": (lambda t: 2.0 ** -((t - 200) ** 2), np.sqrt(np.pi / np.log(2))),
    "secant": (lambda t: 1 / jnp.cosh(t - 200) ** 2, 2),
    "cosine": (lambda t: jnp.cos(np.pi * (t - 200) / 365) ** 20000, 365 / np.sqrt(np.pi * 1e4)),
}


@pytest.mark.parametrize("name", SMOOTH_PULSES)
def test_a_steep_smooth_pulse_is_not_stepped_over(name):
    pulse, area = SMOOTH_PULSES[name]

    class Steep(mj.Model):
        states = {"adults": 1.0}

        def rates(self, t, x, u):
            return [-pulse(t) * x.adults]

    assert -np.log(mj.simulate(Steep(), [365])["adults"][0]) == pytest.approx(area, rel=1e-4)


WINDOWS = {
    "degree-days": (lambda t, x: jnp.abs(x.warmth - 2010) < 10, 2),
    "a peak": (lambda t, x: x.arc > 9999, 2),
    "a state in season": (
        lambda t, x: x.still * (1 + 0.5 * jnp.cos(2 * np.pi * (t - 200) / 365)) > 1490,
        365 * np.arccos(0.98) / np.pi,
    ),
}


@pytest.mark.parametrize("name", WINDOWS)
def test_a_switch_that_a_state_turns_on_and_off_again_is_not_stepped_over(name):
    inside, days = WINDOWS[name]

    class Window(mj.Model):
        states = {"warmth": 0.0, "arc": 0.0, "still": 1000.0, "days": 0.0}
        non_negative = False

        def rates(self, t, x, u):
            return [10.0, 200 - 2 * t, 0.0, jnp.where(inside(t, x), 1.0, 0.0)]

    assert mj.simulate(Window(), [365])["days"][0] == pytest.approx(days, rel=1e-3)


def test_a_change_point_is_fitted_with_the_stiff_solver():
    class Change(mj.Model):
        states = {"adults": 1.0}
        day: mj.Parameter = mj.parameter(10.5)

        def rates(self, t, x, u):
            return [-jnp.where(t > self.day, 0.1, 0) * x.adults]

    days = np.arange(0.0, 31, 2)
    data = pd.Series(np.exp(-0.1 * np.maximum(days - 11, 0)) + 1e-4 * (-1) ** (days / 2), days)
    fit = mj.fit(Change(), data, free={"day": (5, 20)}, solver=mj.solvers.Stiff(), starts=1)
    assert fit.params["day"] == pytest.approx(11, abs=0.01)
