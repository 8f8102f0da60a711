"""Derivatives that the analysis can trust: of a solve that sits at rest, and of a root."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from mosquitojax.analysis.numerics.time_dependence import step_limit
from mosquitojax.core.model import Model
from mosquitojax.solvers.simulation import edges_of
from mosquitojax.solvers.stepping.integration import integrate

Field = Callable[[Any, Any], Any]


def advance(
    model: Model, field: Field, state: Any, start: Any, length: Any, solver: Any
) -> tuple[Any, Any]:
    """Integrate any field built on `model` for `length`: the last state, and a status.

    A solver sees no error in a solution at rest, and takes steps far too long for its
    derivatives. Here they are solved for beside it, as sensitivity equations under error control.
    """
    start, length = jnp.asarray(start, float), jnp.asarray(length, float)
    settings = without_derivatives((solver, edges_of(model), step_limit(model, length)))
    field = eqx.filter_closure_convert(field, start, state)
    end, status = _advance((field, state, start, length), settings)
    return end, jax.lax.stop_gradient(status).astype(jnp.int32)


def implicit_root(residual: Callable[[Any, Any], Any], arguments: Any, root: Any) -> Any:
    """A known root of `residual(arguments, root)`, with the derivatives that it implies.

    `residual` must take every traced value from `arguments`. It is traced only for a derivative.
    """
    return _implicit_root((arguments, jax.lax.stop_gradient(root)), residual=residual)


def linearised(field: Field, t: Any, state: Any, directions: Any) -> tuple[Any, Any]:
    """The rates, and the Jacobian times each column of `directions`, in forward mode."""

    def along(direction: Any) -> Any:
        return jax.jvp(lambda state: field(t, state), (state,), (direction,))

    return jax.vmap(along, in_axes=1, out_axes=(None, 1))(directions)


def without_derivatives(tree: Any) -> Any:
    """`stop_gradient` for a tree that may hold functions."""
    return jax.tree.map(
        lambda leaf: jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) else leaf, tree
    )


def _solve(field: Field, state: Any, start: Any, length: Any, settings: Any) -> tuple[Any, Any]:
    solver, edges, longest = settings
    end = jnp.reshape(start + length, 1)
    ends, status = integrate(
        field, state, end, solver, start=start, edges=edges, longest_step=longest
    )
    return ends[0], status.astype(float)


@eqx.filter_custom_jvp
def _advance(inputs: Any, settings: Any) -> Any:
    return _solve(*inputs, settings)  # type: ignore[call-arg]


@_advance.def_jvp
def _advance_jvp(primals: Any, tangents: Any) -> Any:
    (inputs, settings), changes = primals, tangents[0]
    _, state, start, length = inputs
    vector, rebuild = _varied(inputs, changes)
    units = jax.lax.stop_gradient(jnp.maximum(jnp.abs(vector), 1e-2))

    def rates(t: Any, state: Any, vector: Any) -> Any:
        # Moving either end of the interval stretches time, which leaves the ends of the solve put.
        field, _, moved, stretched = rebuild(vector)
        shift = moved - start + (stretched - length) * (t - start) / length
        return field(t + shift, state) * (stretched / length)

    # Each row is the state plus one sensitivity, so that its error is judged against the state.
    def sensitivities(t: Any, joined: Any) -> Any:
        rows = joined.reshape(-1, len(state))

        def row(offset: Any, direction: Any) -> Any:
            at, along = (rows[0], vector), (offset - rows[0], direction)
            return sum(jax.jvp(lambda *both: rates(t, *both), at, along))

        return jax.vmap(row)(rows, directions).ravel()

    directions = jnp.pad(jnp.diag(units), ((1, 0), (0, 0)))
    first = state[None, :] + directions @ jax.jacfwd(lambda vector: rebuild(vector)[1])(vector).T
    last, status = _solve(sensitivities, first.ravel(), start, length, settings)
    rows = last.reshape(first.shape)
    jacobian = (rows[1:] - rows[:1]) / units[:, None]
    return (rows[0], status), (ravel_pytree(changes)[0] @ jacobian, jnp.zeros_like(status))


@eqx.filter_custom_jvp
def _implicit_root(inputs: Any, *, residual: Any) -> Any:
    return inputs[1]


@_implicit_root.def_jvp
def _implicit_root_jvp(primals: Any, tangents: Any, *, residual: Any) -> Any:
    (inputs,), changes = primals, tangents[0][0]
    root = _implicit_root(inputs, residual=residual)
    if not jax.tree.leaves(changes):
        return root, jnp.zeros_like(root)
    chosen, rest = eqx.partition(inputs[0], _which(changes), is_leaf=_is_none)
    linear = jax.linearize(lambda some, at: residual(eqx.combine(some, rest), at), chosen, root)[1]
    still = jax.tree.map(jnp.zeros_like, chosen)
    slope = jax.vmap(lambda change: linear(still, change), out_axes=1)(jnp.eye(len(root)))
    return root, -jnp.linalg.inv(slope) @ linear(changes, jnp.zeros_like(root))


def _varied(inputs: Any, changes: Any) -> tuple[Any, Callable[[Any], Any]]:
    """The inputs that have a tangent, as one vector, and the way back."""
    chosen, rest = eqx.partition(inputs, _which(changes), is_leaf=_is_none)
    vector, unravel = ravel_pytree(chosen)
    return vector, lambda vector: eqx.combine(unravel(vector), rest)


def _which(changes: Any) -> Any:
    return jax.tree.map(lambda change: change is not None, changes, is_leaf=_is_none)


def _is_none(node: Any) -> bool:
    return node is None
