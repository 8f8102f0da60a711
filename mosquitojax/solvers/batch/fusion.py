"""Steering how XLA's CPU backend groups a batch's arithmetic into loops. No value changes.

Left alone, it gives each result a loop over the members, and repeats in every loop the work that
the results share, down to the cosine of the time.
"""

import os

import jax
import jax.numpy as jnp
from jax.extend.core import Literal, Var
from jaxtyping import Array, PyTree

from mosquitojax.core.types import StateVector, Time, VectorField

# Before JAX 0.12, LLVM vectorises a loop that writes several arrays only with this option raised.
ENABLED = jax.__version_info__ >= (0, 12) or (
    "vectorize-memory-check-threshold" in os.environ.get("XLA_FLAGS", "")
)
_CHEAP = frozenset(
    {"add", "sub", "mul", "div", "neg", "max", "min", "integer_pow", "select_n"}
    | {"broadcast_in_dim", "concatenate", "convert_element_type", "reshape", "slice", "squeeze"}
)


def in_one_loop(tree: PyTree) -> PyTree:
    """`tree`, with all of its numbers computed by one loop.

    A reduction is XLA's one operation with several results, so this adds each number's halves.
    """
    leaves, structure = jax.tree.flatten(tree)
    if not ENABLED or len(leaves) == 1:
        return tree

    def add_halves(*leaves: Array) -> list[Array]:
        halves = [jnp.broadcast_to(leaf / 2, (2,)) for leaf in leaves]
        zeros = [jnp.zeros((), leaf.dtype) for leaf in leaves]
        return jax.lax.reduce(halves, zeros, lambda a, b: jax.tree.map(jax.lax.add, a, b), (0,))

    joined = jax.lax.platform_dependent(*leaves, cpu=add_halves, default=lambda *same: list(same))
    return jax.tree.unflatten(structure, joined)


def forcing_first(field: VectorField, time: Array, state: StateVector) -> VectorField:
    """`field`, with its costly functions of time alone kept out of the loop over the members."""
    if not ENABLED:
        return field
    closed = jax.make_jaxpr(field)(time, state)
    jaxpr = closed.jaxpr

    def rearranged(time: Time, state: StateVector) -> StateVector:
        values = dict(
            zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, time, state], strict=True)
        )
        of_time, of_state = ({variable} for variable in jaxpr.invars)

        def read(atom: Var | Literal) -> Array:
            return atom.val if isinstance(atom, Literal) else values[atom]

        for equation in jaxpr.eqns:
            primitive, options = equation.primitive, equation.params
            result = primitive.bind(
                *map(read, equation.invars), **primitive.get_bind_params(options)
            )
            results = result if primitive.multiple_results else [result]
            used = [atom for atom in equation.invars if not isinstance(atom, Literal)]
            if of_state.intersection(used):
                of_state.update(equation.outvars)
            elif of_time.intersection(used):
                of_time.update(equation.outvars)
                results = results if primitive.name in _CHEAP else [*map(_apart, results)]
            values.update(zip(equation.outvars, results, strict=True))
        return read(jaxpr.outvars[0])

    return rearranged


def _apart(value: Array) -> Array:
    """A number computed in a loop of its own."""
    if jnp.size(value) != 1 or not jnp.issubdtype(jnp.result_type(value), jnp.floating):
        return value
    same, opposite = in_one_loop((value.reshape(()), -value.reshape(())))
    return (same / 2 - opposite / 2).reshape(value.shape)
