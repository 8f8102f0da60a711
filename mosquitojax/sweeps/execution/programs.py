"""Reading a traced program: what identifies it, which solves it has, and how much it holds."""

import dataclasses
import hashlib
import re
import weakref
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from mosquitojax.solvers.batch import marks

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_SURVEYS: weakref.WeakKeyDictionary[Any, "Survey"] = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True)
class Survey:
    """What a program does. Two programs with equal surveys compute the same thing.

    Attributes:
        digest: A hash of its operations and literals, which is the same in every process.
        callbacks: The Python functions that it calls, which a hash cannot tell apart.
        marks: The solvers' marks, and "while" if it has a loop of unknown length.
        buried: Those marks that lie inside a loop, a branch or a custom derivative.
        largest: The bytes of its largest array.
    """

    digest: str
    callbacks: tuple[Any, ...]
    marks: frozenset[str]
    buried: frozenset[str]
    largest: int


def survey(jaxpr: Any) -> Survey:
    """Survey a jaxpr. The values of its own constants are left out: they are inputs."""
    if jaxpr not in _SURVEYS:
        _SURVEYS[jaxpr] = _survey(jaxpr)
    return _SURVEYS[jaxpr]


def digest(*parts: Any) -> str:
    """A hash of nested containers of arrays, jaxprs and plain values."""
    return hashlib.sha256(_describe(parts, []).encode()).hexdigest()


def evaluate(
    jaxpr: Any, constants: Iterable[Any], inputs: Iterable[Any], step_scale: Any, statuses: Any
) -> list[Any]:
    """Run a jaxpr with its fixed steps scaled, adding each marked status to `statuses[mark]`.

    This reaches through `jit`, but not to buried marks.
    """
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *inputs], strict=True))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else values[atom]

    for equation in jaxpr.eqns:
        primitive, operands = equation.primitive, [read(atom) for atom in equation.invars]
        mark = equation.params["name"] if primitive.name == "name" else None
        if mark in statuses:
            statuses[mark].append(operands[0])
        if mark == marks.STEP:
            results = [operands[0] * step_scale.astype(equation.outvars[0].aval.dtype)]
        elif primitive.name == "jit" and survey((inner := equation.params["jaxpr"]).jaxpr).marks:
            results = evaluate(inner.jaxpr, inner.consts, operands, step_scale, statuses)
        else:
            with equation.ctx.manager:
                result = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
            results = result if primitive.multiple_results else [result]
        values.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _survey(jaxpr: Any) -> Survey:
    numbers: dict[Any, int] = {}

    def define(variable: Any) -> str:
        numbers[variable] = len(numbers)
        return variable.aval.str_short()

    def use(atom: Any) -> Any:
        return (
            (atom.aval.str_short(), np.asarray(atom.val))
            if isinstance(atom, Literal)
            else numbers[atom]
        )

    lines = [" ".join(map(define, [*jaxpr.constvars, *jaxpr.invars]))]
    callbacks: list[Any] = []
    found: set[str] = set()
    buried: set[str] = set()
    largest = 0
    for equation in jaxpr.eqns:
        name, options = equation.primitive.name, dict(equation.params)
        if name == "jit":
            del options["name"]  # Renaming a function does not change it.
        if name in ("name", "while"):
            found.add(options.get("name", name))
        if "callback" in options:
            callbacks.append(options["callback"])
        inner: list[Survey] = []
        operands = [use(atom) for atom in equation.invars]
        lines.append(_describe([name, operands, options, [*map(define, equation.outvars)]], inner))
        for part in inner:
            callbacks += part.callbacks
            found |= part.marks
            buried |= part.buried if name == "jit" else part.marks
        sizes = [_bytes(variable.aval) for variable in equation.outvars]
        largest = max([largest, *sizes, *(part.largest for part in inner)])
    hashed = digest(lines, [use(atom) for atom in jaxpr.outvars])
    return Survey(hashed, tuple(callbacks), frozenset(found), frozenset(buried), largest)


def _describe(value: Any, inner: list[Survey]) -> str:
    """`value` as text with nothing that varies between processes. Jaxprs are added to `inner`."""
    if isinstance(value, (Jaxpr, ClosedJaxpr)):
        inner.append(survey(getattr(value, "jaxpr", value)))
        return inner[-1].digest + _describe(getattr(value, "consts", ()), inner)
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    if isinstance(value, (np.ndarray, jax.Array)):
        array = np.asarray(value)
        return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"
    if isinstance(value, Mapping):
        value = sorted(value.items(), key=lambda pair: str(pair[0]))
    if isinstance(value, (set, frozenset)):
        value = sorted(value, key=repr)
    if isinstance(value, (tuple, list)):
        return f"({','.join(_describe(item, inner) for item in value)})"
    # A function here is a rule for derivatives, which are not taken again, or a callback.
    return type(value).__name__ if callable(value) else _ADDRESS.sub("", repr(value))


def _bytes(aval: Any) -> int:
    return aval.size * aval.dtype.itemsize if isinstance(aval, jax.core.ShapedArray) else 0
