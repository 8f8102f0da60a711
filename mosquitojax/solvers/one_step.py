"""What the package's fixed-step Diffrax solvers share."""

import abc
from typing import Any, ClassVar, TypeAlias

import diffrax
import jax
import jax.numpy as jnp
from diffrax import ODETerm
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, PyTree

from mosquitojax.core.arrays import as_floats, is_traced
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.types import FloatArray, Scalar, StateVector, Time, VectorField

StepEnds: TypeAlias = tuple[StateVector, StateVector, StateVector]
Step: TypeAlias = tuple[Array, Array | None, dict[str, PyTree], PyTree, Any]
"""The new state, its error, the dense output, the solver's memory, and the outcome."""


def positive(value: Scalar, name: str) -> FloatArray:
    """A step or a tolerance as an array, refused unless it is above 0."""
    number = as_floats(value, name)
    if not is_traced(number) and not (number.ndim == 0 and 0 < number < float("inf")):
        raise MosquitoJaxError(f"{name} must be a number above 0; got {value!r}.")
    return number


class OneStepSolver(diffrax.AbstractSolver):
    """A Diffrax solver with no memory between steps, which carries its own step size.

    Dense output is the cubic through both ends and their slopes, good to fourth order.
    """

    term_structure: ClassVar[Any] = ODETerm
    interpolation_cls: ClassVar[Any] = diffrax.ThirdOrderHermitePolynomialInterpolation

    step_size: FloatArray

    @abc.abstractmethod
    def advance(self, field: VectorField, t0: Time, t1: Time, y0: Array) -> StepEnds:
        """For a vector `y0`: the state at `t1` (NaN on failure), and the slopes at both ends."""

    def init(self, terms: ODETerm, t0: Time, t1: Time, y0: Array, args: PyTree) -> None:
        return None

    def func(self, terms: ODETerm, t0: Time, y0: Array, args: PyTree) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: ODETerm,
        t0: Time,
        t1: Time,
        y0: Array,
        args: PyTree,
        solver_state: None,
        made_jump: Bool[ArrayLike, ""],
    ) -> Step:
        vector, unravel = ravel_pytree(y0)
        # Diffrax runs time backwards by giving the step a negative length.
        direction = jnp.where(terms.contr(t0, t1) * (t1 - t0) < 0, -1, 1).astype(vector.dtype)

        def field(t: Time, y: StateVector) -> Array:
            return direction * ravel_pytree(terms.vf(t, unravel(y), args))[0]

        y1, first_slope, last_slope = self.advance(field, t0, t1, vector)
        y1, k0, k1 = jax.tree.map(unravel, (y1, (t1 - t0) * first_slope, (t1 - t0) * last_slope))
        dense = {"y0": y0, "y1": y1, "k0": k0, "k1": k1}
        return y1, None, dense, None, diffrax.RESULTS.successful
