"""Terms added to a fit's cost. A user's own is any function of the model."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import ArrayLike

from mosquitojax.core.arrays import as_floats
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import Model
from mosquitojax.core.types import FloatArray, Scalar

# Any, since a function of one class of model is a function of the model that is fitted.
ModelFunction: TypeAlias = Callable[[Any], ArrayLike]


class Penalty(eqx.Module):
    """A penalty that may read the model's free values and their bounds."""

    weight: FloatArray

    def __init__(self, weight: float) -> None:
        self.weight = as_floats(weight, "weight")
        if not (self.weight.ndim == 0 and 0 <= self.weight < float("inf")):
            raise MosquitoJaxError(
                f"A penalty's weight must be a number, 0 or more; got {weight!r}."
            )

    @abc.abstractmethod
    def of(self, model: Model, values: FloatArray, low: FloatArray, high: FloatArray) -> Scalar:
        """The amount to add."""


class Ridge(Penalty):
    """`weight / 2` times the sum of squares of the parameters at `paths`, or of all free ones."""

    paths: tuple[str, ...] | None = eqx.field(static=True)

    def __init__(self, weight: float, paths: Sequence[str] | None = None) -> None:
        super().__init__(weight)
        self.paths = None if paths is None else (paths,) if isinstance(paths, str) else tuple(paths)

    def of(self, model: Model, values: FloatArray, low: FloatArray, high: FloatArray) -> Scalar:
        parts = [values] if self.paths is None else [model[path] for path in self.paths]
        return self.weight / 2 * sum(jnp.sum(part**2) for part in parts)


class LogBarrier(Penalty):
    """`−weight Σ [log(θ − low) + log(high − θ)]`, which keeps estimates off their finite bounds."""

    def of(self, model: Model, values: FloatArray, low: FloatArray, high: FloatArray) -> Scalar:
        gaps = jnp.concatenate([values - low, high - values])
        return -self.weight * jnp.sum(jnp.log(jnp.where(jnp.isfinite(gaps), gaps, 1)))


Penalties: TypeAlias = Penalty | ModelFunction | Sequence[Penalty | ModelFunction]
Constraints: TypeAlias = ModelFunction | Sequence[ModelFunction]


def as_terms(given: Any, option: Literal["penalty", "constraints"]) -> tuple[Any, ...]:
    """None, one penalty or constraint, or several, as a tuple."""
    terms = () if given is None else tuple(given) if isinstance(given, (list, tuple)) else (given,)
    for term in terms:
        if not (callable(term) or (option == "penalty" and isinstance(term, Penalty))):
            raise MosquitoJaxError(
                f'{option} takes functions of the model, as in lambda model: model["name"] - 1; '
                f"got {term!r}."
            )
    return terms
