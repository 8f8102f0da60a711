"""What a plan costs: weights on named quantities, the model's own cost, or any function."""

import abc
import hashlib
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from mosquitojax.control.checks import number
from mosquitojax.core.arrays import is_traced
from mosquitojax.core.errors import MosquitoJaxError, check_known
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import controls_of, outputs_of, read, states_of
from mosquitojax.core.types import Doses, DoseVector, FloatArray, Scalar, State, StateVector, Time


class Term(eqx.Module):
    """A number that depends on the model, the time, the states and the controls. Terms add up."""

    @abc.abstractmethod
    def __call__(self, model: Model, t: Time, x: State, u: Doses) -> Scalar:
        """Its value, with the arguments of `Model.rates`."""

    def __add__(self, other: "CostLike") -> list["CostLike"]:
        return [self, other]

    def __radd__(self, other: "CostLike") -> list["CostLike"]:
        return [other, self]


CostLike: TypeAlias = (
    Term
    | Callable[[State], Scalar]
    | Callable[[Time, State, Doses], Scalar]
    | Callable[[Any, Time, State, Doses], Scalar]
    | Sequence["CostLike"]
    | Literal[0]
)
"""A `Term`, a function of (x), (t, x, u) or (model, t, x, u), or a list of these to add up."""


class _Weighted(Term):
    weights: Mapping[str, Scalar]

    def __init__(self, weights: Mapping[str, Scalar] | None = None, /, **named: Scalar) -> None:
        if not isinstance(weights, Mapping | None) or not (weights or named):
            raise MosquitoJaxError(
                f'Give weights by name, as in {type(self).__name__}({{"adults": 1}}).'
            )
        self.weights = {
            element: value if is_traced(value) else _checked_weights(element, value)
            for name, given in {**(weights or {}), **named}.items()
            for element, value in _by_label(name, given).items()
        }


def _by_label(name: str, value: Scalar) -> dict[str, Scalar]:
    """A labelled Series weighs the elements that it names, in whatever order."""
    if not isinstance(value, pd.Series) or list(value.index) == list(range(len(value))):
        return {name: value}
    return {f"{name}[{label}]": weight for label, weight in value.items()}


def _checked_weights(name: str, value: Scalar) -> np.ndarray:
    each = [
        number(f"The weight of {name}", one)
        for one in (np.ravel(value) if np.ndim(value) else [value])
    ]
    return np.reshape(each, np.shape(value))


class LinearCost(_Weighted):
    """The sum of weight × value, over states, outputs and controls by name.

    An accumulated output counts as its rate, so `{"incidence": 50}` is a cost of 50 a case. An
    array counts with all its elements, under one weight or an array of them.
    """

    def __call__(self, model: Model, t: Time, x: State, u: Doses) -> Scalar:
        return sum(_weighted_sum(w, read(n, model, t, x, u)) for n, w in self.weights.items())


class QuadraticCost(_Weighted):
    """The sum of weight × value², over states, outputs and controls by name."""

    def __call__(self, model: Model, t: Time, x: State, u: Doses) -> Scalar:
        return sum(_weighted_sum(w, read(n, model, t, x, u) ** 2) for n, w in self.weights.items())


class OwnCost(Term):
    """The model's `running_cost`, times a factor."""

    factor: FloatArray

    def __call__(self, model: Model, t: Time, x: State, u: Doses) -> Scalar:
        return self.factor * model.running_cost(t, x, u)


class FunctionTerm(Term):
    """A user's function of (x), (t, x, u) or (model, t, x, u).

    Attributes:
        fingerprint: Of what the function computes. If it reads a variable that has since
            changed, this changes too, so the code compiled for the old value is not used.
    """

    function: Callable[..., Scalar]
    arguments: int = eqx.field(static=True)
    fingerprint: str = eqx.field(static=True, default="")

    def __call__(self, model: Model, t: Time, x: State, u: Doses) -> Scalar:
        arguments = (x,) if self.arguments == 1 else (model, t, x, u)[-self.arguments :]
        return self.function(*arguments)


