"""Finding the values that a user's constructor derives, which a changed copy would leave stale.

A copy runs no constructor: `__post_init__` may not bear tracing or a second run, and the arguments
of an `__init__` are gone. So the class is built again with one number moved at a time, once, to
see what else moves.
"""

import contextlib
import contextvars
import dataclasses
import functools
import inspect
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any, TypeAlias

import jax
import numpy as np
from jaxtyping import PyTree

from mosquitojax.core import mistakes
from mosquitojax.core.errors import MosquitoJaxError

_FACTORS = (1.13, 0.87, 10.3, 0.097)  # Far enough to pass a rounding or a threshold.
_TIMES = (0.37, 41.3, 203.9)
_PROBING = contextvars.ContextVar("probing", default=False)


@dataclasses.dataclass
class _Constructor:
    """What is known of a class's own constructor.

    Attributes:
        seen: The kinds of call that it has had: which arguments, and which switches.
        pending: A call of each kind that is still to be probed.
        feeds: The paths that are derived from each path.
    """

    function: object
    signature: inspect.Signature
    seen: set[object] = dataclasses.field(default_factory=set)
    pending: list[inspect.BoundArguments] = dataclasses.field(default_factory=list)
    feeds: dict[str, set[str]] = dataclasses.field(default_factory=dict)


_Values: TypeAlias = dict[str, Any]


def record_call(cls: type, args: tuple[object, ...], kwargs: Mapping[str, object]) -> None:
    """Keep the arguments of a class that has a constructor of its own."""
    if (known := _constructor(cls)) is None or _PROBING.get():
        return
    with contextlib.suppress(TypeError):  # The constructor itself will name a wrong argument.
        given = known.signature.bind(*args, **kwargs)
        named = given.kwargs | dict(enumerate(given.args))
        kind = frozenset(
            (n, v if isinstance(v, (bool, str)) else type(v)) for n, v in named.items()
        )
        if kind not in known.seen:
            known.seen.add(kind)
            args, kwargs = jax.tree.map(_untraced, (args, dict(kwargs)))
            known.pending.append(known.signature.bind(*args, **kwargs))


def has_constructor(cls: type) -> bool:
    """Whether a user has written an `__init__` or a `__post_init__` for the class."""
    return _constructor(cls) is not None


def check_change(module: object, path: str, also_set: Collection[str] = ()) -> None:
    """Raise if the constructor of `module` derived from `path` what is not being set too."""
    cls: type = type(module)
    if (known := _constructor(cls)) is None or _PROBING.get():
        return
    if not known.seen:  # It was loaded, or is a plain Equinox module.
        held = {n: v for n, v in vars(module).items() if n in known.signature.parameters}
        needed = {n for n, p in known.signature.parameters.items() if p.default is p.empty}
        record_call(cls, (), held)
        record_call(cls, (), {name: held[name] for name in needed & held.keys()})
    while known.pending:
        for source, found in _probe(cls, known.pending.pop()):
            known.feeds.setdefault(source, set()).update(found)
    for source, found in known.feeds.items():
        if not (_within(path, source) or _within(source, path)):
            continue
        if stale := sorted(p for p in found if not any(_within(p, s) for s in (path, *also_set))):
            raise _stale(cls, known.function, source, stale)


@functools.cache
def _constructor(cls: type) -> _Constructor | None:
    for base in cls.__mro__:
        for name in ("__post_init__", "__init__"):
            function = vars(base).get(name)
            # The __init__ that a dataclass is given is compiled inside a helper of this name.
            written = (
                inspect.isfunction(function)
                and "__create_fn__" not in function.__code__.co_qualname
            )
            if written and mistakes.is_own(base.__module__):
                return _Constructor(function, inspect.signature(cls))
    return None


def _probe(cls: type, given: inspect.BoundArguments) -> list[tuple[str, set[str]]]:
    token, fields = _PROBING.set(True), getattr(cls, "__dataclass_fields__", {})
    try:
        with jax.ensure_compile_time_eval(), warnings.catch_warnings(action="ignore"):
            for name, argument in given.signature.parameters.items():
                if repr(argument.default) == "<factory>":
                    given.arguments.setdefault(name, fields[name].default_factory())
            given.apply_defaults()
            # A factor of 0 would hide what the others feed.
            off_zero = jax.tree.map(
                lambda v: _moved(v, 1) if _is_number(v) else v, dict(given.arguments)
            )
            starts = (given.arguments, off_zero)
            return [pair for start in starts for pair in _dependencies(cls, given.signature, start)]
    finally:
        _PROBING.reset(token)


