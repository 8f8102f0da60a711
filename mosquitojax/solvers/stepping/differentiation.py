"""Making one adaptive solve work under both `jax.grad` and `jax.jacfwd`."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree


def both_ways(
    plain: Callable[[PyTree], PyTree], forward: Callable[[PyTree], PyTree]
) -> Callable[[PyTree], PyTree]:
    """`plain`, with derivatives of any order and mode taken from the Jacobian of `forward`.

    A loop of unknown length cannot be run backwards. Its Jacobian with respect to the inputs
    that are being differentiated can be had in forward mode, though, and multiplying by that
    is linear, which JAX can transpose. The cost grows with the number of such inputs.
    """

    @eqx.filter_custom_jvp
    def function(inputs: PyTree) -> PyTree:
        return plain(inputs)

    @function.def_jvp
    def function_jvp(primals: tuple[PyTree], tangents: tuple[PyTree]) -> PyTree:
        (inputs,), (changes,) = primals, tangents
        varied = jax.tree.map(lambda change: change is not None, changes, is_leaf=_is_none)

        def with_jacobian(inputs: PyTree) -> PyTree:
            chosen, rest = eqx.partition(inputs, varied, is_leaf=_is_none)
            vector, unravel = ravel_pytree(chosen)

            def of_vector(vector: Array) -> PyTree:
                return (forward(eqx.combine(unravel(vector), rest)),) * 2

            return jax.jacfwd(of_vector, has_aux=True)(vector)

        jacobian, value = both_ways(with_jacobian, with_jacobian)(inputs)
        change = ravel_pytree(changes)[0]
        return value, jax.tree.map(lambda rows: jnp.dot(rows, change), jacobian)

    return function


def _is_none(node: object) -> bool:
    return node is None
