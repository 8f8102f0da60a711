"""What a finished run shows to be amiss: an amount lost to underflow, or a start at 0/0."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from mosquitojax.core.controls import Control
from mosquitojax.core.errors import MosquitoJaxError, warn
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import states_of
from mosquitojax.core.types import FloatArray, Scalar
from mosquitojax.runtime.programs import jit

_FLOOR = 1e-290
_MOST_ROWS = 200
_RISE = 100  # In e-foldings: more than the good season of a population that is dying out.


def check_start(model: Model, control: Control | None) -> None:
    """For a run that failed, raise if the rates were undefined from the first."""
    rates = _linearised(model, control, np.zeros(()), np.asarray(model.initial_state))[0]
    if names := np.array(states_of(model).names)[np.isnan(rates)].tolist():
        raise MosquitoJaxError(
            f"{type(model).__name__} could not be simulated. The rate of {', '.join(names[:5])} is "
            "undefined at the initial state. If a share such as m / n is 0/0 there, write it as "
            "m / (n + 1e-30); otherwise look for the log or the root of a negative number."
        )


def check_troughs(
    model: Model, control: Control | None, times: np.ndarray, values: np.ndarray
) -> None:
    """Warn of amounts that fell below what a float can hold, and would have grown back."""
    if not model.non_negative or values.min() >= _FLOOR:
        return
    present = np.abs(np.vstack([model.initial_state, values])) >= _FLOOR
    lost = (np.logical_or.accumulate(present) & ~present)[1:]
    if not lost.any():
        return
    first, which = int(lost.any(axis=1).argmax()), lost.any(axis=0)
    rows = np.unique(np.linspace(first, len(times) - 1, _MOST_ROWS).astype(int))
    growth = np.zeros(len(rows))
    for place, row in enumerate(rows):
        jacobian = np.asarray(_linearised(model, control, times[row], values[row])[1])
        block = np.nan_to_num(jacobian[np.ix_(which, which)], posinf=0, neginf=0)
        growth[place] = np.linalg.eigvals(block).real.max()
    logs = np.cumsum([0, *((growth[1:] + growth[:-1]) / 2 * np.diff(times[rows]))])
    if np.max(logs - np.minimum.accumulate(logs)) > _RISE:
        name = states_of(model).names[int(lost[first].argmax())]
        warn(
            f"By {model.time_unit} {times[first]:g}, {name} is below 1e-290, where a float loses "
            "it, and later it could grow. Unless it was removed outright, when it returns is "
            "wrong. If some arrive from outside, add that inflow to its rate. Otherwise make its "
            "log the state, with non_negative = False."
        )


@jit
def _linearised(
    model: Model, control: Control | None, t: Scalar, state: FloatArray
) -> tuple[Array, Array]:
    def rates(state: Array) -> Array:
        return model.vector_field(t, state, None if control is None else control(t, state))

    return rates(jnp.asarray(state)), jax.jacfwd(rates)(jnp.asarray(state))
