"""Derivatives that the analysis can trust: of a solve that sits at rest, and of a root."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

from mosquitojax.analysis.numerics.time_dependence import step_limit
from mosquitojax.analysis.numerics.types import Choice, Code, Field, Matrix, Vector
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import states_of
from mosquitojax.core.types import Scalar
from mosquitojax.solvers.simulation import edges_of
from mosquitojax.solvers.stepping.integration import integrate
from mosquitojax.solvers.switches.systems import System, Tangent, TracedField

_Inputs = tuple[System, Vector, Array, Array]  # The field, the state, the start and the end.
_Settings = tuple[Choice, Array | None, Scalar, int]  # Solver, edges, longest step and amounts.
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
    # Only the model's own states are amounts, and not the matrices that other fields carry.
    amounts = len(state) if model.non_negative and len(state) == len(states_of(model)) else 0
    settings = without_derivatives((solver, edges_of(model), step_limit(model, length), amounts))
    system = field if isinstance(field, Tangent) else TracedField.of(field, state)
    end, status = _advance((system, state, start, start + length), settings)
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
    (system, state, start, end), (solver, edges, longest, amounts) = inputs, settings
    options = {"start": start, "edges": edges, "longest_step": longest, "amounts": amounts}
    ends, status = integrate(system, state, end[None], solver, **options)  # type: ignore[arg-type]
    return ends[0], status.astype(float)


_advance = eqx.filter_custom_jvp(_solve)


@_advance.def_jvp
def _advance_jvp(primals: tuple[_Inputs, _Settings], tangents: PyTree) -> PyTree:
    (inputs, settings), changes = primals, tangents[0]
    system, state, start, end = inputs
    vector, unravel = ravel_pytree(_partition(inputs, changes)[0])
    units = jax.lax.stop_gradient(jnp.maximum(jnp.abs(vector), 1e-2))
    of_system, of_state, of_start, of_end = jax.vmap(unravel)(jnp.diag(units))

    def moved(rows: Matrix, by: Array | None, t: Array, state: Vector) -> Matrix:
        # From the left, since a jump at the very time belongs to the solve that starts there.
        return rows if by is None else rows + jnp.outer(by, system(eqxi.prevbefore(t), state))

    seeds = jnp.zeros((len(vector), len(state))) if of_state is None else of_state
    first = jnp.append(state, -moved(-seeds, of_start, start, state))
    both = Tangent(system, of_system, len(vector), beside_state=True)
    last, status = _solve((both, first, start, end), settings)
    rows = last.reshape(-1, len(state))
    jacobian = moved(rows[1:], of_end, end, rows[0]) / units[:, None]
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
