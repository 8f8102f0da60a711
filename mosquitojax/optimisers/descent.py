"""Any Optax optimiser within bounds, as one compiled loop."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, ArrayLike, Float, Int

from mosquitojax.runtime.programs import jit

LBFGS = optax.lbfgs(memory_size=20)
ADAM = optax.adam(0.05)
_PATIENCE = 5
_OFF_THE_BOUND = 1e-3
_Args = TypeVar("_Args")
_Carry: TypeAlias = tuple[Array, Array, Array, optax.OptState, Array, Array, Array, Array, Array]


class Descent(NamedTuple):
    """The best point met, and the best value up to each step (NaN after the last)."""

    best: Float[Array, " variables"]
    value: Float[Array, ""]
    history: Float[Array, " steps"]
    steps: Int[Array, ""]
    evaluations: Int[Array, ""]


@jit
def descend(
    objective: Callable[[Array, _Args], Array],
    arguments: _Args,
    start: Float[ArrayLike, " variables"],
    lower: ArrayLike,
    upper: ArrayLike,
    optimizer: optax.GradientTransformation,
    steps: int,
) -> Descent:
    """Minimise `objective(vector, arguments)` with an Optax optimiser, such as `LBFGS`.

    The optimiser moves an angle whose sine spans the bounds, so line searches need no
    projection and a bound is reached in a finite distance. A learning rate of 0.1 is thus about
    a twentieth of the range. It stops early once the value no longer changes.
    """
    start = jnp.asarray(start, float)
    box = _Box(jnp.broadcast_to(lower, start.shape), jnp.broadcast_to(upper, start.shape))
    rule = optax.with_extra_args_support(optimizer)

    def cost(position: Array) -> Array:
        return objective(box.inside(position), arguments)

    position = box.position_of(start)
    memory = rule.init(position)
    remembers = all(optax.tree.get(memory, name) is not None for name in ("value", "grad"))

    def step(carry: _Carry) -> _Carry:
        count, idle, position, memory, last, searched, best, least, history = carry
        if remembers:
            value, grad = optax.value_and_grad_from_state(cost)(position, state=memory)
        else:
            value, grad = jax.value_and_grad(cost)(position)
        finite = jnp.isfinite(value) & jnp.all(jnp.isfinite(grad))
        better = jnp.isfinite(value) & (value < least)
        best, least = jnp.where(better, position, best), jnp.where(better, value, least)
        move, updated = rule.update(grad, memory, position, value=value, grad=grad, value_fn=cost)
        # Where the objective fails, go back halfway to the best point with a clean memory.
        position = jnp.where(finite & jnp.all(jnp.isfinite(move)), position + move, best)
        position = jnp.where(finite, position, (carry[2] + best) / 2)
        memory = optax.tree.where(finite, updated, rule.init(position))
        still = ~jnp.isfinite(least) | (jnp.abs(value - last) <= 1e-14 * jnp.abs(value))
        idle = jnp.where(still, idle + 1, 0)
        searched += optax.tree.get(updated, "num_linesearch_steps", 0) + (not remembers)
        history = history.at[count].set(least)
        return count + 1, idle, position, memory, value, searched, best, least, history

    def unfinished(carry: _Carry) -> Array:
        return (carry[0] < steps) & (carry[1] < _PATIENCE)

    worst, history = jnp.array(jnp.inf, start.dtype), jnp.full(steps, jnp.nan, start.dtype)
    zero = jnp.zeros((), int)
    first = (zero, zero, position, memory, worst, zero, position, worst, history)
    count, *_, searched, best, least, history = jax.lax.while_loop(unfinished, step, first)
    return Descent(box.inside(best), least, history, count, searched + remembers)


class _Box(NamedTuple):
    """MINUIT's smooth map from all of space onto bounds, either of which may be infinite."""

    lower: Array
    upper: Array

    def inside(self, position: Array) -> Array:
        has_low, has_high, low, high = self._finite()
        both = low + (high - low) * (1 + jnp.sin(position)) / 2
        gap = jnp.sqrt(1 + position**2) - 1
        return jnp.select(
            [has_low & has_high, has_low, has_high], [both, low + gap, high - gap], position
        )

    def position_of(self, vector: Array) -> Array:
        # The map is flat on a bound, so a start there could never leave it.
        has_low, has_high, low, high = self._finite()
        share = (vector - low) / jnp.where(high > low, high - low, 1)
        both = jnp.arcsin(2 * jnp.clip(share, _OFF_THE_BOUND, 1 - _OFF_THE_BOUND) - 1)
        gap = jnp.maximum(jnp.where(has_low, vector - low, high - vector), _OFF_THE_BOUND)
        return jnp.select(
            [has_low & has_high, has_low | has_high], [both, jnp.sqrt(gap * (gap + 2))], vector
        )

    def _finite(self) -> tuple[Array, Array, Array, Array]:
        has_low, has_high = jnp.isfinite(self.lower), jnp.isfinite(self.upper)
        low, high = jnp.where(has_low, self.lower, 0), jnp.where(has_high, self.upper, 0)
        return has_low, has_high, low, high
