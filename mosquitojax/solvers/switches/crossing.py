"""A solver that carries derivatives across jumps."""

from typing import Any

import diffrax
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from diffrax import AbstractTerm
from jaxtyping import Array, PyTree

from mosquitojax.core.types import Time
from mosquitojax.solvers.one_step import Step
from mosquitojax.solvers.switches.program import Modes
from mosquitojax.solvers.switches.systems import System


class Crossing(diffrax.AbstractWrappedSolver):
    """Any solver, which first passes whatever jumps lie between its last step's start and this.

    The step sizes see to it that those jumps are at the very end of the last step.
    """

    solver: diffrax.AbstractSolver  # type: ignore[misc]
    system: System

    @property
    def term_structure(self) -> PyTree:
        return self.solver.term_structure

    @property
    def interpolation_cls(self) -> Any:  # type: ignore[override]
        return self.solver.interpolation_cls

    # Diffrax takes a wrapper for the kind of solver that it wraps, and asks for that kind's parts.
    @property
    def root_finder(self) -> PyTree:
        return self.solver.root_finder  # type: ignore[attr-defined]

    @property
    def scan_kind(self) -> str | None:
        return self.solver.scan_kind  # type: ignore[attr-defined]

    def order(self, terms: AbstractTerm) -> int | None:
        return self.solver.order(terms)

    def func(self, terms: AbstractTerm, t0: Time, y0: Array, args: PyTree) -> Array:
        return self.solver.func(terms, t0, y0, args)

    def init(self, terms: AbstractTerm, t0: Time, t1: Time, y0: Array, args: PyTree) -> PyTree:
        # A jump at the very start belongs to this solve, and one at the very end to the next.
        return self.solver.init(terms, t0, t1, y0, args), self._modes(eqxi.prevbefore(t0), y0)

    def step(self, terms: AbstractTerm, t0: Time, t1: Time, y0: Array, *rest: PyTree) -> Step:
        args, (memory, old), made_jump = rest
        modes = self._modes(t0, y0)
        crossed = jnp.any(modes != old)
        y0 = jax.lax.cond(crossed, lambda: self.system.cross(t0, y0, old), lambda: y0)
        y1, error, dense, memory, result = self.solver.step(
            terms, t0, t1, y0, args, memory, made_jump | crossed
        )
        return y1, error, dense, (memory, modes), result

    def _modes(self, t: Time, y: Array) -> Modes:
        field = self.system.base
        assert field.switches is not None
        return field.switches.modes(field.switches.jumps, field.operands(t, y))
