"""Calling compiled functions of one problem many times, with little time spent in Python."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

import jax
import numpy as np

Class = TypeVar("Class", bound=type)


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def pytree(cls: Class) -> Class:
    """A frozen dataclass that passes through `jit`, for parts that are never saved.

    An Equinox module takes many times longer to build and to call methods of, which would
    double the time of a small plan.
    """
    jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))
    return cls


STATIC = {"static": True}


class Compiled:
    """Calls `function(tree, ...)` under `jit`. The tree is flattened once, not at each call."""

    def __init__(self, tree: Any) -> None:
        leaves, structure = jax.tree.flatten(tree)
        traced = [isinstance(leaf, (np.ndarray, np.generic, jax.Array)) for leaf in leaves]
        pairs = list(zip(leaves, traced, strict=True))
        self._arrays = [leaf if is_array else None for leaf, is_array in pairs]
        self._rest = (structure, tuple(None if is_array else leaf for leaf, is_array in pairs))

    def __call__(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return _call(function, self._rest, self._arrays, *arguments)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _call(function: Any, rest: Any, arrays: list[Any], *arguments: Any) -> Any:
    structure, others = rest
    leaves = [b if a is None else a for a, b in zip(arrays, others, strict=True)]
    return function(jax.tree.unflatten(structure, leaves), *arguments)
