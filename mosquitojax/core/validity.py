"""Whether a model's values lie in their valid ranges: as an error, or as numbers under `jit`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from mosquitojax.core.arrays import extremes, is_traced
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.forcing import Forcing
from mosquitojax.core.parameters import Declaration, declaration_of
from mosquitojax.core.types import FunctionOfTime, Scalar

if TYPE_CHECKING:
    from mosquitojax.core.model import Model

# A forcing that just touches a limit may pass it by rounding.
_ROUNDING = 1e-12
_Declared: TypeAlias = tuple[str, Declaration, Scalar | FunctionOfTime]


def check(model: "Model") -> None:
    """Raise, naming the parameter, for the first value outside its range. Tracers pass."""
    for path, declared, value in _declared_values(model):
        if isinstance(value, Forcing):
            extent = None if is_traced(value) else value.extent()
            if extent is None or is_traced(extent):
                continue
            low, high = float(np.min(extent[0])), float(np.max(extent[1]))
            slack, got = _ROUNDING * (high - low), f"its forcing runs from {low:.6g} to {high:.6g}"
        elif isinstance(value, (np.ndarray, np.generic)):
            if _awaits_forcing(model, path, value):
                continue
            low, high = (float(value),) * 2 if value.ndim == 0 else (value.min(), value.max())
            slack, got = 0.0, f"got {low if low < declared.range[0] else high:.6g}"
        else:
            continue
        inside = declared.range[0] <= low + slack and high - slack <= declared.range[1]
        if not (inside and high - low < np.inf):
            meaning = f" ({declared.meaning})" if declared.meaning else ""
            raise MosquitoJaxError(f"{path}{meaning} must be {declared.rule()}; {got}.")


def is_valid(model: "Model") -> Array:
    """Whether every value is in its range. It can be traced."""
    valid = jnp.all(forcing_margins(model) >= 0)
    for _, declared, value in _declared_values(model):
        if not callable(value):
            low, high = declared.range
            valid &= jnp.all(jnp.isfinite(value) & (value >= low) & (value <= high))
    return valid


def forcing_margins(model: "Model") -> Array:
    """How far each forcing stays inside its range, relative to its size. Negative is outside.

    These are the limits that bounds on single numbers cannot express, such as an amplitude
    below its mean.
    """
    margins = []
    for _, declared, value in _declared_values(model):
        extent = value.extent() if isinstance(value, Forcing) else None
        if extent is not None:
            low, high = extremes(jnp.asarray(extent[0]))[0], extremes(jnp.asarray(extent[1]))[1]
            size = jnp.abs(low) + jnp.abs(high)
            size = jnp.where(size > 0, size, 1.0)
            gaps = (low - declared.range[0], declared.range[1] - high)
            limits = zip(gaps, declared.range, strict=True)
            margins += [gap / size + _ROUNDING for gap, limit in limits if np.isfinite(limit)]
    return jnp.stack(margins) if margins else jnp.zeros(0)


def _awaits_forcing(model: "Model", path: str, value: np.ndarray | np.generic) -> bool:
    """Whether it is a derived start that reads a series not yet aligned with time 0."""
    is_derived = path.startswith("initial.") and path.removeprefix("initial.") not in model.initial
    return is_derived and bool(np.isnan(value) and model.forcings())


def _declared_values(model: "Model") -> Iterator[_Declared]:
    for name, declared in model.declarations().items():
        yield from _within(name, declared, vars(model)[name])
    for name, value in type(model)._initial_values(model).items():
        yield f"initial.{name}", model.declaration(f"initial.{name}"), value


def _within(
    path: str, declared: Declaration, value: Scalar | FunctionOfTime
) -> Iterator[_Declared]:
    if isinstance(value, Forcing):
        for name, part in vars(value).items():
            if (inner := declaration_of(value, name)) is not None:
                yield from _within(f"{path}.{name}", inner, part)
    yield path, declared, value
