"""Reading a traced program: what identifies it, which solves it has, and how much it holds."""

import dataclasses
import hashlib
import re
import weakref
from collections.abc import Iterable, Mapping

import jax
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var

from mosquitojax.solvers.batch import marks

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_SURVEYS: weakref.WeakKeyDictionary[Jaxpr, "Survey"] = weakref.WeakKeyDictionary()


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
    callbacks: tuple[object, ...]
    marks: frozenset[str]
    buried: frozenset[str]
    largest: int


def survey(jaxpr: Jaxpr) -> Survey:
    """Survey a jaxpr. The values of its own constants are left out: they are inputs."""
    if jaxpr not in _SURVEYS:
        _SURVEYS[jaxpr] = _survey(jaxpr)
    return _SURVEYS[jaxpr]


def digest(*parts: object) -> str:
    """A hash of nested containers of arrays, jaxprs and plain values."""
    return hashlib.sha256(_describe(parts, []).encode()).hexdigest()


def evaluate(
    jaxpr: Jaxpr,
    constants: Iterable[Array],
    inputs: Iterable[Array],
    step_scale: Array,
    statuses: Mapping[str, list[Array]],
) -> list[Array]:
    """Run a jaxpr with its fixed steps scaled, adding each marked status to `statuses[mark]`.

    This reaches through `jit`, but not to buried marks.
    """
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *inputs], strict=True))

    def read(atom: Var | Literal) -> Array:
        return atom.val if isinstance(atom, Literal) else values[atom]

    for equation in jaxpr.eqns:
        primitive, operands = equation.primitive, [read(atom) for atom in equation.invars]
        mark = equation.params["name"] if primitive.name == "name" else ""
        if mark in statuses:
            statuses[mark].append(operands[0])
        if mark == marks.STEP:
            results = [operands[0] * step_scale.astype(equation.outvars[0].aval.dtype)]  # type: ignore[attr-defined]
        elif primitive.name == "jit" and survey((inner := equation.params["jaxpr"]).jaxpr).marks:
            results = evaluate(inner.jaxpr, inner.consts, operands, step_scale, statuses)
        else:
            with equation.ctx.manager:
                result = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
            results = result if primitive.multiple_results else [result]
        values.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _survey(jaxpr: Jaxpr) -> Survey:
    numbers: dict[Var, int] = {}

    def define(variable: Var) -> str:
        numbers[variable] = len(numbers)
        return variable.aval.str_short()

    def use(atom: Var | Literal) -> tuple[str, np.ndarray] | int:
        if isinstance(atom, Literal):
            return atom.aval.str_short(), np.asarray(atom.val)
        return numbers[atom]

    lines = [" ".join(map(define, [*jaxpr.constvars, *jaxpr.invars]))]
    callbacks: list[object] = []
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


def _describe(value: object, inner: list[Survey]) -> str:
    """`value` as text with nothing that varies between processes. Jaxprs are added to `inner`."""
    if isinstance(value, (Jaxpr, ClosedJaxpr)):
        inner.append(survey(value.jaxpr if isinstance(value, ClosedJaxpr) else value))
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


def _bytes(aval: jax.core.AbstractValue) -> int:
    return aval.size * aval.dtype.itemsize if isinstance(aval, jax.core.ShapedArray) else 0
