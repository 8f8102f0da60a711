"""Doses at once, by a clock that stands still while each takes its effect.

A dose at once is the limit of a short pulse. In that limit only the part of the rates that is
proportional to the dose acts. So the solver runs on a stretched time, with a pause at each dose in
which it follows that part alone. Error control and derivatives then need nothing new.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from mosquitojax.core.controls import AtOnce, Control
from mosquitojax.core.pytrees import pytree
from mosquitojax.core.types import DoseVector, Scalar, Time
from mosquitojax.solvers.choices import Fixed, Solver, as_choice

_STEPS_IN_A_PAUSE = 32


@pytree
class Clock:
    """From model time to the solver's. Without doses at once the two are the same."""

    doses: AtOnce | None
    pause: Scalar

    @classmethod
    def of(cls, control: Control | None, solver: Solver | None) -> "Clock":
        choice = as_choice(solver)
        pause = _STEPS_IN_A_PAUSE * choice.step_size if isinstance(choice, Fixed) else 1.0
        return cls(None if control is None else control.at_once(), pause)

    def stretched(self, times: ArrayLike) -> Array:
        """The solver's times. A time of a dose comes just before it."""
        times = jnp.asarray(times)
        if self.doses is None:
            return times
        return times + self.pause * jnp.searchsorted(jnp.asarray(self.doses.times), times)

    def edges(self, edges: Array | None) -> Array | None:
        """Edges in the solver's time, with both ends of each pause."""
        if self.doses is None:
            return edges
        own = jnp.append(*self._pauses())
        return own if edges is None else jnp.append(own, self.stretched(edges))

    def field(
        self,
        rates: Callable[[Time, Array, DoseVector | None], Array],
        doses: Callable[[Time, Array], DoseVector | None],
    ) -> Callable[[Time, Array], Array]:
        """The rates in the solver's time, from `rates(t, y, u)` and `doses(t, y)`."""
        if self.doses is None:
            return lambda t, y: rates(t, y, doses(t, y))
        times, amounts = map(jnp.asarray, self.doses)
        starts, ends = self._pauses()

        def stretched_rates(s: Time, y: Array) -> Array:
            begun, ended = jnp.sum(s >= starts), jnp.sum(s >= ends)
            paused, latest = begun > ended, jnp.maximum(begun - 1, 0)
            t = jnp.where(paused, times[latest], s - self.pause * ended)
            dose = (amounts[latest] / self.pause).astype(y.dtype)
            lasting = jnp.asarray(doses(t, y), y.dtype)
            usual, effect = jax.jvp(lambda u: rates(t, y, u), (lasting,), (dose,))
            return jnp.where(paused, effect, usual)

        return stretched_rates

    def _pauses(self) -> tuple[Array, Array]:
        assert self.doses is not None
        times, passed = jnp.asarray(self.doses.times), jnp.arange(len(self.doses.times))
        return times + self.pause * passed, times + self.pause * (passed + 1)
