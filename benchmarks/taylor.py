"""`IndoorOutdoor` in heyoka, which compiles a Taylor method for each system of equations.

Parameters are data, so one integrator serves many questions, as a careful user would have it.
"""

import functools
import math

import heyoka as hy
import numpy as np
from peers import DEFAULTS, START, rates

# Its cache on disk would spare a cold run what it is meant to measure.
hy.llvm_state.set_diskcache_enabled(False)


def _system():
    x = hy.make_vars("eggs_in", "eggs_out", "larvae_in", "larvae_out", "adults")
    values = [hy.par[index] for index in range(len(DEFAULTS))]
    return list(zip(x, rates(x, hy.cos(math.tau / 37 * hy.time), *values), strict=True))


@functools.cache
def _integrator(by, tolerance, compact):
    system = _system()
    if by:
        wanted = hy.var_args.vars if by == "states" else [hy.par[index] for index in by]
        system = hy.var_ode_sys(system, wanted)
    integrator = hy.taylor_adaptive(
        system, START, pars=DEFAULTS, tol=tolerance, compact_mode=compact
    )
    return integrator, integrator.state.copy()


class Heyoka:
    """The peer's three kinds of solve. `compact` compiles sooner, and runs more slowly."""

    def __init__(self, tolerance=1e-8, compact=False):
        self.options = tolerance, compact

    def _at_start(self, by, values, state, time=0.0):
        integrator, fresh = _integrator(by, *self.options)
        integrator.time, integrator.pars[:], integrator.state[:] = time, values, fresh
        integrator.state[:5] = state
        return integrator

    def solve(self, values, times, state=START):
        return self._at_start((), values, state, times[0]).propagate_grid(times)[-1]

    def totals(self, values, times, count):
        """The totals, and their derivatives by the first `count` values."""
        rows = self._at_start(tuple(range(count)), values, START).propagate_grid(times)[-1]
        return rows[:, :5] @ np.ones(5), np.ones(5) @ rows[:, 5:].reshape(len(rows), 5, count)

    def period(self, values, state):
        """The state after one period, and the monodromy matrix."""
        integrator = self._at_start("states", values, state)
        integrator.propagate_until(37.0)
        return integrator.state[:5].copy(), integrator.state[5:].reshape(5, 5).copy()

    def sweep(self, amplitudes, shares, end):
        return batch_sweep(self.options[0])(amplitudes, shares, end)


@functools.cache
def batch_sweep(tolerance, lanes=None):
    """A function that gives the adults at the end of each member, on one core."""
    lanes = lanes or hy.recommended_simd_size()
    start, values = (np.tile(np.c_[row], lanes) for row in (START, DEFAULTS))
    integrator = hy.taylor_adaptive_batch(_system(), start, pars=values, tol=tolerance)

    def run(amplitudes, shares, end):
        blocks = np.stack([amplitudes, shares]).reshape(2, -1, lanes)
        adults = np.empty(blocks.shape[1:])
        for index in range(len(adults)):
            integrator.set_time(0.0)
            integrator.state[:], integrator.pars[:2] = start, blocks[:, index]
            integrator.propagate_until(end)
            adults[index] = integrator.state[4]
        return adults.ravel()

    return run
