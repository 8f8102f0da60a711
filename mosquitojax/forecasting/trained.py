"""What a forecast has learnt: plain numbers, from which its filter can be set up again."""

from collections.abc import Iterator

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from mosquitojax.core import paths
from mosquitojax.core.controls import Control
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import is_accumulated
from mosquitojax.core.types import Bounds, FloatArray
from mosquitojax.estimation.filtering.process import state_space
from mosquitojax.estimation.filtering.reports import Counts, Readings
from mosquitojax.estimation.filtering.state_space import StateSpace
from mosquitojax.forcings import Seasonal
from mosquitojax.forecasting.timeline import Timeline
from mosquitojax.solvers.choices import Solver

_MARK = 1.2345e-123  # Its multiples are in no model.


class Members(eqx.Module):
    """Equally likely values of the unknowns, each of which is named by a path into a space."""

    values: Float[FloatArray, "members paths"]
    paths: tuple[str, ...] = eqx.field(static=True)

    def apply(self, space: StateSpace, row: FloatArray) -> StateSpace:
        """The space with one row of values."""
        for place, path in enumerate(self.paths):
            space = paths.put(space, path, row[place])
        return space

    def spaces(self, space: StateSpace) -> Iterator[StateSpace]:
        """`apply` for each row. It follows the paths once, which takes longer than a filter."""
        marks = (_MARK * np.arange(1, len(self.paths) + 1)).astype(np.float64)
        leaves, structure = jax.tree.flatten(self.apply(space, marks))
        marked = [i for i, x in enumerate(leaves) if eqx.is_array(x) and np.isin(x, marks).any()]
        places = {i: (np.isin(leaves[i], marks), np.searchsorted(marks, leaves[i])) for i in marked}
        for row in np.asarray(self.values):
            for i, (chosen, columns) in places.items():
                leaves[i] = np.where(chosen, row.take(columns, mode="clip"), leaves[i])
            yield jax.tree.unflatten(structure, leaves)


class Trained(eqx.Module):
    """A model and its noise after fitting.

    Attributes:
        cycled: The model with its estimates, whose drifting rate is an `AnnualCycle`.
        settings, sizes, steps: As in a `StateSpace`.
        unit: That of the reports.
        ranges: Where the model's unknowns may go, and so move the times of its jumps.
        origin, step: Those of the `Timeline`.
        usual_effort: The median in the data that were learnt from; 1 if they came with none.
        years: How long those data last, without their gaps.
    """

    cycled: Model
    observe: str
    drift: str
    control: Control | None
    solver: Solver | None
    settings: dict[str, np.ndarray]
    sizes: np.ndarray
    steps: tuple[int, int]
    unit: float
    ranges: dict[str, Bounds]
    members: Members
    origin: pd.Timestamp | None
    step: float
    usual_effort: float
    years: float
    params: dict[str, float]
    log_likelihood: float
    converged: bool

    @property
    def timeline(self) -> Timeline:
        """How the data's index maps to model time."""
        return Timeline(self.origin, self.step, self.cycled.time_unit)

    @property
    def accumulated(self) -> bool:
        """Whether a report is a total over its period."""
        return is_accumulated(self.cycled, self.observe)

    @property
    def model(self) -> Model:
        """The fitted model, rid of any cycles that were dropped."""
        base = self.cycled[path := f"{self.drift}.base"]
        dropped = isinstance(base, Seasonal) and not base.amplitude.any()
        return paths.put(self.cycled, path, base.mean) if dropped else self.cycled

    def space_over(self, edges: np.ndarray, horizon: int) -> tuple[StateSpace, list[str]]:
        """The space to `horizon` periods after the edges, and the paths that it cannot follow."""
        reports = (Counts if self.cycled.non_negative else Readings)(np.asarray(self.unit))
        space, unfollowed = state_space(
            self.cycled,
            self.drift,
            [self.observe],
            [reports],
            self.step,
            span=(edges[0], edges[-1] + horizon * self.step),
            longest=max(np.diff(edges).max(), self.step),
            control=self.control,
            learnt=self.ranges,
            solver=self.solver,
            imports="imports" in self.settings,
            steps=self.steps,
        )
        return paths.with_fields(
            space.with_settings(self.settings), {"sizes": self.sizes}
        ), unfollowed
