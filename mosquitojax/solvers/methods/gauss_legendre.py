"""The implicit two-stage Gauss-Legendre method."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import optimistix
from diffrax import ODETerm
from jaxtyping import Array, Float

from mosquitojax.core.types import Time, VectorField
from mosquitojax.solvers.one_step import OneStepSolver, StepEnds, positive

_OFFSET = math.sqrt(3) / 6
_NODES = np.array([0.5 - _OFFSET, 0.5 + _OFFSET])
_WEIGHTS = np.array([[0.25, 0.25 - _OFFSET], [0.25 + _OFFSET, 0.25]])


class GaussLegendre(OneStepSolver):
    """Implicit Gauss-Legendre of order 4, as in Wijaya, Aldila and Schäfer. It is A-stable.

    Args:
        step: The longest step, in the model's time unit.
    """

    def __init__(self, step: float) -> None:
        self.step_size = positive(step, "step")

    def order(self, terms: ODETerm) -> int:
        return 4

    def advance(self, field: VectorField, t0: Time, t1: Time, y0: Array) -> StepEnds:
        h, slope = t1 - t0, field(t0, y0)
        nodes, weights = _NODES.astype(y0.dtype), _WEIGHTS.astype(y0.dtype)
        scale = jax.lax.stop_gradient(jnp.abs(y0) + jnp.abs(h * slope))
        scale = (scale + 1e-3 * jnp.max(scale) + jnp.finfo(y0.dtype).eps)[None]

        def mismatch(changes: Float[Array, "2 states"], _: None) -> Float[Array, "2 states"]:
            stages = y0[None] + weights @ (changes * scale)
            return changes - h * jax.vmap(field)(t0 + h * nodes, stages) / scale

        tolerance = float(jnp.finfo(y0.dtype).eps) ** 0.6
        root: optimistix.Solution = optimistix.root_find(
            mismatch,
            optimistix.Newton(rtol=tolerance, atol=tolerance),
            jnp.zeros((2, y0.size), y0.dtype),
            max_steps=30,
            throw=False,
        )
        solved = root.result == optimistix.RESULTS.successful
        y1 = jnp.where(solved, y0 + jnp.mean(root.value * scale, axis=0), jnp.nan)
        return y1, slope, field(t1, y1)
