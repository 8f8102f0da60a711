"""`jit` for a model's many small arrays, each of which JAX would otherwise copy on its own."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

_ARRAYS = (np.ndarray, np.generic, jax.Array)


def packed_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """`eqx.filter_jit` that hands over all plain floats as one vector. It returns only arrays."""

    @functools.partial(jax.jit, static_argnums=0)
    def compiled(layout: Any, packed: Any, apart: list[Any]) -> Any:
        structure, shapes, fixed = layout
        leaves, used, others = [], 0, iter(apart)
        for shape, leaf in zip(shapes, fixed, strict=True):
            if shape is not None:
                leaf = packed[used : (used := used + math.prod(shape))].reshape(shape)
            leaves.append(next(others) if leaf is None else leaf)
        return function(*jax.tree.unflatten(structure, leaves))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        apart: list[Any] = []
        floats, shapes, fixed = [np.zeros(0)], [], []
        for leaf in leaves:
            is_array = isinstance(leaf, _ARRAYS)
            packs = is_array and not isinstance(leaf, jax.core.Tracer) and leaf.dtype == np.float64
            if is_array:
                (floats if packs else apart).append(leaf)
            shapes.append(leaf.shape if packs else None)
            fixed.append(None if is_array else leaf)
        layout = (structure, tuple(shapes), tuple(fixed))
        return compiled(layout, np.concatenate(floats, axis=None), apart)

    return call
