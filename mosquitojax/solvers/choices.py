"""Choosing a solver: a Diffrax method with tolerances, or with a fixed step."""

from typing import TypeAlias

import diffrax
import equinox as eqx

from mosquitojax.core.errors import MosquitoJaxError, whole_number
from mosquitojax.core.types import FloatArray, Scalar
from mosquitojax.solvers.methods.runge_kutta import UnrolledTsit5
from mosquitojax.solvers.one_step import OneStepSolver, positive


class Adaptive(eqx.Module):
    """Steps chosen to meet a tolerance. This is the default solver.

    Args:
        method: Any adaptive Diffrax solver. The default is Tsitouras' 5(4) pair, unrolled.
        rtol: The relative error allowed in a step.
        atol: The absolute error allowed in a step.
        max_steps: The number of steps after which the solve is given up.
    """

    method: diffrax.AbstractSolver
    rtol: FloatArray
    atol: FloatArray
    max_steps: int = eqx.field(static=True)

    def __init__(
        self,
        method: diffrax.AbstractSolver | None = None,
        *,
        rtol: float = 1e-8,
        atol: float = 1e-12,
        max_steps: int = 2_000_000,
    ) -> None:
        if not isinstance(method, diffrax.AbstractAdaptiveSolver | None):
            raise MosquitoJaxError(
                f"{type(method).__name__} has no error estimate, so it needs a step: use "
                "mj.solvers.Fixed(method, step=...)."
            )
        self.method = UnrolledTsit5() if method is None else method
        self.rtol, self.atol = positive(rtol, "rtol"), positive(atol, "atol")
        self.max_steps = whole_number("max_steps", max_steps)


def Stiff(*, rtol: float = 1e-8, atol: float = 1e-12) -> Adaptive:
    """An implicit adaptive solver (Kværnø 5(4)), for rates that differ a thousandfold."""
    return Adaptive(diffrax.Kvaerno5(), rtol=rtol, atol=atol)


class Fixed(eqx.Module):
    """Any Diffrax solver at a fixed step, in the model's time unit."""

    method: diffrax.AbstractSolver
    step_size: FloatArray

    def __init__(self, method: diffrax.AbstractSolver, step: Scalar) -> None:
        self.method = method
        self.step_size = positive(step, "step")


Solver: TypeAlias = Adaptive | Fixed | diffrax.AbstractSolver
_DEFAULT = Adaptive()


def as_choice(solver: Solver | None) -> Adaptive | Fixed:
    """Any accepted form of `solver=` as one of the two that the integrator knows."""
    if solver is None:
        return _DEFAULT
    if isinstance(solver, (Adaptive, Fixed)):
        return solver
    if isinstance(solver, OneStepSolver):
        return Fixed(solver, solver.step_size)
    if isinstance(solver, diffrax.AbstractSolver):
        return Adaptive(solver)
    raise MosquitoJaxError(
        f"{solver!r} is not a solver. Use one from mj.solvers, such as RK4(step=0.5) or Stiff(), "
        "or one from Diffrax, such as diffrax.Dopri8()."
    )
