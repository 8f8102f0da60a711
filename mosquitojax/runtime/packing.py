"""`jit` for a model's many small arrays, each of which JAX would otherwise copy on its own."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any, TypeAlias

import jax
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import Array, PyTree

from mosquitojax.runtime.programs import run

_ARRAYS = (np.ndarray, np.generic, jax.Array)
_Layout: TypeAlias = tuple[PyTreeDef, tuple[tuple[int, ...] | None, ...], tuple[Hashable, ...]]


class Compiled:
    """Calls `function(tree, ...)` under `jit`, with the tree's plain floats packed once for all.

    As under `eqx.filter_jit`, what is not an array is static. The function returns only arrays.
    """

    def __init__(self, tree: PyTree) -> None:
        leaves, structure = jax.tree.flatten(tree)
        self._apart: list[Any] = []
        floats, shapes, fixed = [np.zeros(0)], [], []
        for leaf in leaves:
            is_array = isinstance(leaf, _ARRAYS)
            packs = is_array and not isinstance(leaf, jax.core.Tracer) and leaf.dtype == np.float64
            if is_array:
                (floats if packs else self._apart).append(leaf)
            shapes.append(leaf.shape if packs else None)
            fixed.append(None if is_array else leaf)
        self._layout = (structure, tuple(shapes), tuple(fixed))
        self._packed = np.concatenate(floats, axis=None)

    def __call__(self, function: Callable[..., Any], *arguments: PyTree) -> PyTree:
        return run(_call, function, self._layout, (self._packed, self._apart, *arguments))


def packed_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, compiled with all of its arguments packed."""

    @functools.wraps(function)
    def spread(arguments: tuple[Any, ...]) -> PyTree:
        return function(*arguments)

    @functools.wraps(function)
    def call(*arguments: PyTree) -> PyTree:
        return Compiled(arguments)(spread)

    return call


def _call(
    function: Callable[..., PyTree],
    layout: _Layout,
    packed: Array,
    apart: list[Any],
    *arguments: PyTree,
) -> PyTree:
    structure, shapes, fixed = layout
    leaves, used, others = [], 0, iter(apart)
    for shape, leaf in zip(shapes, fixed, strict=True):
        if shape is not None:
            leaf = packed[used : (used := used + math.prod(shape))].reshape(shape)
        leaves.append(next(others) if leaf is None else leaf)
    return function(jax.tree.unflatten(structure, leaves), *arguments)
