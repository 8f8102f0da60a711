"""Any model as a random process: what happens between one report and the next.

The filter's vector holds the model's states (their logs, if they are amounts), the drift of the
log of one rate, the drift of the log of the share reported, and last each series' signal.
"""

from collections.abc import Mapping
from typing import TypeAlias

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from mosquitojax.core.arrays import array_module
from mosquitojax.core.controls import Control
from mosquitojax.core.forcing import value_at
from mosquitojax.core.model import Model
from mosquitojax.core.paths import with_fields
from mosquitojax.core.quantities import is_accumulated, reader
from mosquitojax.core.types import DoseVector, FloatArray, Scalar, StateVector, Time
from mosquitojax.estimation.filtering.jumps import Jumps
from mosquitojax.estimation.filtering.reports import TINY, Reports, Shares
from mosquitojax.solvers.stepping.grids import within_step
from mosquitojax.solvers.stepping.integration import march

Vector: TypeAlias = Float[Array, " states+2+series"]

_ROUNDING = 1000  # In units of the largest state's last digit.
QUIET = {
    "shock_size": 0.0,
    "few_shock_size": 0.0,
    "drift_size": 0.0,
    "drift_memory": 1.0,
    "reporting_drift_size": 0.0,
    "reporting_memory": 1.0,
    "start_spread": 0.0,
    "first_shock": 0.0,
    "first_signal": 0.0,
    "first_scale": 0.0,
}
"""The settings of a model with no noise, whose initial state is known."""


def observation(
    model: Model, observe: str, t: Time, state: StateVector, doses: DoseVector | None = None
) -> Array:
    """What is observed: a state, an output, or the rate of an accumulated output."""
    return jnp.asarray(model.evaluate(reader(observe), t, state, doses))


