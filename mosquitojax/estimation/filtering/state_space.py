"""Any model as a random process: what happens between one report and the next.

The filter's vector holds the model's states (their logs, if they are amounts), the drift of the
log of one rate, the drift of the log of the share reported, and last the report's signal.
"""

import math
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from mosquitojax.core.arrays import array_module
from mosquitojax.core.forcing import periods_of, value_at
from mosquitojax.core.model import Model
from mosquitojax.core.parameters import ANY, POSITIVE, Parameter, parameter
from mosquitojax.core.paths import with_fields
from mosquitojax.estimation.filtering.noise import Reports
from mosquitojax.forcings import Response
from mosquitojax.solvers import GaussLegendre, LocalLinearization
from mosquitojax.solvers.stepping.integration import march

_TINY = 1e-30
_ROUNDING = 1000  # In units of the largest state's last digit.
_STABLE_STIFFNESS = 2.0  # A step times a rate, up to which even Euler's method is stable.
_CHATTER = 0.1  # Beside a jump in the rates, a smaller relative move only looks stiff.
_ALWAYS_STABLE = GaussLegendre, LocalLinearization, diffrax.AbstractImplicitSolver


class AnnualCycle(Response):
    """`base · exp(level + Σ cosine cos(2πkt / year) + sine sin(2πkt / year))`, within limits."""

    base: Parameter = parameter(meaning="the model's own rate", range=ANY)
    level: Parameter = parameter(meaning="log of a constant factor", range=ANY)
    cosine: Parameter = parameter(meaning="annual harmonic of the log", range=ANY)
    sine: Parameter = parameter(meaning="annual harmonic of the log", range=ANY)
    year: Parameter = parameter(meaning="a year in model time", range=POSITIVE)
    limits: tuple[float, float] = eqx.field(static=True, default=ANY)

    def __call__(self, t: ArrayLike) -> Array:
        angle = math.tau * jnp.asarray(t) / self.year
        harmonics = enumerate(zip(self.cosine, self.sine, strict=True), 1)
        wave = sum(a * jnp.cos(k * angle) + b * jnp.sin(k * angle) for k, (a, b) in harmonics)
        return jnp.clip(value_at(self.base, t) * jnp.exp(wave) * jnp.exp(self.level), *self.limits)

    def periods(self) -> ArrayLike | None:
        own = self.year / np.arange(1, len(self.cosine) + 1)
        if not callable(self.base):
            return own
        inner = periods_of(self.base)
        return None if inner is None else array_module(own, inner).concatenate([own, inner])


