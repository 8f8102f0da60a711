"""Turning the user's function into a program for one member."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from typing import TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr
from jaxtyping import Array, ArrayLike, Float

from mosquitojax.core import mistakes, paths, validity
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import Model
from mosquitojax.core.status import Status
from mosquitojax.runtime.programs import jit
from mosquitojax.solvers.batch import marks
from mosquitojax.sweeps.execution.programs import Survey, evaluate, survey

STATUS = "status"

Inputs: TypeAlias = tuple[list[Array], list[Array]]  # The program's constants; the model's arrays.
Outputs: TypeAlias = tuple[list[Array], Array]  # The function's outputs; the status.
Row: TypeAlias = Float[Array, " names"]


@dataclasses.dataclass(frozen=True)
class Program:
    """A traced function of one member. Equal programs share a compilation."""

    jaxpr: Jaxpr = dataclasses.field(compare=False)
    survey: Survey

    def __call__(self, inputs: Inputs, row: Row, step_scale: Array) -> Outputs:
        """The member's outputs, which are NaN where it failed, and its `Status`."""
        constants, leaves = inputs
        seen: dict[str, list[Array]] = {marks.FAILURE: [], marks.REASON: []}
        valid, own, *outputs = evaluate(self.jaxpr, constants, [*leaves, row], step_scale, seen)
        invalid = jnp.where(valid, 0, Status.INVALID_PARAMETER)
        status = _first_failure([invalid, *seen[marks.FAILURE], own])
        finite = [jnp.isfinite(output) & (status == Status.OK) for output in outputs]
        complete = jnp.all(jnp.stack([jnp.all(part) for part in finite]))
        reason = _first_failure([status, *seen[marks.REASON], Status.NOT_FINITE])
        outputs = [jnp.where(ok, item, jnp.nan) for ok, item in zip(finite, outputs, strict=True)]
        return outputs, jnp.where(complete, status, reason).astype(jnp.int8)


@dataclasses.dataclass(frozen=True)
class Traced:
    """A program, the inputs that all members share, and the shape and type of each output."""

    program: Program
    inputs: Inputs
    outputs: dict[str, jax.ShapeDtypeStruct]

    @property
    def member_bytes(self) -> int:
        """The size of one member's results, with its status."""
        return 1 + sum(item.size * item.dtype.itemsize for item in self.outputs.values())


def trace(
    function: Callable[..., object], model: Model, names: tuple[str, ...], dtype: np.dtype
) -> Traced:
    """Trace `function` afresh, so that a change in a global that it reads is never missed.

    The precision is set by the type of the model's numbers. `jax.enable_x64` will not do: JAX
    remembers its conversion of a NumPy array, and would use it again in the other precision.
    """
    arrays, rest = eqx.partition(model, eqx.is_array)
    leaves, structure = jax.tree.flatten(arrays)
    leaves = [
        leaf.astype(dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf for leaf in leaves
    ]
    order: list[str] = []

    def one_member(leaves: list[Array], row: Row) -> list[ArrayLike]:
        base = eqx.combine(jax.tree.unflatten(structure, leaves), rest)
        member, valid = _with_values(base, names, row)
        outputs = _name_outputs(function(member), function)
        own = _returned_status(outputs.pop(STATUS)) if STATUS in outputs else 0
        if not outputs:
            raise MosquitoJaxError("The swept function must return one or more numbers.")
        order.extend(outputs)
        return [valid, own, *(_as_inexact(name, item, dtype) for name, item in outputs.items())]

    try:
        with marks.in_batch(True):
            closed = jax.make_jaxpr(one_member)(leaves, np.zeros(len(names), dtype))
    except mistakes.NEEDS_A_VALUE as error:
        raise MosquitoJaxError(
            "A sweep compiles its function, so the function cannot use NumPy, pandas, float() or "
            "`if` on the model's numbers. Use jax.numpy and jnp.where, and return arrays. "
            f"JAX said: {str(error).splitlines()[0]}{mistakes.line_of(error)}"
        ) from error
    shapes = [jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in closed.out_avals[2:]]
    program = Program(closed.jaxpr, survey(closed.jaxpr))
    return Traced(program, (list(closed.consts), leaves), dict(zip(order, shapes, strict=True)))


@jit
def _with_values(model: Model, names: tuple[str, ...], row: Row) -> tuple[Model, Array]:
    for name, value in zip(names, row, strict=True):
        model = paths.put(model, name, value, also_set=names)
    return model, validity.is_valid(model) & jnp.all(jnp.isfinite(row))


def _name_outputs(result: object, function: Callable[..., object]) -> dict[str, object]:
    if not isinstance(result, Mapping):
        name = getattr(function, "__name__", "").strip("_")
        return {name if name.isidentifier() and name != STATUS else "value": result}
    for name in result:
        if not isinstance(name, str) or not re.fullmatch(r"(?!\.|__|zarr\.json)[^/\\]+", name):
            raise MosquitoJaxError(
                f"{name!r} cannot name an output. Use text with no slash that starts with a letter."
            )
    return dict(result)


def _as_inexact(name: str, value: object, dtype: np.dtype) -> Array:
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError) as error:
        raise MosquitoJaxError(
            f"The output {name!r} is a {type(value).__name__}. The swept function must return an "
            "array or a dict of arrays, such as {'adults': run['adults'][-1]}."
        ) from error
    if array.size == 0:
        raise MosquitoJaxError(f"The output {name!r} is empty.")
    return array.astype(np.result_type(dtype, 1j) if jnp.iscomplexobj(array) else dtype)


def _returned_status(value: object) -> Array:
    status = jnp.asarray(value)
    if not jnp.issubdtype(status.dtype, jnp.integer):
        raise MosquitoJaxError(
            "An output named 'status' must be the status of a result, such as orbit.status. "
            "Give any other output another name."
        )
    return jnp.where(jnp.isin(status, np.array(list(Status))), status, Status.SOLVER_FAILED)


def _first_failure(statuses: list[ArrayLike]) -> Array:
    """The first that is a failure. Each may be an array, from solves under the user's `vmap`."""
    first = jnp.zeros((), jnp.int32)
    for status in statuses:
        first = jnp.where(first == Status.OK, jnp.max(jnp.asarray(status, jnp.int32)), first)
    return first
