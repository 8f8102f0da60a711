"""Derivatives that the analysis can trust: of a solve that sits at rest, and of a root."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

from mosquitojax.analysis.numerics.time_dependence import step_limit
from mosquitojax.analysis.numerics.types import Choice, Code, Field, Matrix, Vector
from mosquitojax.core.model import Model
from mosquitojax.core.types import Scalar
from mosquitojax.solvers.simulation import edges_of
from mosquitojax.solvers.stepping.integration import integrate

_Inputs = tuple[Field, Vector, Array, Array]  # The field, the state, the start and the length.
_Settings = tuple[Choice, Array | None, Scalar]  # The solver, the edges and the longest step.
Tree = TypeVar("Tree")
Residual = Callable[[Tree, Vector], Vector]


def advance(
    model: Model, field: Field, state: Vector, start: Scalar, length: Scalar, solver: Choice
) -> tuple[Vector, Code]:
    """Integrate any field built on `model` for `length`: the last state, and a status.

    A solver sees no error in a solution at rest, and takes steps far too long for its
    derivatives. Here they are solved for beside it, as sensitivity equations under error control.
    """
    start, length = jnp.asarray(start, float), jnp.asarray(length, float)
    settings = without_derivatives((solver, edges_of(model), step_limit(model, length)))
    field = eqx.filter_closure_convert(field, start, state)
    end, status = _advance((field, state, start, length), settings)
    return end, jax.lax.stop_gradient(status).astype(jnp.int32)


def implicit_root(residual: Callable[[Any, Any], Any], arguments: Tree, root: Vector) -> Vector:
    """A known root of `residual(arguments, root)`, with the derivatives that it implies.

    `residual` must take every traced value from `arguments`. It is traced only for a derivative.
    """
    return _implicit_root((arguments, jax.lax.stop_gradient(root)), residual=residual)


def linearise(field: Field, t: Scalar, state: Vector, directions: Matrix) -> tuple[Vector, Matrix]:
    """The rates, and the Jacobian times each column of `directions`, in forward mode."""

    def along(direction: Vector) -> tuple[Vector, Vector]:
        return jax.jvp(lambda state: field(t, state), (state,), (direction,))

    return jax.vmap(along, in_axes=1, out_axes=(None, 1))(directions)


def without_derivatives(tree: Tree) -> Tree:
    """`stop_gradient` for a tree that may hold functions."""
    return jax.tree.map(
        lambda leaf: jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) else leaf, tree
    )


def _solve(inputs: _Inputs, settings: _Settings) -> tuple[Vector, Array]:
    (field, state, start, length), (solver, edges, longest) = inputs, settings
    end = jnp.reshape(start + length, 1)
    ends, status = integrate(
        field, state, end, solver, start=start, edges=edges, longest_step=longest
    )
    return ends[0], status.astype(float)


_advance = eqx.filter_custom_jvp(_solve)


@_advance.def_jvp
def _advance_jvp(primals: tuple[_Inputs, _Settings], tangents: PyTree) -> PyTree:
    (inputs, settings), changes = primals, tangents[0]
    _, state, start, length = inputs
    chosen, rest = _partition(inputs, changes)
    vector, unravel = ravel_pytree(chosen)
    units = jax.lax.stop_gradient(jnp.maximum(jnp.abs(vector), 1e-2))

    def rates(t: Scalar, state: Vector, vector: Vector) -> Vector:
        # Moving either end of the interval stretches time, which leaves the ends of the solve put.
        field, _, moved, stretched = eqx.combine(unravel(vector), rest)
        shift = moved - start + (stretched - length) * (t - start) / length
        return field(t + shift, state) * (stretched / length)

    # Each row is the state plus one sensitivity, so that its error is judged against the state.
    def sensitivities(t: Scalar, joined: Vector) -> Vector:
        rows = joined.reshape(-1, len(state))

        def row(offset: Vector, direction: Vector) -> Vector:
            at, along = (rows[0], vector), (offset - rows[0], direction)
            return jnp.add(*jax.jvp(lambda *both: rates(t, *both), at, along))

        return jax.vmap(row)(rows, directions).ravel()

    directions = jnp.pad(jnp.diag(units), ((1, 0), (0, 0)))
    seeds = jax.jacfwd(lambda vector: eqx.combine(unravel(vector), rest)[1])(vector)
    first = state[None, :] + directions @ seeds.T
    last, status = _solve((sensitivities, first.ravel(), start, length), settings)
    rows = last.reshape(first.shape)
    jacobian = (rows[1:] - rows[:1]) / units[:, None]
    return (rows[0], status), (ravel_pytree(changes)[0] @ jacobian, jnp.zeros_like(status))


@eqx.filter_custom_jvp
def _implicit_root(inputs: tuple[Tree, Vector], *, residual: Residual[Tree]) -> Vector:
    return inputs[1]


@_implicit_root.def_jvp
def _implicit_root_jvp(primals: PyTree, tangents: PyTree, *, residual: Residual) -> PyTree:
    (inputs,), changes = primals, tangents[0][0]
    root = _implicit_root(inputs, residual=residual)
    if not jax.tree.leaves(changes):
        return root, jnp.zeros_like(root)
    chosen, rest = _partition(inputs[0], changes)
    linear = jax.linearize(lambda some, at: residual(eqx.combine(some, rest), at), chosen, root)[1]
    still = jax.tree.map(jnp.zeros_like, chosen)
    slope = jax.vmap(lambda change: linear(still, change), out_axes=1)(jnp.eye(len(root)))
    return root, -jnp.linalg.inv(slope) @ linear(changes, jnp.zeros_like(root))


def _partition(tree: Tree, changes: PyTree) -> tuple[Tree, Tree]:
    """The leaves that have a tangent, and the rest."""
    varied = jax.tree.map(lambda change: change is not None, changes, is_leaf=_is_none)
    return eqx.partition(tree, varied, is_leaf=_is_none)


def _is_none(node: object) -> bool:
    return node is None
