"""Controls as the solver sees them: a function of time and state, with its edges."""

import abc
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, overload

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from mosquitojax.core.arrays import as_floats, is_traced
from mosquitojax.core.errors import MosquitoJaxError, check_known
from mosquitojax.core.forcing import Forcing, joined_knots, numbers_at, stand_in, value_at
from mosquitojax.core.layout import in_label_order
from mosquitojax.core.model import Model
from mosquitojax.core.paths import with_fields
from mosquitojax.core.quantities import controls_of, dose_ranges
from mosquitojax.core.types import DoseVector, FloatArray, FunctionOfTime, Scalar, Time

if TYPE_CHECKING:
    import pandas as pd

INSTANT = 1e-8
"""The share of a run that a dose at once lasts, on grids that cannot stop the clock for it."""


class AtOnce(NamedTuple):
    """Amounts that are each given in an instant, in order of time."""

    times: Float[FloatArray, " instants"]
    amounts: Float[FloatArray, "instants controls"]


class Control(eqx.Module):
    """All of a model's controls as one function. At an edge it takes the value that follows."""

    @abc.abstractmethod
    def __call__(self, t: Time, state: ArrayLike | None = None) -> DoseVector:
        """The controls at time `t`, in the model's order. Only feedback needs the state."""

    def edges(self) -> ArrayLike | None:
        """The times at which it jumps. The solver integrates from edge to edge."""
        return None

    def at_once(self) -> AtOnce | None:
        """The doses that take no time, and so are no part of its values."""
        return None

    def as_pulses(self, length: float) -> "Control":
        """The same control, with each dose at once spread over a very short time."""
        return self

    def padded(self) -> "Control":
        """The same control in shapes that others like it share, and so share a program."""
        return self

    def may_hide_edges(self) -> bool:
        """Whether it may have jumps that `edges` does not list, so that steps must be short."""
        return False

    def for_model(
        self, model: Model, origin: "pd.Timestamp | None" = None, end: float = math.inf
    ) -> "Control":
        """The control checked, for a run from the date `origin` to the model time `end`."""
        doses = self.at_once()
        if doses is not None and not is_traced(doses):
            check_control_count(model, doses.amounts[0])
            check_proportional(model, np.max(doses.amounts, axis=0))
        return self


ControlLike: TypeAlias = (
    Control | FunctionOfTime | Mapping[str, Scalar | FunctionOfTime] | Sequence[Scalar] | ArrayLike
)
"""Every form of `control=`: by name, in the model's order, or as one function of time."""


class _EachControl(Control):
    """A number or a function for each control, and how many elements each has if any has more."""

    values: tuple[Scalar | FunctionOfTime, ...]
    sizes: tuple[int, ...] = eqx.field(static=True, default=())

    def __call__(self, t: Time, state: ArrayLike | None = None) -> DoseVector:
        values = [value_at(value, t) for value in self.values]
        if not self.sizes:
            return jnp.stack(values)
        pairs = list(zip(values, self.sizes, strict=True))
        for value, size in pairs:
            if jnp.size(value) not in (1, size):
                raise MosquitoJaxError(f"A control of {size} elements got {jnp.size(value)} doses.")
        return jnp.concatenate([jnp.broadcast_to(jnp.ravel(v), (size,)) for v, size in pairs])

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
def as_control(
    model: Model, control: ControlLike, origin: "pd.Timestamp | None" = None, end: float = math.inf
) -> Control: ...
@overload
def as_control(
    model: Model, control: None, origin: "pd.Timestamp | None" = None, end: float = math.inf
) -> None: ...
def as_control(
    model: Model,
    control: ControlLike | None,
    origin: "pd.Timestamp | None" = None,
    end: float = math.inf,
) -> Control | None:
    """Accept a `Control`, a function of time, numbers in order, or a dict by control name.

    Args:
        origin, end: The date of time 0 and the last time of the run, for a dated record.
    """
    if control is None:
        return None
    if not model.controls:
        raise MosquitoJaxError(f"{type(model).__name__} has no controls.")
    if isinstance(planned := getattr(control, "control", None), Control):
        control = planned
    if isinstance(control, Control):
        return control.for_model(model, origin, end)
    if callable(control):
        return _FunctionOfTime(control)
    layout = controls_of(model)
    if not isinstance(control, Mapping):
        values = as_floats(control, "control").reshape(-1)
        check_control_count(model, values)
        control = layout.split(values)
    check_known("control", control, layout.places)
    doses: list[Scalar | FunctionOfTime] = []
    sizes = []
    for whole in layout.shapes:
        elements = layout.elements([whole])
        named = {layout.elements([n])[0]: n for n in control if n.startswith(f"{whole}[")}
        if named and whole in control:
            raise MosquitoJaxError(f"Give {whole} whole or by its elements, but not both.")
        for name in [named.get(each, each) for each in elements] if named else [whole]:
            doses.append(_checked(model, name, control[name]) if name in control else np.zeros(()))
            sizes.append(1 if named else len(elements))
    return _EachControl(tuple(doses), tuple(sizes) if layout.has_arrays else ())


