"""Local linearisation: each step solves the linearised equation exactly."""

import equinox as eqx
import jax
import jax.numpy as jnp
from diffrax import ODETerm
from jax.scipy.linalg import expm
from jaxtyping import Array

from mosquitojax.core.types import Time, VectorField
from mosquitojax.solvers.one_step import OneStepSolver, StepEnds, positive


class LocalLinearization(OneStepSolver):
    """Equation (19) of Wijaya, Götz and Soewono (2016), with a Padé exponential.

    It is exact for linear equations and stable for stiff ones.

    Args:
        step: The longest step, in the model's time unit.
        time_term: Whether to include ∂f/∂t. With it the method is of second order. Without it,
            as printed in the paper, it is of first order on a forced model.
    """

    time_term: bool = eqx.field(static=True)

    def __init__(self, step: float, *, time_term: bool = True) -> None:
        self.step_size = positive(step, "step")
        self.time_term = time_term

    def order(self, terms: ODETerm) -> int:
        return 2 if self.time_term else 1

    def advance(self, field: VectorField, t0: Time, t1: Time, y0: Array) -> StepEnds:
        size, slope = y0.size, field(t0, y0)
        drift, jacobian = jax.jacfwd(field, argnums=(0, 1))(jnp.asarray(t0, y0.dtype), y0)
        if not self.time_term:
            drift = jnp.zeros_like(drift)
        # The exponential of an augmented matrix needs no inverse, so the Jacobian may be
        # singular. Its extra columns are scaled down to keep the number of squarings small.
        scale = jax.lax.stop_gradient(1 + jnp.max(jnp.abs(slope)) + jnp.max(jnp.abs(drift)))
        top = jnp.column_stack([jacobian, drift / scale, slope / scale])
        clock = jnp.zeros((2, size + 2), y0.dtype).at[0, -1].set(1)
        change = scale * expm((t1 - t0) * jnp.vstack([top, clock]), max_squarings=32)[:size, -1]
        return y0 + change, slope, slope + jacobian @ change + (t1 - t0) * drift
