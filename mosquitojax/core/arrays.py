"""Telling numbers from tracers, so that checks run where they can and stay out of `jit`."""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.types import FloatArray


def is_traced(*trees: PyTree) -> bool:
    """Whether any leaf is a tracer of `jit`, `grad` or `vmap`, and so has no value to check."""
    for tree in trees:
        if type(tree) is not np.ndarray:  # A fit asks this hundreds of times, of plain arrays.
            return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))
    return False


def array_module(*trees: PyTree) -> ModuleType:
    """NumPy for plain numbers, where it is much the quicker; `jax.numpy` for tracers."""
    return jnp if is_traced(*trees) else np


def extremes(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The least and the greatest value, with derivatives that are always finite.

    JAX differentiates `min` by looking for the values that equal it. If XLA computes them a
    second time with other rounding, it finds none, and gives 0/0.
    """
    flat = values.reshape(-1)
    return flat[flat.argmin()], flat[flat.argmax()]


def as_floats(value: object, name: str) -> FloatArray:
    """`value` as a float array. Unlike a Python float, it can change without recompiling."""
    if is_traced(value):
        return jnp.asarray(value, dtype=jnp.result_type(jnp.asarray(value), float))
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiub":
            return array.astype(float)
    except ValueError:
        pass
    raise MosquitoJaxError(f"{name} must be a number or an array of numbers; got {value!r}.")
