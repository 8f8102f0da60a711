"""Checks of the numbers and names that describe a control problem."""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from mosquitojax.core.errors import MosquitoJaxError, check_known
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import controls_of, dose_ranges
from mosquitojax.core.types import Bounds
from mosquitojax.solvers.simulation import check_model

Value = TypeVar("Value")


def number(name: str, value: Any, *, above: float = -math.inf, least: float = -math.inf) -> float:
    """`value` as a finite float, or an error that names it."""
    is_number = np.ndim(value) == 0 and np.asarray(value).dtype.kind in "fiu"
    if is_number and above < value < math.inf and value >= least:
        return float(value)
    rule = f" above {above:g}" if above > -math.inf else ""
    rule += f", {least:g} or more" if least > -math.inf else ""
    raise MosquitoJaxError(f"{name} must be a finite number{rule}; got {value!r}.")


def check_by_control(name: str, given: object, model: Model) -> None:
    """Raise unless `given` is a dict whose keys are controls of the model."""
    if not isinstance(given, Mapping):
        controls = ", ".join(model.controls)
        raise MosquitoJaxError(f"{name} takes a dict by control name ({controls}); got {given!r}.")
    check_known("control", given, controls_of(model).places)


def by_element(model: Model, given: Mapping[str, Value]) -> dict[str, Value]:
    """What is given by name, for each single control. An element's own name has the last word."""
    layout = controls_of(model)
    check_known("control", given, layout.places)
    names = sorted(given, key=lambda name: name not in layout.shapes)
    return {element: given[name] for name in names for element in layout.elements([name])}


def check_controlled(model: Model) -> None:
    """Raise unless `model` is a model with controls."""
    check_model(model)
    if not model.controls:
        raise MosquitoJaxError(
            f"{type(model).__name__} has no controls. Declare them in a subclass, as in "
            'controls = {"spray": (0, 1)}, and use u.spray in its rates.'
        )


def ranges_of(model: Model, bounds: Mapping[str, Bounds]) -> dict[str, Bounds]:
    """Each control's range: the model's, or the narrower one in `bounds`."""
    check_by_control("bounds", bounds, model)
    ranges, bounds = {}, by_element(model, bounds)
    for name, (lowest, highest) in dose_ranges(model).items():
        given = bounds.get(name, (lowest, highest))
        if np.shape(given) != (2,) or not lowest <= given[0] <= given[1] <= highest:
            raise MosquitoJaxError(
                f"The bounds of {name} must be (low, high), within the model's range of "
                f"{lowest:g} to {highest:g}; got {given!r}."
            )
        ranges[name] = (float(given[0]), float(given[1]))
    return ranges
