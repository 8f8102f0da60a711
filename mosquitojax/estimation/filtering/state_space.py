"""Any model as a random process: what happens between one report and the next.

The filter's vector holds the model's states (their logs, if they are amounts), the drift of the
log of one rate, the drift of the log of the share reported, and last the report's signal.
"""

import functools
import math
from typing import TypeAlias

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from mosquitojax.core.arrays import array_module
from mosquitojax.core.controls import Control
from mosquitojax.core.forcing import periods_of, value_at
from mosquitojax.core.model import Model
from mosquitojax.core.parameters import ANY, POSITIVE, Parameter, parameter
from mosquitojax.core.paths import with_fields
from mosquitojax.core.types import DoseVector, FloatArray, Scalar, StateVector, Time
from mosquitojax.estimation.filtering.jumps import Jumps
from mosquitojax.estimation.filtering.noise import TINY, Reports
from mosquitojax.forcings import Response
from mosquitojax.solvers.stepping.grids import within_step
from mosquitojax.solvers.stepping.integration import march

Vector: TypeAlias = Float[Array, " states+3"]

_ROUNDING = 1000  # In units of the largest state's last digit.


class AnnualCycle(Response):
    """`base · exp(level + Σ cosine cos(2πkt / year) + sine sin(2πkt / year))`, within limits."""

    base: Parameter = parameter(meaning="the model's own rate", range=ANY)
    level: Parameter = parameter(meaning="log of a constant factor", range=ANY)
    cosine: Parameter = parameter(meaning="annual harmonic of the log", range=ANY)
    sine: Parameter = parameter(meaning="annual harmonic of the log", range=ANY)
    year: Parameter = parameter(meaning="a year in model time", range=POSITIVE)
    limits: tuple[float, float] = eqx.field(static=True, default=ANY)

    def __call__(self, t: Time) -> Array:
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


def observation(
    model: Model, observe: str, t: Time, state: StateVector, doses: DoseVector | None = None
) -> Array:
    """What is observed: a state, an output, or the rate of an accumulated output."""
    if observe in model.states:
        return state[list(model.states).index(observe)]
    return model.evaluate(model.outputs()[observe], t, state, doses)