class Sum(Term):
    """Several terms together. With none it is 0."""

    terms: tuple[Term, ...]

    def __call__(self, model: Model, t: Time, x: State, u: Doses) -> Scalar:
        return sum((term(model, t, x, u) for term in self.terms), jnp.zeros(()))


def check_quantities(model: Model, names: Iterable[str]) -> None:
    """Raise unless `read` knows each name."""
    layouts = states_of(model), outputs_of(model), controls_of(model)
    check_known("state, output or control", names, [n for each in layouts for n in each.places])


def _weighted_sum(weights: Scalar, values: Scalar) -> Scalar:
    """An array counts with all its elements, which may each have a weight."""
    if np.ndim(weights) and np.shape(weights) != np.shape(values):
        raise MosquitoJaxError(
            f"Weights of the shape {np.shape(weights)} do not fit {np.shape(values)}."
        )
    return jnp.sum(weights * values) if np.ndim(values) else weights * values


def running_cost_of(
    model: Model, cost: CostLike | None, horizon: float, terminal: CostLike | None = None
) -> Term:
    """`cost` as a term, or for None the model's own, which a `terminal` cost can stand in for."""
    has_own = type(model).running_cost is not Model.running_cost
    if cost is not None or not (has_own or terminal is None):
        return as_term(model, cost, "cost")
    if not has_own:
        raise MosquitoJaxError(
            f"{type(model).__name__} has no cost of its own. Pass cost=, such as "
            f'mj.QuadraticCost({{"{next(iter(model.states))}": 1, "{next(iter(model.controls))}": '
            "100}), or give the model a running_cost method."
        )
    return OwnCost(np.asarray(1 / horizon if model.control_problem.get("time_average") else 1.0))


def as_term(model: Model, given: CostLike | None, role: str) -> Term:
    """A term, a function, a list of these or None as one term, checked against the model."""
    if given is None or (isinstance(given, (int, float)) and given == 0):
        return Sum(())
    if isinstance(given, (list, tuple)):
        return Sum(tuple(as_term(model, part, role) for part in given))
    if isinstance(given, _Weighted):
        check_quantities(model, given.weights)
    if isinstance(given, Term):
        return given
    if not callable(given):
        raise MosquitoJaxError(
            f"{role} must be a function of (t, x, u), or weights by name such as "
            f"mj.LinearCost({{...}}); got {given!r}."
        )
    needed = [
        argument
        for argument in inspect.signature(given).parameters.values()
        if argument.default is argument.empty and argument.kind <= argument.POSITIONAL_OR_KEYWORD
    ]
    if len(needed) not in (1, 3, 4):
        raise MosquitoJaxError(f"The {role} function must take (t, x, u), (model, t, x, u) or (x).")
    term = FunctionTerm(given, len(needed))
    return FunctionTerm(given, len(needed), _fingerprint(model, term, role))


def _fingerprint(model: Model, term: Term, role: str) -> str:
    arrays, rest = eqx.partition(model, eqx.is_array)

    def value(arrays: Model, t: Time, state: StateVector, doses: DoseVector) -> Scalar:
        return eqx.combine(arrays, rest).evaluate(term, t, state, doses)

    state, doses = np.zeros(len(states_of(model))), np.zeros(len(controls_of(model)))
    try:
        traced = jax.make_jaxpr(value)(arrays, 0.0, state, doses)
    except (jax.errors.JAXTypeError, AttributeError) as error:
        raise MosquitoJaxError(
            f"The {role} function failed: {str(error).splitlines()[0]} Write it with jax.numpy, "
            f"and jnp.where in place of if. x has {', '.join(model.states)}; u has "
            f"{', '.join(model.controls)}."
        ) from error
    if [result.shape for result in traced.out_avals] != [()]:
        raise MosquitoJaxError(f"The {role} function must return one number.")
    known = [np.asarray(item).tobytes() for item in traced.consts if not is_traced(item)]
    return hashlib.sha256(b"".join([str(traced).encode(), *known])).hexdigest()
