"""Where a constant vector field comes to rest, found in a few dozen ever longer steps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from mosquitojax.analysis.numerics.derivatives import linearise
from mosquitojax.analysis.numerics.matrices import fastest_rate, solve_with_sign, within_reach
from mosquitojax.analysis.numerics.types import ConstantField, Flag, Matrix, Vector
from mosquitojax.core.types import Scalar

_MOST_STEPS = 600
_STEP_ERROR = 0.1
_AT_REST = 1e-13


class _Iterate(NamedTuple):
    state: Vector
    jacobian: Matrix
    peak: Vector
    step: Scalar
    iteration: Array | int
    done: Flag


def settle(field: ConstantField, start: Vector, non_negative: bool) -> tuple[Vector, Matrix, Flag]:
    """The equilibrium that the solution from `start` tends to, its Jacobian, and if it was found.

    Linearly implicit Euler steps follow the solution roughly and turn into Newton's method as
    they grow (pseudo-transient continuation). They keep conserved totals and do not mind stiffness.
    """
    identity = jnp.eye(len(start))

    def attempt(now: _Iterate) -> _Iterate:
        rates, jacobian = linearise(lambda _, state: field(state), 0.0, now.state, identity)
        resting = jnp.all(jnp.abs(rates) <= _AT_REST * (jnp.abs(jacobian) @ now.peak))
        # A state that is absent stays so, even if it could invade.
        moving = within_reach(jacobian, (now.state != 0) | (rates != 0))
        active = jnp.where(moving[:, None] & moving[None, :], jacobian, 0)
        step = jnp.where(now.iteration == 0, 0.1 / (fastest_rate(jacobian) + 1e-6), now.step)
        system = identity / step - active
        # A negative determinant means that the step would run against a growing mode.
        change, follows_growth = solve_with_sign(system, rates)
        state = jnp.where(moving, now.state + change, now.state)
        peak = jnp.maximum(now.peak, jnp.abs(state))
        error = jnp.max(jnp.abs(jnp.linalg.solve(system, field(state) - rates)) / (2 * peak))
        allowed = follows_growth & (error < _STEP_ERROR) & jnp.all(jnp.isfinite(state))
        if non_negative:
            allowed &= jnp.all(state >= -1e-3 * now.state - _AT_REST * peak)
            state = jnp.abs(state)
        growth = jnp.clip(0.8 * jnp.sqrt(_STEP_ERROR / error), 1, 4)
        step = jnp.minimum(step * jnp.where(allowed, growth, 0.4), 1e13 / fastest_rate(jacobian))
        taken = allowed & ~resting
        state, peak = jnp.where(taken, state, now.state), jnp.where(taken, peak, now.peak)
        return _Iterate(state, jacobian, peak, step, now.iteration + 1, resting)

    smallest = jnp.min(jnp.abs(start), where=start != 0, initial=1.0)
    first = _Iterate(start, identity, jnp.maximum(jnp.abs(start), 1e-3 * smallest), 0.0, 0, False)
    last = jax.lax.while_loop(lambda now: ~now.done & (now.iteration < _MOST_STEPS), attempt, first)
    state = jnp.where(jnp.abs(last.state) < 100 * _AT_REST * last.peak, 0, last.state)
    return state, last.jacobian, last.done