class StateSpace(eqx.Module):
    """A model with its noise.

    Attributes:
        model: Its parameter `drift` is an `AnnualCycle`.
        settings: The scale, the noise levels and their memories, and any imports, by name.
        step: One reporting period, in model time.
        sizes: The states at the start, before they are matched to the first reports.
        shocked: 1 for each state that shocks multiply, else 0.
        entry: 1 for the state that imports enter, else 0; None without imports.
        control: The treatments, if there are any.
    """

    model: Model
    settings: dict[str, FloatArray]
    reports: Reports
    step: FloatArray
    sizes: FloatArray
    shocked: FloatArray
    entry: FloatArray | None
    method: diffrax.AbstractSolver
    observe: str = eqx.field(static=True)
    drift: str = eqx.field(static=True)
    substeps: int = eqx.field(static=True)
    control: Control | None = None
    jumps: Jumps | None = None

    @property
    def accumulated(self) -> bool:
        """Whether a report is a total over its period."""
        return getattr(self.model.outputs().get(self.observe), "accumulated", False)

    def states(self, vector: FloatArray) -> FloatArray:
        """The model's states in a vector, or in each column of a matrix."""
        states = vector[:-3]
        if self.reports.logarithmic:
            return array_module(states).exp(states)
        return (states.T * self.sizes).T

    def refined(self, factor: int) -> "StateSpace":
        """The same, with `factor` times as many steps."""
        return self.with_steps(factor * self.substeps, factor * self.step_counts()[1])

    def step_counts(self) -> tuple[int, int]:
        """The steps in a period, and those between one jump and the next."""
        return self.substeps, 1 if self.jumps is None else self.jumps.parts

    def with_steps(self, substeps: int, parts: int) -> "StateSpace":
        """The same, with other `step_counts`."""
        jumps = None if self.jumps is None else with_fields(self.jumps, {"parts": parts})
        return with_fields(self, {"substeps": substeps, "jumps": jumps})

    def doses(self, t: Time, state: StateVector) -> DoseVector | None:
        """The controls, or None without treatments."""
        return None if self.control is None else self.control(t, state)

    def mask_empty_periods(self, edges: np.ndarray, values: np.ndarray) -> np.ndarray:
        """`values` without any count that covers no time, such as one that ends at time 0."""
        return np.where(self.accumulated & (np.diff(edges) == 0), np.nan, values)

    def with_drift(self, drift: Scalar) -> Model:
        """The model with its rate multiplied by exp(drift)."""
        cycle = vars(self.model)[self.drift]
        shifted = with_fields(cycle, {"level": cycle.level + drift})
        return with_fields(self.model, {self.drift: shifted})

    def advance(self, vector: Vector, start: Array, end: Array) -> tuple[Vector, Bool[Array, ""]]:
        """The vector at `end` if nothing random happened, and whether an amount overshot 0."""
        drift, reporting = vector[-3], vector[-2]
        model, scale = self.with_drift(drift), self.settings["scale"]
        state = jnp.asarray(self.states(vector))
        count, read = state.size, functools.partial(observation, model, self.observe)

        def field(t: Time, y: Array, step: tuple[Array, Array] | None) -> Array:
            t = t if step is None else within_step(t, *step)
            doses = self.doses(t, y[:count])
            rates = model.vector_field(t, y[:count], doses)
            if self.entry is not None:
                rates += self.entry * self.settings["imports"] / (scale * self.step)
            return jnp.append(rates, read(t, y[:count], doses)) if self.accumulated else rates

        grid, steps = start + (end - start) * np.linspace(0, 1, self.substeps + 1), None
        if self.jumps is not None:
            grid = self.jumps.merged(grid, self.model)
            steps = grid[:-1], grid[1:]
        first = jnp.pad(state, (0, int(self.accumulated)))
        solved = march(field, first, grid, self.method, steps)[-1]
        rounding = _ROUNDING * jnp.finfo(state.dtype).eps * state.max()
        overshot = ((state > rounding) & (solved[:count] < -rounding)).any()
        state = solved[:count]
        seen = solved[-1] if self.accumulated else read(end, state, self.doses(end, state))
        signal = self.reports.signal(seen * scale * jnp.exp(reporting))
        amounts = self.reports.logarithmic
        state = jnp.log(jnp.maximum(state, TINY)) if amounts else state / self.sizes
        fading = jnp.exp((start - end) / self._memories())
        return jnp.concatenate([state, vector[-3:-1] * fading, signal[None]]), overshot & amounts

    def directions(self) -> Array:
        """How each independent noise moves the vector: the shocks, and then the two drifts."""
        count = self.shocked.size
        shocks = self.shocked[None, :] if self.reports.logarithmic else jnp.eye(count)
        return jax.scipy.linalg.block_diag(shocks, jnp.eye(2, 3))

    def variances(self, vector: FloatArray, length: Time) -> Array:
        """The variance of each noise over a time `length`."""
        shocks = self.settings["shock_size"][None] ** 2 * jnp.ones(len(self.directions()) - 2)
        if self.reports.logarithmic:
            # Chance matters more among few: this part falls as 1 / (1 + the expected count).
            shocks += self.settings["few_shock_size"] ** 2 * jax.nn.sigmoid(-vector[-1])
        drifts = self._drift_sizes() ** 2 * -jnp.expm1(-2 * length / self._memories())
        return jnp.concatenate([shocks * length / self.step, drifts])

    def initial_belief(self) -> tuple[FloatArray, FloatArray]:
        """The mean and covariance of the vector before any report."""
        count, directions = self.shocked.size, self.directions()
        if self.reports.logarithmic:
            shift = jnp.log(self.settings["first_scale"] / self.settings["scale"])
            state = jnp.log(jnp.maximum(self.sizes, TINY)) + self.shocked * shift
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
