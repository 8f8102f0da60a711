"""The package's `jit`, which forgets the programs that have gone unused for longest.

JAX keeps each program for as long as its function lives, with tens of megabytes and hundreds of
memory maps, of which Linux allows a process 65,530. So each shape gets a function of its own
here, and dropping that function frees its program and no other.
"""

import dataclasses
import functools
import gc
import itertools
import threading
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
from jax.extend.core import Jaxpr, jaxprs_in_params
from jaxtyping import PyTree

from mosquitojax.runtime import compiling

_P = ParamSpec("_P")
_R = TypeVar("_R")

# A program's size is the number of its operations, which its memory follows closely.
_CAPACITY = 120_000
_LEAST_SIZE = 200
_ALWAYS_KEPT = 10  # However large they are, since a search may alternate between them.


@dataclasses.dataclass
class _Program:
    run: jax.stages.Wrapped
    last_used: int = 0
    size: int = 0


_programs: dict[Hashable, _Program] = {}
_clock = itertools.count()
_lock = threading.Lock()

compiling.watch()


def jit(
    function: Callable[_P, _R], compiler_options: Mapping[str, object] | None = None
) -> Callable[_P, _R]:
    """`function`, compiled as by `eqx.filter_jit`: whatever is not an array is static."""

    @functools.wraps(function)
    def call(*arguments: _P.args, **options: _P.kwargs) -> _R:
        arrays, static = _split((arguments, options))
        found, rest = run(_call_joined, function, static, (arrays,), compiler_options)
        return _join(found, rest.value)

    return call


def run(
    caller: Callable[..., PyTree],
    function: Callable[..., PyTree],
    static: Hashable,
    arguments: tuple[PyTree, ...],
    compiler_options: Mapping[str, object] | None = None,
) -> PyTree:
    """`caller(function, static, *arguments)` under `jax.jit`, with only `arguments` traced."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = [(getattr(leaf, "shape", ()), getattr(leaf, "dtype", None)) for leaf in leaves]
    key = (caller, function, static, structure, *shapes)
    if (program := _programs.get(key)) is None:

        def own(*arguments: PyTree) -> PyTree:
            return caller(function, static, *arguments)

        own.__name__ = own.__qualname__ = getattr(function, "__name__", type(function).__name__)
        made = _Program(jax.jit(own, compiler_options=dict(compiler_options or {}) or None))
        with _lock:
            program = _programs.setdefault(key, made)
    program.last_used = next(_clock)
    results = program.run(*arguments)
    if not program.size and not jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        program.size = _count_operations(program.run.trace(*arguments).jaxpr.jaxpr, {})
        program.last_used = next(_clock)
        _forget_oldest()
    return results


def _forget_oldest() -> None:
    with _lock:
        newest_first = sorted(_programs.items(), key=lambda item: -item[1].last_used)
        totals = [*itertools.accumulate(max(item[1].size, _LEAST_SIZE) for item in newest_first)]
        if len(totals) <= _ALWAYS_KEPT or totals[-1] <= _CAPACITY:
            return
        # Making room for several at once spares most of the collections below.
        kept = max(sum(total <= 0.8 * _CAPACITY for total in totals), _ALWAYS_KEPT)
        while len(newest_first) > kept:
            del _programs[newest_first.pop()[0]]
    gc.collect()  # A jitted function refers to itself.


def _count_operations(jaxpr: Jaxpr, counted: dict[Jaxpr, int]) -> int:
    if jaxpr not in counted:
        inner = (part for step in jaxpr.eqns for part in jaxprs_in_params(step.params))
        counted[jaxpr] = 1 + len(jaxpr.eqns) + sum(_count_operations(j, counted) for j in inner)
    return counted[jaxpr]


_Static = tuple[jax.tree_util.PyTreeDef, tuple[Hashable, ...]]


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False)
class _Untraced:
    value: _Static


def _split(tree: PyTree) -> tuple[list[Any], _Static]:
    leaves, structure = jax.tree.flatten(tree)
    arrays, others = [], []
    for leaf in leaves:
        if is_array := eqx.is_array(leaf):
            arrays.append(leaf)
        others.append(None if is_array else leaf)
    return arrays, (structure, tuple(others))


def _join(arrays: list[Any], static: _Static) -> PyTree:
    structure, others = static
    remaining = iter(arrays)
    return structure.unflatten([next(remaining) if leaf is None else leaf for leaf in others])


def _call_joined(
    function: Callable[..., PyTree], static: _Static, arrays: list[Any]
) -> tuple[list[Any], _Untraced]:
    arguments, options = _join(arrays, static)
    found, rest = _split(function(*arguments, **options))
    return found, _Untraced(rest)
