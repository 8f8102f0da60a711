"""`IndoorOutdoor` as a SciPy user would write it, for the benchmarks of fitting."""

import math

import numpy as np
from scipy.integrate import odeint

_START = [21.0, 43.0, 24.0, 37.0, 8.0]


def _rates(x, t, amplitude, share):
    eggs_in, eggs_out, larvae_in, larvae_out, adults = x.tolist()
    laid = (3 + amplitude * math.cos(math.tau * t / 37)) * adults
    return [
        share * laid - 0.32 * eggs_in,
        (1 - share) * laid - 0.21 * eggs_out,
        0.3 * eggs_in - (0.004 * larvae_in + 0.1) * larvae_in,
        0.2 * eggs_out - (0.0026 * larvae_out + 0.06) * larvae_out,
        0.08 * larvae_in + 0.05 * larvae_out - 0.4 * adults,
    ]


def scipy_total(parameters, days):
    """The total at `days`, for an egg-laying amplitude and an indoor share, by `odeint` at 1e-8."""
    arguments = tuple(np.asarray(parameters).tolist())
    return odeint(_rates, _START, days, arguments, rtol=1e-8, atol=1e-8).sum(axis=1)
