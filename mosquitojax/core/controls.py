"""Controls as the solver sees them: a function of time and state, with its edges."""

import abc
from collections.abc import Mapping, Sequence
from typing import TypeAlias, overload

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from mosquitojax.core.arrays import as_floats, is_traced
from mosquitojax.core.errors import MosquitoJaxError, check_known
from mosquitojax.core.forcing import Forcing, joined_knots, numbers_at, value_at
from mosquitojax.core.model import Model
from mosquitojax.core.types import DoseVector, FunctionOfTime, Scalar, Time


class Control(eqx.Module):
    """All of a model's controls as one function. At an edge it takes the value that follows."""

    @abc.abstractmethod
    def __call__(self, t: Time, state: ArrayLike | None = None) -> DoseVector:
        """The controls at time `t`, in the model's order. Only feedback needs the state."""

    def edges(self) -> ArrayLike | None:
        """The times at which it jumps. The solver integrates from edge to edge."""
        return None

    def padded(self) -> "Control":
        """The same control in shapes that others like it share, and so share a program."""
        return self

    def may_hide_edges(self) -> bool:
        """Whether it may have jumps that `edges` does not list, so that steps must be short."""
        return False


ControlLike: TypeAlias = (
    Control | FunctionOfTime | Mapping[str, Scalar | FunctionOfTime] | Sequence[Scalar] | ArrayLike
)
"""Every form of `control=`: by name, in the model's order, or as one function of time."""


class _EachControl(Control):
    values: tuple[Scalar | FunctionOfTime, ...]

    def __call__(self, t: Time, state: ArrayLike | None = None) -> DoseVector:
        return jnp.stack([value_at(value, t) for value in self.values])

    def edges(self) -> ArrayLike | None:
        return joined_knots(self.values)

    def may_hide_edges(self) -> bool:
        return any(callable(value) and not isinstance(value, Forcing) for value in self.values)


class _FunctionOfTime(Control):
    function: FunctionOfTime

    def __call__(self, t: Time, state: ArrayLike | None = None) -> DoseVector:
        return jnp.atleast_1d(numbers_at(self.function, t, "the control"))

    def may_hide_edges(self) -> bool:
        return True


@overload
def as_control(model: Model, control: ControlLike) -> Control: ...
@overload
def as_control(model: Model, control: None) -> None: ...
def as_control(model: Model, control: ControlLike | None) -> Control | None:
    """Accept a `Control`, a function of time, numbers in order, or a dict by control name."""
    if control is None:
        return None
    if not model.controls:
        raise MosquitoJaxError(f"{type(model).__name__} has no controls.")
    if isinstance(control, Control):
        return control
    if callable(control):
        return _FunctionOfTime(control)
    if not isinstance(control, Mapping):
        values = as_floats(control, "control").reshape(-1)
        check_control_count(model, values)
        control = dict(zip(model.controls, values, strict=True))
    check_known("control", control, model.controls)
    return _EachControl(tuple(_checked(model, name, control) for name in model.controls))


def check_control_count(model: Model, values: ArrayLike) -> None:
    """Raise unless there is one value for each control."""
    if np.shape(values) != (len(model.controls),):
        raise MosquitoJaxError(
            f"The control must give one value for each of: {', '.join(model.controls)}."
        )


def _checked(
    model: Model, name: str, given: Mapping[str, Scalar | FunctionOfTime]
) -> Scalar | FunctionOfTime:
    value = given.get(name, 0.0)
    if callable(value):
        return value
    value, (low, high) = as_floats(value, name), model.controls[name]
    if name in given and not is_traced(value) and not (value.ndim == 0 and low <= value <= high):
        hint = " For values by time, pass mj.Measured(series)." if value.ndim else ""
        raise MosquitoJaxError(
            f"{name} must be a number between {low:g} and {high:g}; got {value}.{hint}"
        )
    return value
