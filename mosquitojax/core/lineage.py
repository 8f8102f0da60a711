"""What a fit hands down to the analyses and plans that rest on it."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike

from mosquitojax.core.controls import Control
from mosquitojax.core.forcing import Forcing, common_span
from mosquitojax.core.types import Scalar, Time

DIES_OUT = (
    "{}, but in the data it is present throughout. Believe the data: a fixed curve can mimic a "
    "population that wanders only by such a trend. Fit again with drift (--drift)."
)


class Lineage(eqx.Module):
    """Where a model's values came from. The defaults are those of a model that was not fitted.

    Attributes:
        last_date: That of the data, after which a plan starts.
        observe: The state or output that the data count.
        scale: How many the data count for each one in the model.
        warnings: The fit's reasons for doubt.
        treatments: The control under which the model was run. It holds until a plan takes over.
        fitted: The names of the model's numbers that were fitted.
        always_present: Whether the data have some throughout.
        last_time, last_state: Where a fit with drift finds the model at the end of its data.
        per_effort: Whether `scale` is for one unit of effort.
    """

    last_date: pd.Timestamp | None = None
    observe: str | None = None
    scale: float = 1.0
    warnings: tuple[str, ...] = ()
    treatments: Control | None = None
    fitted: tuple[str, ...] = ()
    always_present: bool = False
    last_time: float | None = None
    last_state: np.ndarray | None = None
    per_effort: bool = False

    def inherited_warnings(self) -> tuple[str, ...]:
        """The warnings, as a later result shows them."""
        return tuple(f"From the fit: {doubt}" for doubt in self.warnings)


NOT_FITTED = Lineage()


class Scenarios(NamedTuple):
    """Draws of a fit, with what a plan needs beside the model's values.

    Attributes:
        scales: `Lineage.scale` in each.
        states: `Lineage.last_state` in each, or None without drift.
    """

    values: pd.DataFrame
    scales: np.ndarray
    states: np.ndarray | None


def lineage_of(result: object) -> Lineage:
    """That of any result or model."""
    found = getattr(result, "lineage", None)
    return found if isinstance(found, Lineage) else NOT_FITTED


def treatments_of(result: object, until: float = math.inf) -> Control | None:
    """The control that leads up to a time: a plan's once it has begun, or else the recorded one."""
    control = getattr(result, "control", None)
    if isinstance(control, Control) and getattr(result, "start", math.inf) < until:
        return control
    return lineage_of(result).treatments


class EndedRecord(Forcing):
    """A record of doses, such as a measured series, and no dose after its `end`."""

    record: Forcing
    end: Scalar

    def __call__(self, t: Time) -> Array:
        return jnp.where(t <= self.end, self.record(jnp.minimum(t, self.end)), 0.0)

    def span(self) -> tuple[ArrayLike, ArrayLike] | None:
        return None


def continued(control: Control | None) -> Control | None:
    """A fit's control for all later times: it goes on as written, and is 0 where a record ends."""

    def ended(part: object) -> object:
        span = common_span([part])
        return EndedRecord(part, span[1]) if isinstance(part, Forcing) and span else part

    return jax.tree.map(ended, control, is_leaf=lambda part: isinstance(part, Forcing))


def last_date_in(data: pd.Series | pd.DataFrame) -> pd.Timestamp | None:
    """The last date of a Series or DataFrame, if it has dates."""
    return data.index.max() if isinstance(data.index, pd.DatetimeIndex) else None
