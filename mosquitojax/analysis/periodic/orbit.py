"""The result of a Floquet analysis."""

from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Complex, Float, Int

from mosquitojax.core.errors import whole_number
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import states_of
from mosquitojax.core.result import ArrayResult
from mosquitojax.core.summary import Summary
from mosquitojax.core.types import FloatArray, FunctionOfTime
from mosquitojax.solvers import Trajectory, simulate

CLOSED = 1e-5  # The largest residual of a solution that counts as periodic.


class Orbit(ArrayResult):
    """A periodic solution and its stability. Read a state at time 0 by name: `orbit["adults"]`.

    Attributes:
        model: The model, starting on the orbit.
        state: The state at time 0.
        period: In the model's time unit.
        monodromy: The derivative of the state after one period with respect to the state before.
        multipliers: Its eigenvalues, largest first.
        exponents: Their logarithms over the period. They stay finite where a multiplier is too
            large or too small for a float.
        resolved: Which multipliers stand above the numerical noise. The others say only "tiny".
        neutral: Which multipliers are 1, as for a conserved total or along a limit cycle.
        residual: How far the solution is from its start after one period, relative to its size.
        stable: Whether every multiplier that is not neutral lies inside the unit circle.
        status: 0 for success. Under `jit` or `vmap` a failure has another code, and NaN.
        doses: The controls on it, as numbers or a function of time; or None.
    """

    model: Model
    state: Float[Array, " states"]
    period: Float[Array, ""]
    monodromy: Float[Array, "states states"]
    multipliers: Complex[Array, " states"]
    exponents: Complex[Array, " states"]
    resolved: Bool[Array, " states"]
    neutral: Bool[Array, " states"]
    residual: Float[Array, ""]
    stable: Bool[Array, ""]
    status: Int[Array, ""]
    doses: FloatArray | FunctionOfTime | None = None

    def __getitem__(self, name: str) -> Float[Array, ""]:
        return states_of(self.model).pick(self.state, name)  # type: ignore[return-value]

    @property
    def verdict(self) -> Literal["stable", "unstable", "neutral", "not periodic"]:
        """One of "stable", "unstable", "neutral" and "not periodic"."""
        if not self.residual < CLOSED:
            return "not periodic"
        if self.stable:
            return "stable"
        growing = (np.real(self.exponents) > 0) & ~np.asarray(self.neutral)
        return "unstable" if growing.any() else "neutral"

    def trajectory(self, points: int = 401) -> Trajectory:
        """The solution over one period."""
        times = np.linspace(0, float(self.period), whole_number("points", points))
        return simulate(self.model, times, self.doses)

    def to_frame(self) -> pd.DataFrame:
        """A row for each multiplier."""
        multipliers = np.asarray(self.multipliers)
        notes = np.where(self.resolved, np.where(self.neutral, "neutral", ""), "below the noise")
        columns = {"real": multipliers.real, "imaginary": multipliers.imag}
        columns |= {"size": np.abs(multipliers), "exponent": np.real(self.exponents)}
        return pd.DataFrame(columns | {"note": notes})

    def summary(self) -> Summary:
        unit, state = self.model.time_unit, np.asarray(self.state)
        findings = [f"The period is {float(self.period):.6g} {unit}s.", self._stability()]
        if absent := [name for name in states_of(self.model).names if self[name] == 0]:
            named = "Every state is" if len(absent) == len(state) else f"{', '.join(absent)}:"
            findings.append(f"{named} 0 at the start of this solution.")
        table = self.to_frame()
        table.loc[~np.asarray(self.resolved), ["real", "imaginary", "size", "exponent"]] = np.nan
        start = pd.DataFrame({"value": state}, index=list(states_of(self.model).names))
        tables = {"State at time 0": start, "Floquet multipliers": table}
        return Summary("Periodic solution", tuple(findings), tables)

    def _stability(self) -> str:
        if self.verdict == "not periodic":
            return (
                f"The solution does not repeat: it misses its start by {float(self.residual):.2g} "
                "of its size, so the multipliers say nothing of the long run."
            )
        if self.verdict == "neutral":
            return "It is neutral: a small disturbance neither fades nor multiplies."
        leading = np.real(self.exponents)[~np.asarray(self.neutral)][0] * float(self.period)
        fate = "fades" if self.stable else "grows"
        factor = f"{np.exp(leading):.4g}" if abs(leading) < 700 else f"exp({leading:.5g})"
        effect = f"a small disturbance {fate} by the factor {factor} in each period"
        return f"It is {self.verdict}: {effect}."