class StateSpace(eqx.Module):
    """A model with its noise.

    Attributes:
        settings: Those of `QUIET`, any `imports`, and each series' `scale` and `report_noise`. A
            `first_scale` above 0 is that which matches the initial state to the first reports.
        reports, observe: For each series, how it scatters and what it counts.
        step: One reporting period, in model time.
        sizes: The states at the start, before they are matched to the first reports.
        shocked: 1 for each state that shocks multiply, else 0.
        entry: 1 for the state that imports enter, else 0; None without imports.
        drift: The name of the parameter that drifts.
        control: The treatments, if there are any.
    """

    model: Model
    settings: dict[str, FloatArray]
    reports: tuple[Reports, ...]
    step: FloatArray
    sizes: FloatArray
    shocked: FloatArray
    entry: FloatArray | None
    method: diffrax.AbstractSolver
    observe: tuple[str, ...] = eqx.field(static=True)
    drift: str = eqx.field(static=True)
    substeps: int = eqx.field(static=True)
    control: Control | None = None
    jumps: Jumps | None = None

    @property
    def count(self) -> int:
        """How many states the model has, and so the place of the drift in a vector."""
        return len(self.sizes)

    @property
    def accumulated(self) -> tuple[bool, ...]:
        """Whether each series' report is a total over its period."""
        return tuple(is_accumulated(self.model, name) for name in self.observe)

    def states(self, vector: FloatArray) -> FloatArray:
        """The model's states in a vector, or in each column of a matrix."""
        states = vector[: self.count]
        if self.model.non_negative:
            return array_module(states).exp(states)
        return (states.T * self.sizes).T

    def with_settings(self, settings: Mapping[str, Scalar]) -> "StateSpace":
        """The same, with some settings changed."""
        changed = {name: array_module(x).asarray(x, float) for name, x in settings.items()}
        return with_fields(self, {"settings": self.settings | changed})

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

    def doses(self, t: Time, state: FloatArray) -> DoseVector | None:
        """The controls, or None without treatments."""
        return None if self.control is None else self.control(t, state)

    def with_drift(self, drift: Scalar) -> Model:
        """The model with its rate multiplied by exp(drift), within its valid range."""
        rate, limits = vars(self.model)[self.drift], self.model.declaration(self.drift).range
        factor = jnp.exp(drift)

        def drifted(t: Time) -> FloatArray:
            value = value_at(rate, t) * factor
            return value if limits[0] <= TINY and limits[1] == np.inf else jnp.clip(value, *limits)

        return with_fields(self.model, {self.drift: drifted})

    def advance(
        self, vector: Vector, start: Array, end: Array, kept: Array | None = None
    ) -> tuple[Vector, Bool[Array, ""]]:
        """The vector at `end` if nothing random happened, and whether an amount overshot 0.

        Args:
            kept: For each series, 1 if its total goes on from the row before.
        """
        count, state = self.count, jnp.asarray(self.states(vector))
        model, scales = self.with_drift(vector[count]), self.settings["scale"]
        flows = [name for name, yes in zip(self.observe, self.accumulated, strict=True) if yes]

        def field(t: Time, y: Array, step: tuple[Array, Array] | None) -> Array:
            t, x = t if step is None else within_step(t, *step), y[:count]
            doses = self.doses(t, x)
            rates = model.vector_field(t, x, doses)
            if self.entry is not None:
                rates += self.entry * self.settings["imports"] / (scales[0] * self.step)
            return jnp.concatenate(
                [rates, *(observation(model, n, t, x, doses)[None] for n in flows)]
            )

        grid, steps = start + (end - start) * np.linspace(0, 1, self.substeps + 1), None
        if self.jumps is not None:
            grid = self.jumps.merged(grid, self.model)
            steps = grid[:-1], grid[1:]
        solved = march(field, jnp.pad(state, (0, len(flows))), grid, self.method, steps)[-1]
        rounding = _ROUNDING * jnp.finfo(state.dtype).eps * state.max()
        overshot = ((state > rounding) & (solved[:count] < -rounding)).any()
        state, totals, signals = solved[:count], iter(solved[count:]), []
        for index, (name, reports) in enumerate(zip(self.observe, self.reports, strict=True)):
            flows_on = self.accumulated[index]
            seen = (
                next(totals)
                if flows_on
                else observation(model, name, end, state, self.doses(end, state))
            )
            if not isinstance(reports, Shares):
                seen = seen * scales[index] * jnp.exp(vector[count + 1])
            if flows_on and kept is not None:
                seen += kept[index] * reports.expected(vector[count + 2 + index])
            signals.append(reports.signal(seen))
        amounts = self.model.non_negative
        state = jnp.log(jnp.maximum(state, TINY)) if amounts else state / self.sizes
        drifts = vector[count : count + 2] * jnp.exp((start - end) / self._memories())
        return jnp.concatenate([state, drifts, jnp.stack(signals)]), overshot & amounts

    def directions(self) -> Array:
        """How each independent noise moves the vector: the shocks, and then the two drifts."""
        shocks = self.shocked[None, :] if self.model.non_negative else jnp.eye(self.count)
        return jax.scipy.linalg.block_diag(shocks, jnp.eye(2, 2 + len(self.reports)))

    def variances(self, vector: FloatArray, length: Time) -> Array:
        """The variance of each noise over a time `length`."""
        shocks = self.settings["shock_size"][None] ** 2 * jnp.ones(len(self.directions()) - 2)
        if self.model.non_negative:
            # Chance matters more among few: this part falls as 1 / (1 + the expected count).
            shocks += self.settings["few_shock_size"] ** 2 * jax.nn.sigmoid(-vector[self.count + 2])
        drifts = self._drift_sizes() ** 2 * -jnp.expm1(-2 * length / self._memories())
        return jnp.concatenate([shocks * length / self.step, drifts])

    def initial_belief(self) -> tuple[FloatArray, FloatArray]:
        """The mean and covariance of the vector before any report."""
        settings, directions, state = self.settings, self.directions(), self.model.initial_state
        if self.model.non_negative:
            matched = settings["first_scale"] > 0
            shift = jnp.log(jnp.where(matched, settings["first_scale"] / settings["scale"][0], 1))
            state = jnp.where(state > 0, state, matched * self.sizes)
            state = jnp.log(jnp.maximum(state, TINY)) + self.shocked * shift
        else:
            state = state / self.sizes
        rest = 2 + len(self.reports)
        mean = jnp.pad(state, (0, rest)).at[self.count + 2].set(settings["first_signal"])
        shocks = jnp.full(len(directions) - 2, settings["first_shock"])
        spread = jnp.append(shocks, self._drift_sizes()) ** 2
        apart = jnp.diag(jnp.pad(jnp.full(self.count, settings["start_spread"] ** 2), (0, rest)))
        return mean, apart + (directions.T * spread[None, :]) @ directions

    def _drift_sizes(self) -> Array:
        return jnp.stack([self.settings["drift_size"], self.settings["reporting_drift_size"]])

    def _memories(self) -> Array:
        return jnp.stack([self.settings["drift_memory"], self.settings["reporting_memory"]])
