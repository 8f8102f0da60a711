"""The operations that can switch, and the range of any operation over a stretch of time.

A switch has a *mode*, a whole number that is constant while the operation is smooth, and a *gap*
that passes through a fixed level when the mode changes.
"""

import itertools
import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax.extend.core import JaxprEqn
from jaxtyping import Array

from mosquitojax.solvers.switches.inlining import name_of

COMPARISONS = {"lt", "le", "gt", "ge"}
REMAINDERS = {"rem", "remainder"}
JUMPS = COMPARISONS | REMAINDERS | {"floor", "ceil", "round", "sign", "floor_divide"}
JUMPS |= {"searchsorted", "argmin", "argmax", "convert_element_type"}

# These make pulses with no jump, which a long step could still pass over. The levels are those of
# the argument at which the pulse begins to show.
_LEVELS = {
    "exp": (-9, -3),
    "exp2": (-13, -4),
    "cosh": (-3, 3),
    "tanh": (-3, 3),
    "erf": (-2, 2),
    "logistic": (-6, 6),
}
# So do high powers, as in a Hill function. These levels are those of the result's size.
_POWERS, _SIZES = {"pow", "integer_pow"}, (0.05, 20)
BENDS = {"abs", "max", "min", "clamp", *_LEVELS, *_POWERS}

UNBOUNDED = {"dot_general", "scan", "while", "tan", "pure_callback", "custom_linear_solve"}
"""Operations whose range over a stretch of time cannot be told from the range of their inputs."""

_TWO_WAYS = COMPARISONS | REMAINDERS | {"sub", "mul", "div", "pow", "max", "min", "floor_divide"}
_PEAKS = {"sin": math.pi / 2, "cos": 0.0}


def is_bend(equation: JaxprEqn) -> bool:
    """Whether an operation has a corner or can rise steeply, which a square or a cube cannot."""
    return name_of(equation) in BENDS and abs(equation.params.get("y", 4)) >= 4


def mode_of(name: str, operands: Sequence[Array], result: Array) -> Array:
    """Which smooth piece of the operation its operands are on."""
    first = operands[0]
    if name in REMAINDERS:
        return jnp.nan_to_num(jnp.round((first - result) / operands[1]))
    if name in JUMPS:
        return jnp.nan_to_num(result)
    if name in _LEVELS:
        return jnp.asarray(sum(jnp.int32(first > level) for level in _LEVELS[name]))
    if name in _POWERS:
        return jnp.where(first < 0, -1, 1) * sum(jnp.int32(jnp.abs(result) > s) for s in _SIZES)
    # A tie is a mode of its own: its derivative is that of neither side, so no step may use it.
    pairs = itertools.pairwise([*operands, jnp.zeros_like(first)] if name == "abs" else operands)
    return jnp.asarray(sum(jnp.int32(a > b) + jnp.int32(a >= b) for a, b in pairs))


def result_in(name: str, operands: Sequence[Array], mode: Array) -> Array:
    """What a jump would give if it stayed in `mode`."""
    return operands[0] - mode * operands[1] if name in REMAINDERS else mode


def sides_of(name: str, operands: Sequence[Array], old: Array, new: Array) -> tuple[Array, Array]:
    """The two numbers whose difference is the gap between the modes `old` and `new`."""
    first = jnp.asarray(operands[0])
    if name in COMPARISONS:
        return first, operands[1]
    if name == "searchsorted":
        return operands[1], first[jnp.minimum(jnp.minimum(old, new), first.size - 1).astype(int)]
    if name in ("argmin", "argmax") and first.ndim == 1:
        return first[old.astype(int)], first[new.astype(int)]
    if name in ("argmin", "argmax"):
        return jnp.zeros(()), jnp.zeros(())
    return first / operands[1] if len(operands) == 2 else first, jnp.zeros(())


def corners(name: str, lows: Sequence[Array], highs: Sequence[Array]) -> list[Sequence[Array]]:
    """The operands at which an operation that is monotone in each takes its extremes."""
    if name in _TWO_WAYS and all(low is not high for low, high in zip(lows, highs, strict=True)):
        return list(itertools.product(*zip(lows, highs, strict=True)))
    return [lows, highs]


def range_of(
    equation: JaxprEqn, low: Array, high: Array, at_corners: Sequence[Array]
) -> tuple[Array, Array]:
    """The lowest and highest result, while the first operand runs from `low` to `high`."""
    name, results = name_of(equation), jnp.stack(at_corners)
    lowest, highest = results.min(axis=0), results.max(axis=0)
    if name in _PEAKS:
        start, end = ((bound - _PEAKS[name]) / math.tau for bound in (low, high))
        lowest = jnp.where(jnp.floor(start + 0.5) < jnp.floor(end + 0.5), -1, lowest)
        highest = jnp.where(jnp.floor(start) < jnp.floor(end), 1, highest)
    elif name in ("pow", "square", "abs", "cosh") or equation.params.get("y", 1) % 2 == 0:
        at_zero = int(name == "cosh")
        lowest = jnp.where((low < 0) & (high > 0), jnp.minimum(lowest, at_zero), lowest)
    return lowest, highest
