"""`IndoorOutdoor` as a SciPy user would write it, for the benchmarks of fitting."""

import math

import numpy as np
from scipy.integrate import odeint

_START = [21.0, 43.0, 24.0, 37.0, 8.0]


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
    return odeint(rates, _START, days, arguments, rtol=1e-8, atol=1e-8).sum(axis=1)
