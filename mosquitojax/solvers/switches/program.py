"""The switches in a traced vector field, and the field with some of them held in an old mode."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params
from jaxtyping import Array, Bool, Float

from mosquitojax.core.errors import warn
from mosquitojax.core.types import StateVector
from mosquitojax.solvers.switches import operations
from mosquitojax.solvers.switches.inlining import (
    LONGEST_LOOP,
    Values,
    apply,
    inline,
    interpolates,
    is_continuous,
    name_of,
    names_in,
)
from mosquitojax.solvers.switches.operations import BENDS, COMPARISONS, JUMPS, REMAINDERS

Modes = Float[Array, " switches"]


class Reading(NamedTuple):
    """Some switches at one time and state. `sizes` are those of the numbers compared."""

    modes: Modes
    gaps: Float[Array, " switches"]
    sizes: Float[Array, " switches"]


class Switches:
    """The switching operations of a program `(*consts, t, state) -> rates`.

    Attributes:
        in_time: Jumps that depend on the time alone, and so can be found ahead of the solve.
        in_state: Jumps that depend on the state too.
        bends: Corners and steep rises in time.
        sampled: Whether a jump in time rests on a curve that can only be sampled.
    """

    def __init__(self, jaxpr: Jaxpr) -> None:
        self.jaxpr, self.inputs, self.sampled = jaxpr, [*jaxpr.constvars, *jaxpr.invars], False
        self.in_time: list[JaxprEqn] = []
        self.in_state: list[JaxprEqn] = []
        self.bends: list[JaxprEqn] = []
        time, state = jaxpr.invars[-2:]
        # A variable "moves" if it changes between switches too, as the time and the state do.
        self._moving, of_state, unbounded = {time, state}, {state}, set[Var]()
        for equation in jaxpr.eqns:
            name, used = name_of(equation), _variables(equation)
            continuous, results = is_continuous(equation), equation.outvars
            if used & of_state:
                of_state.update(results)
            if not used & self._moving:
                continue
            if continuous or used & unbounded or name in operations.UNBOUNDED:
                unbounded.update(results)
            floats = [one for one in results if jnp.issubdtype(one.aval.dtype, jnp.floating)]  # type: ignore[attr-defined]
            jumps = name in JUMPS and not (name == "convert_element_type" and floats)
            if continuous or not jumps or name in REMAINDERS:
                self._moving.update(floats)
            if continuous:
                continue
            if jumps:
                (self.in_state if used & of_state else self.in_time).append(equation)
                self.sampled |= bool(used & unbounded) and not used & of_state
            elif operations.is_bend(equation) and not used & (of_state | unbounded):
                self.bends.append(equation)
            elif time in used:
                _warn_if_unseen(equation)
        self.jumps = [*self.in_time, *self.in_state]

    def modes(self, chosen: list[JaxprEqn], operands: Sequence[Array]) -> Modes:
        """The modes of the `chosen` switches. Those in time need no state among the operands."""
        return self.read(chosen, operands).modes

    def read(
        self, chosen: list[JaxprEqn], operands: Sequence[Array], old: Modes | None = None
    ) -> Reading:
        """The modes of the `chosen` switches, and their gaps to the modes `old`."""
        return self._run(chosen, operands, old, None, with_rates=False)[1]

    def hold(
        self, operands: Sequence[Array], old: Modes, held: Bool[Array, " switches"]
    ) -> tuple[StateVector, Reading]:
        """The rates with the `held` jumps kept in their `old` modes, and what each jump reads."""
        values, reading = self._run(self.jumps, operands, old, held, with_rates=True)
        return values.of(self.jaxpr.outvars)[0], reading

    def are_steady(
        self, chosen: list[JaxprEqn], lowest: Sequence[Array], highest: Sequence[Array]
    ) -> Bool[Array, ""]:
        """Whether interval arithmetic proves that no `chosen` mode changes within a range."""
        lows, highs = (Values(zip(self.inputs, ends, strict=False)) for ends in (lowest, highest))
        watched, steady = set(map(id, chosen)), jnp.array(True)
        for equation in self._needed_by(chosen):
            name, low, high = name_of(equation), lows.of(equation.invars), highs.of(equation.invars)
            moves = bool(_variables(equation) & self._moving)
            corners = operations.corners(name, low, high) if moves else [low]
            results = [apply(equation, corner) for corner in corners]
            if id(equation) in watched:
                pairs = zip(corners, results, strict=True)
                modes = jnp.stack([operations.mode_of(name, at, out[0]) for at, out in pairs])
                steady &= jnp.all(modes == modes[0])
            for variable, *values in zip(equation.outvars, *results, strict=True):
                lows[variable] = highs[variable] = values[0]
                if variable in self._moving:
                    ends = operations.range_of(equation, low[0], high[0], values)
                    lows[variable], highs[variable] = ends
        return steady

    def _run(
        self,
        chosen: list[JaxprEqn],
        operands: Sequence[Array],
        old: Modes | None,
        held: Array | None,
        with_rates: bool,
    ) -> tuple[Values, Reading]:
        values, dtype = Values(zip(self.inputs, operands, strict=False)), operands[-1].dtype
        ends = np.cumsum([0, *(equation.outvars[0].aval.size for equation in chosen)])  # type: ignore[attr-defined]
        places = {id(one): slice(*ends[i : i + 2]) for i, one in enumerate(chosen)}
        readings = {}
        for equation in self.jaxpr.eqns if with_rates else self._needed_by(chosen):
            name, inputs = name_of(equation), values.of(equation.invars)
            results = apply(equation, inputs)
            if place := places.get(id(equation)):
                result = jnp.asarray(results[0])
                mode = jax.lax.stop_gradient(operations.mode_of(name, inputs, result).astype(dtype))
                before = mode if old is None else old[place].reshape(mode.shape)
                one, other = operations.sides_of(name, inputs, before, mode)
                parts = jnp.broadcast_arrays(mode, one - other, jnp.abs(one) + jnp.abs(other))
                readings[id(equation)] = jnp.stack(parts).reshape(3, -1).astype(dtype)
                if held is not None:
                    kept = operations.result_in(name, inputs, before).astype(result.dtype)
                    results = [jnp.where(held[place].reshape(mode.shape), kept, result)]
            values.update(zip(equation.outvars, results, strict=True))
        return values, Reading(*jnp.concatenate([readings[id(one)] for one in chosen], axis=1))

    def _needed_by(self, chosen: list[JaxprEqn]) -> list[JaxprEqn]:
        wanted, needed = {variable for one in chosen for variable in one.outvars}, []
        for equation in reversed(self.jaxpr.eqns):
            if wanted.intersection(equation.outvars):
                wanted |= _variables(equation)
                needed.append(equation)
        return needed[::-1]


def find_switches(jaxpr: Jaxpr) -> tuple[Switches | None, list[Array]]:
    """Those of a program `(t, state) -> rates`, and the constants to put before its own."""
    if not (JUMPS | BENDS | {"eq"}).intersection(names_in(jaxpr)):
        return None, []
    shapes = [variable.aval for variable in (*jaxpr.constvars, *jaxpr.invars)]
    count = len(jaxpr.constvars)
    flat = jax.make_jaxpr(lambda *all: inline(jaxpr, all[:count], *all[count:]))(*shapes)
    found = Switches(flat.jaxpr)
    return (found, list(flat.consts)) if found.jumps or found.bends else (None, [])


def _variables(equation: JaxprEqn) -> set[Var]:
    return {atom for atom in equation.invars if not isinstance(atom, Literal)}


def _warn_if_unseen(equation: JaxprEqn) -> None:
    """For an operation on the time itself."""
    inside = {name for inner in jaxprs_in_params(equation.params) for name in names_in(inner)}
    if equation.primitive.name == "scan" and inside & COMPARISONS:
        warn(
            f"The time is used in a loop of more than {LONGEST_LOOP} rounds, where the solver "
            "cannot see a jump and may step over it. Compare t with a whole array at once, as in "
            "jnp.any((t >= starts) & (t < ends))."
        )
    at_zero = any(isinstance(atom, Literal) and not np.any(atom.val) for atom in equation.invars)
    if equation.primitive.name == "eq" and not (at_zero or interpolates(equation)):
        warn(
            "The model tests whether t equals a time, which holds for an instant and so changes "
            "nothing. Give the event a length, as in (t >= day) & (t < day + 1)."
        )
