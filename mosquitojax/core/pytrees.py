"""Light classes for the inner parts of a fit or a plan."""

import dataclasses
from typing import TypeVar, dataclass_transform

import jax

Class = TypeVar("Class", bound=type)


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def pytree(cls: Class) -> Class:
    """A frozen dataclass that passes through `jit`, for parts that are never saved.

    An Equinox module takes many times longer to build and to call methods of, which would
    double the time of a small fit or plan.
    """
    jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))
    return cls


STATIC = {"static": True}