def _dependencies(
    cls: type, signature: inspect.Signature, arguments: Mapping[str, PyTree]
) -> Iterator[tuple[str, set[str]]]:
    def build(leaves: list[object]) -> _Values | None:
        call = inspect.BoundArguments(signature, jax.tree.unflatten(structure, leaves))
        try:
            return _values(cls(*call.args, **call.kwargs))
        except Exception:  # A moved number may be out of range, and then tells nothing.
            return None

    places, structure = jax.tree.flatten_with_path(dict(arguments), _is_number)
    leaves = [leaf for _, leaf in places]
    base, again = build(leaves), build(leaves)
    if base is None or again is None:
        return
    random = _differing(base, again)
    for index, (keys, leaf) in enumerate(places):
        for factor in _FACTORS if _is_number(leaf) else ():
            value = _moved(leaf, factor)
            if (built := build([*leaves[:index], value, *leaves[index + 1 :]])) is None:
                continue
            changed = _differing(base, built) - random
            # The argument is kept under its own name, or as it is under one other.
            named = [p for p in (_path(keys), _path(keys[1:])) if p in changed]
            copies = [p for p in changed if _same(built.get(p), value) and "initial." not in p]
            if named or len(copies) == 1:
                source = (named or copies)[0]
                yield source, changed - {source}


def _values(module: object) -> _Values:
    """Every field by path, static ones too. A plain function is known by a few of its values."""
    found = {}
    for keys, leaf in jax.tree.leaves_with_path(dict(vars(module))):
        found[_path(keys)] = leaf
        if callable(leaf):
            with contextlib.suppress(Exception):
                found[_path(keys)] = [float(leaf(t)) for t in _TIMES]
    return found


def _differing(first: _Values, second: _Values) -> set[str]:
    return {path for path in {*first, *second} if not _same(first.get(path), second.get(path))}


def _same(first: Any, second: Any) -> bool:
    try:
        return first is second or np.array_equal(first, second, equal_nan=_is_number(first))
    except (TypeError, ValueError):
        return False


def _is_number(value: object) -> bool:
    if isinstance(value, (list, tuple)):
        with contextlib.suppress(ValueError, TypeError):
            return len(value) > 0 and np.asarray(value).dtype.kind in "fi"
    if isinstance(value, (np.number, np.ndarray, jax.Array)):
        return getattr(value.dtype, "kind", "") in ("f", "i")
    return isinstance(value, (int, float)) and not isinstance(value, bool)


def _moved(value: Any, factor: float) -> object:
    """`value` times a factor and never 0, and of its own kind: a count stays whole."""
    old = np.asarray(value)
    new = np.where(old == 0, 0.01, old) * factor
    if old.dtype.kind == "i":
        new = np.ceil(new).astype(old.dtype)
    return new if hasattr(value, "dtype") else new.tolist()


def _untraced(leaf: object) -> object:
    return np.full(leaf.shape, 0.5) if isinstance(leaf, jax.core.Tracer) else leaf


def _path(keys: tuple[object, ...]) -> str:
    return re.sub(r"\['(.*?)'\]", r".\1", jax.tree_util.keystr(keys)).removeprefix(".")


def _within(path: str, outer: str) -> bool:
    return path == outer or path.startswith((f"{outer}.", f"{outer}["))


def _stale(cls: type, constructor: Any, source: str, stale: list[str]) -> MosquitoJaxError:
    fixes = []
    if fields := [re.split(r"[.\[]", p)[0] for p in stale if not _within(p, "initial")]:
        fixes.append(f"make {fields[0]} a @property in place of a field")
    if states := [path.removeprefix("initial.") for path in stale if _within(path, "initial")]:
        fixes.append(f'give the start as a function, states = {{"{states[0]}": lambda m: ...}}')
    return MosquitoJaxError(
        f"{cls.__name__}.{constructor.__name__} derives {', '.join(stale)} from {source}. It does "
        f"not run again when {source} is replaced, fitted or varied, so the result would be stale. "
        f"To derive values afresh, {', and '.join(fixes)}. For one other value, build a new "
        f"{cls.__name__}.{mistakes.definition_of(constructor)}"
    )
