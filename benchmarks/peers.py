"""`IndoorOutdoor` as a SciPy user would write it, and the methods that any peer's solves serve."""

import functools
import math

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares

START = [21.0, 43.0, 24.0, 37.0, 8.0]
# The amplitude, the indoor share, adult death, the larvicide, and a factor on all egg laying.
DEFAULTS = [2.0, 0.4, 0.4, 0.0, 1.0]
_LINEAR = np.array(
    [
        [-0.32, 0, 0, 0, 0],
        [0, -0.21, 0, 0, 0],
        [0.3, 0, -0.1, 0, 0],
        [0, 0.2, 0, -0.06, 0],
        [0, 0, 0.08, 0.05, -0.4],
    ]
)


def tuned_rates(x, t, amplitude, share):
    """The rates in plain Python floats, which is the quickest without a compiler."""
    eggs_in, eggs_out, larvae_in, larvae_out, adults = x.tolist()
    laid = (3 + amplitude * math.cos(math.tau * t / 37)) * adults
    return [
        share * laid - 0.32 * eggs_in,
        (1 - share) * laid - 0.21 * eggs_out,
        0.3 * eggs_in - (0.004 * larvae_in + 0.1) * larvae_in,
        0.2 * eggs_out - (0.0026 * larvae_out + 0.06) * larvae_out,
        0.08 * larvae_in + 0.05 * larvae_out - 0.4 * adults,
    ]


def usual_rates(x, t, amplitude, share):
    """The same on NumPy's numbers, as such a function is usually written."""
    eggs_in, eggs_out, larvae_in, larvae_out, adults = x
    laid = (3 + amplitude * np.cos(2 * np.pi * t / 37)) * adults
    return [
        share * laid - (0.3 + 0.02) * eggs_in,
        (1 - share) * laid - (0.2 + 0.01) * eggs_out,
        0.3 * eggs_in - 0.004 * larvae_in**2 - (0.08 + 0.02) * larvae_in,
        0.2 * eggs_out - 0.0026 * larvae_out**2 - (0.05 + 0.01) * larvae_out,
        0.08 * larvae_in + 0.05 * larvae_out - 0.4 * adults,
    ]


def scipy_total(parameters, days, rates=tuned_rates):
    """The total at `days`, for an egg-laying amplitude and an indoor share, by `odeint` at 1e-8."""
    arguments = tuple(np.asarray(parameters).tolist())
    return odeint(rates, START, days, arguments, rtol=1e-8, atol=1e-8).sum(axis=1)


def rates(x, wave, amplitude, share, death, larvicide, factor):
    """The rates with more of their parameters, on floats or on symbols."""
    eggs_in, eggs_out, larvae_in, larvae_out, adults = x
    laid = factor * (3 + amplitude * wave) * adults
    return [
        share * laid - (0.32 + 0.04 * larvicide) * eggs_in,
        (1 - share) * laid - 0.21 * eggs_out,
        0.3 * eggs_in - (0.004 * larvae_in + 0.1 + larvicide) * larvae_in,
        0.2 * eggs_out - (0.0026 * larvae_out + 0.06) * larvae_out,
        0.08 * larvae_in + 0.05 * larvae_out - death * adults,
    ]


def variational(t, joined, values=DEFAULTS):
    """The model and its variational equations, with the Jacobian written by hand."""
    amplitude, share, death, _, factor = values
    state, matrix = joined[:5], _LINEAR.copy()
    laying = factor * (3 + amplitude * math.cos(math.tau * t / 37))
    inside, outside = 0.004 * state[2], 0.0026 * state[3]
    matrix[0, 4], matrix[1, 4], matrix[4, 4] = share * laying, (1 - share) * laying, -death
    matrix[2, 2] -= inside
    matrix[3, 3] -= outside
    slopes = matrix @ state
    matrix[2, 2] -= inside
    matrix[3, 3] -= outside
    return np.concatenate([slopes, (matrix @ joined[5:].reshape(5, 5)).ravel()])


class SciPy:
    """The same solves as `taylor.Heyoka`, by `odeint`. Fits take finite differences."""

    totals = None

    def solve(self, values, times, state=START):
        values = np.asarray(values).tolist()

        def field(x, t):
            return rates(x.tolist(), math.cos(math.tau * t / 37), *values)

        return odeint(field, state, times, rtol=1e-8, atol=1e-8, mxstep=10**5)

    def period(self, values, state):
        options = {"tfirst": True, "rtol": 1e-9, "atol": 1e-12, "mxstep": 10**5}
        end = odeint(variational, np.append(state, np.eye(5)), [0, 37], (values,), **options)[-1]
        return end[:5], end[5:].reshape(5, 5)

    def sweep(self, amplitudes, shares, end):
        members = zip(amplitudes, shares, strict=True)
        return np.array([self.solve([*pair, *DEFAULTS[2:]], [0, end])[-1, 4] for pair in members])


def fit(peer, days, total, count=2, in_logs=False):
    """The first `count` values by least squares, with the peer's derivatives if it has any."""

    @functools.lru_cache(maxsize=1)
    def solved(*free):
        values = [*free, *DEFAULTS[count:]]
        if peer.totals is None:
            return peer.solve(values, days).sum(axis=1), None
        return peer.totals(values, days, count)

    def residuals(free):
        return np.log(solved(*free)[0] / total) if in_logs else solved(*free)[0] - total

    def jacobian(free):
        mean, slopes = solved(*free)
        return slopes / mean[:, None] if in_logs else slopes

    start, bounds = [1, 0.2, 0.4][:count], np.array([[0, 0, 0.1], [3, 1, 1]])[:, :count]
    return least_squares(residuals, start, jacobian if peer.totals else "2-point", bounds).x


def shoot(period_from, last_step=1e-8):
    """An orbit and its multipliers by Newton shooting. One plain period keeps it off zero."""
    state = period_from(START)[0]
    for _ in range(30):
        end, monodromy = period_from(state)
        step = np.linalg.solve(np.eye(5) - monodromy, end - state)
        state = state + step
        if np.max(np.abs(step / state)) < last_step:
            return state, np.sort(np.abs(np.linalg.eigvals(monodromy)))[::-1]
    return np.full(5, np.inf), np.full(5, np.inf)  # The solver's noise is above `last_step`.
