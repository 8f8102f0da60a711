"""Explicit Runge-Kutta solvers with their stages written out.

Diffrax's own loop over their stages, which XLA cannot fuse. These are several times faster.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from diffrax import ODETerm
from jaxtyping import Array, ArrayLike, Bool, PyTree

from mosquitojax.core.types import Scalar, StateVector, Time
from mosquitojax.solvers.one_step import OneStepSolver, Step, positive

# The weights of Tsitouras' dense output halfway through a step.
_TO_THE_MIDDLE = np.array(
    [
        0.10741235230096871,
        0.01135625,
        0.39560903056045305,
        -0.34475214352593553,
        1.3161853649581645,
        -1.0170608542936508,
        0.031249999999999993,
    ]
)
_ROWS = np.zeros(0), *diffrax.Tsit5.tableau.a_lower
_STAGES = np.array([np.pad(row, (0, 6 - len(row))) for row in _ROWS])
_SHARES = np.append(0, diffrax.Tsit5.tableau.c)
Tree = TypeVar("Tree")


class RK4(OneStepSolver):
    """The classical fourth-order method at a fixed step: the fastest choice in a batch.

    Args:
        step: The longest step, in the model's time unit. Keep it below about 1 over the
            fastest rate.
    """

    def __init__(self, step: float) -> None:
        self.step_size = positive(step, "step")

    def order(self, terms: ODETerm) -> int:
        return 4

    def advance(
        self, field: Callable[[Any, Tree], Tree], t0: Time, t1: Time, y0: Tree
    ) -> tuple[Tree, Tree, Tree]:
        def moved(length: Scalar, slope: Tree) -> Tree:
            return jax.tree.map(lambda y, k: y + length * k, y0, slope)

        h = t1 - t0
        k1 = field(t0, y0)
        k2 = field(t0 + h / 2, moved(h / 2, k1))
        k3 = field(t0 + h / 2, moved(h / 2, k2))
        k4 = field(t1, moved(h, k3))
        total = jax.tree.map(lambda a, b, c, d: a + 2 * (b + c) + d, k1, k2, k3, k4)
        return moved(h / 6, total), k1, k4


class _Quartic(diffrax.AbstractLocalInterpolation):
    """Tsitouras' dense output, with its coefficients found once a step and not once a value."""

    t0: Any  # type: ignore[misc]
    t1: Any  # type: ignore[misc]
    y0: Array
    coefficients: tuple[StateVector, ...]

    def __init__(
        self, *, t0: Time, t1: Time, y0: Array, y1: Array, half: Array, k0: Array, k1: Array
    ) -> None:
        whole = y1 - y0
        self.t0, self.t1, self.y0 = t0, t1, y0
        self.coefficients = (
            k0,
            k1 - 4 * k0 - 5 * whole + 16 * half,
            5 * k0 - 3 * k1 + 14 * whole - 32 * half,
            2 * (k1 - k0) - 8 * whole + 16 * half,
        )

    def evaluate(self, t0: Time, t1: Time | None = None, left: bool = True) -> Array:
        if t1 is not None:
            return self.evaluate(t1) - self.evaluate(t0)
        length, (a, b, c, d) = self.t1 - self.t0, self.coefficients
        s = (t0 - self.t0) / jnp.where(length == 0, 1, length)
        return self.y0 + s * (a + s * (b + s * (c + s * d)))


class UnrolledTsit5(diffrax.AbstractAdaptiveSolver):
    """Tsitouras' 5(4) pair for an array state, with Diffrax's coefficients."""

    term_structure: ClassVar[Any] = ODETerm
    interpolation_cls: ClassVar[Any] = _Quartic

    def order(self, terms: ODETerm) -> int:
        return 5

    def init(self, terms: ODETerm, t0: Time, t1: Time, y0: Array, args: PyTree) -> Array:
        return terms.vf(t0, y0, args)

    def func(self, terms: ODETerm, t0: Time, y0: Array, args: PyTree) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: ODETerm,
        t0: Time,
        t1: Time,
        y0: Array,
        args: PyTree,
        solver_state: Array,
        made_jump: Bool[ArrayLike, ""],
    ) -> Step:
        tableau, h = diffrax.Tsit5.tableau, terms.contr(t0, t1)
        # The last slope of one step is the first of the next, except across a jump.
        slopes = [solver_state]
        if made_jump is not False:
            slopes = [jax.lax.cond(made_jump, lambda: terms.vf(t0, y0, args), lambda: solver_state)]
        for weights, share in zip(tableau.a_lower, tableau.c.tolist(), strict=True):
            y1 = y0 + h * _weighted(weights, slopes)
            slopes.append(terms.vf(t1 if share == 1 else t0 + share * (t1 - t0), y1, args))
        return _finish(y0, y1, h, slopes)


class RolledTsit5(UnrolledTsit5):
    """The same steps from a loop over the stages, so that the field is compiled only once."""

    def init(self, terms: ODETerm, t0: Time, t1: Time, y0: Array, args: PyTree) -> Array:
        return jnp.full_like(y0, jnp.nan)  # The first step finds the first slope.

    def step(self, terms: ODETerm, t0: Time, t1: Time, y0: Array, *rest: PyTree) -> Step:
        (args, known, made_jump), h = rest, terms.contr(t0, t1)
        weights, shares = jnp.asarray(_STAGES, y0.dtype), jnp.asarray(_SHARES, y0.dtype)

        def stage(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            slopes, row = carry[1], weights[index]
            y = y0 + h * sum(row[before] * slopes[before] for before in range(6))
            t = jnp.where(shares[index] == 1, t1, t0 + shares[index] * (t1 - t0))
            return y, jax.lax.dynamic_update_index_in_dim(slopes, terms.vf(t, y, args), index, 0)

        reused = ~(jnp.isnan(known.ravel()[0]) | made_jump)
        slopes = jnp.zeros((7, *y0.shape), y0.dtype).at[0].set(jnp.where(reused, known, 0))
        y1, slopes = jax.lax.fori_loop(reused.astype(jnp.int32), 7, stage, (y0, slopes))
        return _finish(y0, y1, h, list(slopes))


def _finish(y0: Array, y1: Array, h: Scalar, slopes: Sequence[StateVector]) -> Step:
    half = h * _weighted(_TO_THE_MIDDLE, slopes)
    dense = {"y0": y0, "y1": y1, "half": half, "k0": h * slopes[0], "k1": h * slopes[-1]}
    error = h * _weighted(diffrax.Tsit5.tableau.b_error, slopes)
    return y1, error, dense, slopes[-1], diffrax.RESULTS.successful


def _weighted(weights: np.ndarray, slopes: Sequence[StateVector]) -> Any:
    return sum(weight * slope for weight, slope in zip(weights.tolist(), slopes, strict=True))
