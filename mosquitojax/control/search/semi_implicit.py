"""The finite-difference step of Lashari, Hattaf, Zaman and Li, for any vector field."""

import diffrax
import jax
from jaxtyping import Array

from mosquitojax.core.types import StateVector, Time, VectorField
from mosquitojax.solvers.one_step import OneStepSolver, StepEnds, positive

_NEWTON_STEPS = 3


class SemiImplicit(OneStepSolver):
    """Each state in turn takes an Euler step that is implicit in itself alone. It is first order.

    The states before it are already at their new values. The paper solves each of these scalar
    equations by a formula; Newton's method does that for any model.
    """

    def __init__(self, step: float) -> None:
        self.step_size = positive(step, "step")

    def order(self, terms: diffrax.AbstractTerm) -> int:
        return 1

    def advance(self, field: VectorField, t0: Time, t1: Time, y0: StateVector) -> StepEnds:
        h, places = t1 - t0, jax.numpy.arange(y0.size)

        def improve(count: Array, y: StateVector) -> StateVector:
            own = (places == count // _NEWTON_STEPS).astype(y.dtype)
            rate, slope = jax.jvp(lambda y: field(t1, y), (y,), (own,))
            return y - own * (y - y0 - h * rate) / (1 - h * own * slope)

        y1 = jax.lax.fori_loop(0, _NEWTON_STEPS * y0.size, improve, y0)
        return y1, (y1 - y0) / h, (y1 - y0) / h