class StateSpace(eqx.Module):
    """A model with its noise.

    Attributes:
        model: Its parameter `drift` is an `AnnualCycle`.
        settings: The scale, the noise levels and their memories, and any imports, by name.
        step: One reporting period, in model time.
        sizes: The states at the start, before they are matched to the first reports.
        shocked: 1 for each state that shocks multiply, else 0.
        entry: 1 for the state that imports enter, else 0; None without imports.
    """

    model: Model
    settings: dict[str, Any]
    reports: Reports
    step: Any
    sizes: Any
    shocked: Any
    entry: Any
    method: Any
    observe: str = eqx.field(static=True)
    drift: str = eqx.field(static=True)
    substeps: int = eqx.field(static=True)

    @property
    def accumulated(self) -> bool:
        """Whether a report is a total over its period."""
        return getattr(self.model.outputs().get(self.observe), "accumulated", False)

    def states(self, vector: Any) -> Any:
        """The model's states in a vector, or in each column of a matrix."""
        states = vector[:-3]
        if self.reports.logarithmic:
            return array_module(states).exp(states)
        return (states.T * self.sizes).T

    def refined(self, factor: int) -> "StateSpace":
        """The same, with `factor` times as many steps."""
        return with_fields(self, {"substeps": factor * self.substeps})

    def seems_unstable(self, before: Any, after: Any, start: Any, end: Any) -> Any:
        """Whether the states sped up at a rate that looks too fast for the step.

        It is only a cheap sign: states on unlike scales can raise it under a stable step.
        """
        if isinstance(self.method, _ALWAYS_STABLE):
            return False
        model, old, new = self.drifted(before[-3]), self.states(before), self.states(after)
        sizes = jnp.maximum(old, new) if self.reports.logarithmic else self.sizes
        first, last = (model.vector_field(start, state) / sizes for state in (old, new))
        step, moved = (end - start) / self.substeps, jnp.abs((new - old) / sizes).max()
        too_fast = step * jnp.abs(last - first).max() > _STABLE_STIFFNESS * moved
        return too_fast & (jnp.abs(last).max() > jnp.abs(first).max()) & (moved > _CHATTER)

    def informative(self, edges: np.ndarray, values: np.ndarray) -> np.ndarray:
        """`values` without any count that covers no time, such as one that ends at time 0."""
        return np.where(self.accumulated & (np.diff(edges) == 0), np.nan, values)

    def drifted(self, drift: Any) -> Model:
        """The model with its rate multiplied by exp(drift)."""
        cycle = vars(self.model)[self.drift]
        shifted = with_fields(cycle, {"level": cycle.level + drift})
        return with_fields(self.model, {self.drift: shifted})

    def read(self, model: Model, t: Any, state: Any) -> Any:
        """What is observed: a state, an output, or the rate of an accumulated output."""
        if self.observe in model.states:
            return state[list(model.states).index(self.observe)]
        return model.evaluate(model.outputs()[self.observe], t, state)

    def advance(self, vector: Any, start: Any, end: Any) -> tuple[Any, Any]:
        """The vector at `end` if nothing random happened, and whether an amount overshot 0."""
        drift, reporting = vector[-3], vector[-2]
        model, state, scale = self.drifted(drift), self.states(vector), self.settings["scale"]
        count = state.size

        def field(t: Any, y: Any, _: None) -> Any:
            rates = model.vector_field(t, y[:count])
            if self.entry is not None:
                rates += self.entry * self.settings["imports"] / (scale * self.step)
            return jnp.append(rates, self.read(model, t, y[:count])) if self.accumulated else rates

        grid = start + (end - start) * np.linspace(0, 1, self.substeps + 1)
        solved = march(field, jnp.pad(state, (0, int(self.accumulated))), grid, self.method)[-1]
        rounding = _ROUNDING * jnp.finfo(state.dtype).eps * state.max()
        overshot = ((state > rounding) & (solved[:count] < -rounding)).any()
        state = solved[:count]
        seen = solved[-1] if self.accumulated else self.read(model, end, state)
        signal = self.reports.signal(seen * scale * jnp.exp(reporting))
        state = (
            jnp.log(jnp.maximum(state, _TINY)) if self.reports.logarithmic else state / self.sizes
        )
        fading = jnp.exp((start - end) / self._memories())
        after = jnp.concatenate([state, vector[-3:-1] * fading, signal[None]])
        return after, overshot & self.reports.logarithmic

    def directions(self) -> Array:
        """How each independent noise moves the vector: the shocks, and then the two drifts."""
        count = self.shocked.size
        shocks = self.shocked[None, :] if self.reports.logarithmic else jnp.eye(count)
        return jax.scipy.linalg.block_diag(shocks, jnp.eye(2, 3))

    def variances(self, vector: Any, length: Any) -> Array:
        """The variance of each noise over a time `length`."""
        shocks = self.settings["shock_size"][None] ** 2 * jnp.ones(len(self.directions()) - 2)
        if self.reports.logarithmic:
            # Chance matters more among few: this part falls as 1 / (1 + the expected count).
            shocks += self.settings["few_shock_size"] ** 2 * jax.nn.sigmoid(-vector[-1])
        drifts = self._drift_sizes() ** 2 * -jnp.expm1(-2 * length / self._memories())
        return jnp.concatenate([shocks * length / self.step, drifts])

    def beginning(self) -> tuple[Array, Array]:
        """The mean and covariance of the vector before any report."""
        count, directions = self.shocked.size, self.directions()
        if self.reports.logarithmic:
            shift = jnp.log(self.settings["first_scale"] / self.settings["scale"])
            state = jnp.log(jnp.maximum(self.sizes, _TINY)) + self.shocked * shift
        else:
            state = self.model.initial_state / self.sizes
        mean = jnp.pad(state, (0, 3)).at[-1].set(self.settings["first_signal"])
        spread = jnp.append(jnp.full(len(directions) - 2, 2.0), self._drift_sizes()) ** 2
        apart = jnp.diag(jnp.pad(jnp.full(count, 0.25), (0, 3)))
        return mean, apart + (directions.T * spread[None, :]) @ directions

    def _drift_sizes(self) -> Array:
        return jnp.stack([self.settings["drift_size"], self.settings["reporting_drift_size"]])

    def _memories(self) -> Array:
        return jnp.stack([self.settings["drift_memory"], self.settings["reporting_memory"]])
