"""Which parameters set what a dose does, and whether the data show that it does anything."""

import math

import numpy as np
from jaxtyping import Array

from mosquitojax.core.model import Model
from mosquitojax.core.parameters import NON_NEGATIVE
from mosquitojax.core.paths import with_fields
from mosquitojax.core.quantities import dose_ranges
from mosquitojax.core.types import FloatArray
from mosquitojax.estimation.priors import Prior
from mosquitojax.runtime.programs import jit


def acting_with_doses(
    model: Model, t: float, state: np.ndarray, used: np.ndarray | bool = True
) -> list[str]:
    """The parameters on which the effect of the `used` controls depends."""
    doses = np.minimum([high for _, high in dose_ranges(model).values()], 1.0) * used
    given = np.asarray(t), np.where(state == 0, 1e-3 * np.abs(state).max(), state), doses
    usual, names = np.asarray(_change(model, *given)), []
    for name in model.declarations():
        if not callable(value := vars(model)[name]):
            moved = np.asarray(_change(with_fields(model, {name: np.asarray(0.9 * value)}), *given))
            names += [name] if np.abs(moved - usual).max() > 1e-6 * np.abs(usual).max() else []
    return names


def could_be_zero(estimate: float, variance: float, prior: Prior) -> bool:
    """Whether the data alone allow 0, which a log-normal prior and its interval never do.

    The prior's slope and curvature are taken off the posterior's, and the likelihood that is left
    is carried to 0 as a parabola in the parameter itself.
    """
    logs = prior.within("a dose's effect", NON_NEGATIVE)
    slope = (math.log(estimate) - logs.centre) / logs.spread**2
    curvature = estimate**2 / variance - logs.spread**-2 + slope
    return not (curvature > 0 and curvature + slope > 1.96 * math.sqrt(curvature))


@jit
def _change(model: Model, t: FloatArray, state: FloatArray, doses: FloatArray) -> Array:
    return model.vector_field(t, state, doses) - model.vector_field(t, state, 0 * doses)