def check_control_count(model: Model, values: ArrayLike) -> None:
    """Raise unless there is one value for each control."""
    layout = controls_of(model)
    if np.shape(values) != (len(layout),):
        names = (f"{n} ({math.prod(s)} values)" if s else n for n, s in layout.shapes.items())
        raise MosquitoJaxError(f"The control must give one value for each of: {', '.join(names)}.")


def check_proportional(
    model: Model, amounts: FloatArray, cost: Callable[..., Scalar] | None = None
) -> None:
    """Raise unless twice the `amounts` do twice as much, so that a short pulse has a limit."""
    # It is a matter of the equations' form, so any values serve for those that have none yet.
    steady = with_fields(model, {n: stand_in(f) for n, f in model.forcings().items()})
    steady, cost = jax.tree.map(
        lambda x: np.full(x.shape, 0.5) if is_traced(x) else x, (steady, cost)
    )
    with jax.core.eval_context():
        bends = np.asarray(_bends(steady, cost, np.asarray(amounts)))
    if bends.any():
        names = np.array(controls_of(model).names)[np.asarray(amounts) != 0]
        subject = "the rates are" if np.any(bends[:-1]) else "the cost is"
        remedy = "" if np.any(bends[:-1]) else ", or use mj.LinearCost"
        raise MosquitoJaxError(
            f"{names[0]} cannot be given at once, because {subject} not proportional to it: a "
            f"shorter and stronger pulse would not do the same. Give it a duration{remedy}."
        )


@eqx.filter_jit
def _bends(model: Model, cost: Callable[..., Scalar] | None, amounts: FloatArray) -> Array:
    """For each rate, and then the cost, whether it is other than a straight line in the doses."""
    start = jnp.abs(model.initial_state)
    state = start + 0.1 * jnp.min(start, where=start > 0, initial=1.0)

    def flows(factor: Array) -> Array:
        spent = 0.0 if cost is None else model.evaluate(cost, 0.0, state, factor * amounts)
        return jnp.append(model.vector_field(0.0, state, factor * amounts), spent)

    none, some, much = jax.vmap(flows)(jnp.array([0.0, 1.0, 100.0]))
    sizes = 100 * (jnp.abs(none) + jnp.abs(some)) + jnp.abs(much)
    return jnp.abs(much - none - 100 * (some - none)) > 1e4 * jnp.finfo(sizes.dtype).eps * sizes


def _checked(model: Model, name: str, value: object) -> Scalar | FunctionOfTime:
    if callable(value):
        return value
    layout = controls_of(model)
    doses = as_floats(in_label_order(name, value, model.array_states), name)
    if is_traced(doses):
        return doses
    if (shape := layout.shapes.get(name, ())) and doses.shape not in ((), shape):
        raise MosquitoJaxError(f"{name} has the shape {shape}; got {doses.shape}.")
    lows, highs = np.array([dose_ranges(model)[each] for each in layout.elements([name])]).T
    by_time = hasattr(value, "iloc") or (doses.ndim and not shape)
    if (doses.ndim and not shape) or not np.all((lows <= doses.ravel()) & (doses.ravel() <= highs)):
        hint = " For doses by time, pass mj.Treatments, or mj.Measured(series)." if by_time else ""
        raise MosquitoJaxError(
            f"{name} must be a number between {lows.min():g} and {highs.max():g}; got "
            f"{doses}.{hint}"
        )
    return doses
