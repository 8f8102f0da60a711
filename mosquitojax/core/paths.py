"""Reaching into a model by path, such as "egg_laying.amplitude[1]" or "initial.adults"."""

import dataclasses
import functools
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, TypeVar

import equinox as eqx
import numpy as np
from jaxtyping import PyTree

from mosquitojax.core import derived
from mosquitojax.core.arrays import array_module, as_floats, is_traced
from mosquitojax.core.errors import MosquitoJaxError, unknown_name
from mosquitojax.core.types import FloatArray

Tree = TypeVar("Tree")
_KEY = re.compile(r"\[(\d+)\]|([^.]+?)(?=\.|\[\d+\]|$)")


@functools.lru_cache(maxsize=4096)
def split(path: str) -> tuple[str | int, ...]:
    """The names and indices along a path."""
    return tuple(int(index) if index else name for index, name in _KEY.findall(path))


def numbered(tree: PyTree, path: str) -> str:
    """The path with a place for a label: "initial.people[3]" for "initial.people[north]"."""
    arrays = getattr(tree, "array_states", ())
    if not (arrays and isinstance(path, str) and path.endswith("]")):
        return path
    whole, _, label = path[:-1].partition("[")
    for name, _, labels in arrays:
        of_this_state = whole == f"initial.{name}"
        if label in labels and (of_this_state or not (label.isdigit() or "initial." in whole)):
            return f"{whole}[{labels.index(label)}]"
    return path


def with_fields(module: Tree, fields: Mapping[str, object]) -> Tree:
    """A copy of an Equinox module with some fields changed and nothing checked."""
    copy = object.__new__(type(module))
    vars(copy).update({**vars(module), **fields})
    return copy


def get(tree: PyTree, path: str) -> Any:
    """The part of `tree` at `path`. An index into an array counts through it flat."""
    node, path = tree, numbered(tree, path)
    for key in split(path) if isinstance(path, str) and path else (None,):
        if isinstance(key, int) and eqx.is_array(node) and key < node.size:
            node = node.reshape(-1)[key]
        elif key in (children := _children(node)):
            node = children[key]
        elif node is getattr(tree, "initial", None) and key in getattr(tree, "states", ()):
            raise MosquitoJaxError(
                f"{path} is derived from other values. Vary those, or first give it a value of "
                f"its own, with model.replace({{{path!r}: value}})."
            )
        else:
            raise unknown_name("parameter", path, scalar_paths(tree))
    return node


def put(tree: Tree, path: str, value: object, also_set: Collection[str] = ()) -> Tree:
    """A copy of `tree` with `value` at `path`. The range of the value is not checked.

    It raises if a constructor derived other values from this one, unless they are `also_set`.
    """
    path = numbered(tree, path)
    old, keys = get(tree, path), split(path)
    if isinstance(old, dict) and isinstance(value, Mapping):
        also_set = [*also_set, *(f"{path}.{name}" for name in value)]
        for name, item in value.items():
            tree = put(tree, f"{path}.{name}", item, also_set)
        return tree
    if isinstance(old, dict):
        raise MosquitoJaxError(f"{path} takes a dict by name, or set one of: {path}.NAME.")
    if not callable(value):
        value = as_floats(value, path)
        shape = np.shape(old) if eqx.is_array(old) else ()
        if value.shape != shape and value.size != 1:
            raise MosquitoJaxError(f"{path} has the shape {shape}; got {value.shape}.")
        if value.shape != shape:
            value = array_module(value).full(shape, value.reshape(()))
    _check_derived(tree, path, value, also_set)
    return _put(tree, keys, value)


def scalar_paths(tree: PyTree, prefix: str = "") -> list[str]:
    """The path of every number in `tree`, with the elements of arrays one by one."""
    found = []
    for path, leaf in arrays(tree, prefix):
        found += [path] if leaf.ndim == 0 else [f"{path}[{i}]" for i in range(leaf.size)]
    return found


def arrays(node: PyTree, path: str = "") -> Iterator[tuple[str, FloatArray]]:
    """Each array of parameters with its path. Fields marked as data are left out."""
    if eqx.is_inexact_array(node):
        yield path, node
    fields = getattr(node, "__dataclass_fields__", {})
    for key, child in _children(node).items():
        if not (key in fields and fields[key].metadata.get("data")):
            step = f"[{key}]" if isinstance(key, int) else f".{key}" if path else key
            yield from arrays(child, path + step)


def _children(node: PyTree) -> Mapping[Any, Any]:
    if isinstance(node, dict):
        return node
    if isinstance(node, (list, tuple)):
        return dict(enumerate(node))
    if isinstance(node, eqx.Module):
        values = vars(node)
        return {name: values[name] for name in _dynamic_fields(type(node))}
    return {}


@functools.cache
def _dynamic_fields(cls: type[eqx.Module]) -> tuple[str, ...]:
    fields = [field for field in dataclasses.fields(cls) if not field.metadata.get("static")]
    return tuple(field.name for field in sorted(fields, key=lambda field: field.name == "initial"))


def _check_derived(tree: PyTree, path: str, value: PyTree, also_set: Collection[str]) -> None:
    node, keys = tree, split(path)
    for depth, key in enumerate(keys):
        if isinstance(node, eqx.Module) and derived.has_constructor(type(node)):
            old = get(tree, path)
            if not is_traced(old, value) and np.array_equal(old, value):
                return
            rest = "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in keys[depth:])
            derived.check_change(node, rest[1:], () if depth else also_set)
        node = _children(node).get(key)


def _put(node: PyTree, keys: tuple[Any, ...], value: object) -> PyTree:
    if not keys:
        return value
    key = keys[0]
    if eqx.is_array(node):
        chosen = (np.arange(node.size) == key).reshape(node.shape)
        return array_module(node, value).where(chosen, value, node)
    child = _put(_children(node)[key], keys[1:], value)
    if isinstance(node, dict):
        return {**node, key: child}
    if isinstance(node, (list, tuple)):
        return type(node)([*node[:key], child, *node[key + 1 :]])
    return with_fields(node, {key: child})
