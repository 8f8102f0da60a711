"""Diffrax without its checks at run time, which call back into Python.

JAX cannot keep such a program on disk. The checks are of the times, which `simulate` and `fit`
have checked already.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr
from jaxtyping import Array

from mosquitojax.solvers.switches.inlining import Values, apply

Result = TypeVar("Result")


def without_checks(solve: Callable[[], Result]) -> Result:
    """`solve()`, less the calls to `equinox.error_if` that `diffeqsolve` makes before its loop."""
    program, shapes = jax.make_jaxpr(solve, return_shape=True)()
    return jax.tree.unflatten(jax.tree.structure(shapes), _evaluate(program, []))


def _evaluate(program: ClosedJaxpr, operands: Sequence[Array]) -> list[Array]:
    jaxpr = program.jaxpr
    inputs = zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *operands], strict=True)
    values = Values(inputs)
    for equation in jaxpr.eqns:
        name = equation.params["name"] if equation.primitive.name == "jit" else ""
        given, results = values.of(equation.invars), equation.outvars
        if name == "diffeqsolve":
            found = _evaluate(equation.params["jaxpr"], given)
        elif "error_if" in name and results[-1].aval == equation.invars[0].aval:
            # Some versions of Equinox put a marker before the result, which nothing reads.
            found = [*(jnp.asarray(0) for _ in results[:-1]), given[0]]
        else:
            found = apply(equation, given)
        values.update(zip(results, found, strict=True))
    return values.of(jaxpr.outvars)
