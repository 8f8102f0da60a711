"""Calling a user's function, so that a mistake in it is told with its line and its fix.

These functions run when JAX traces them, so a call that is already compiled pays nothing.
"""

import difflib
import inspect
import linecache
import re
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping
from types import FrameType
from typing import TYPE_CHECKING, TypeVar

import jax

from mosquitojax.core.errors import MosquitoJaxError

if TYPE_CHECKING:
    from mosquitojax.core.model import Model

Result = TypeVar("Result")
NEEDS_A_VALUE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)
_LIBRARIES = {
    *("mosquitojax", "jax", "jaxtyping", "equinox", "diffrax", "optimistix", "lineax"),
    *("numpy", "scipy", "pandas", "xarray", "typer", "click"),
    *(sys.stdlib_module_names - {"__main__"}),
}

_IMPORT = "after `import jax.numpy as jnp`"
_WHERE = "In place of `a if condition else b`, or of an `if`, write jnp.where(condition, a, b)."
_LOOK_UP = (
    "To look up a table, write jnp.asarray(table)[jnp.floor(t).astype(int)], or give the "
    "parameter an mj.Measured(series)."
)
_NEW_ARRAY = "Do not fill in an array: return a list or a dict, or use y = y.at[i].set(value)."
_JNP = f"Use jax.numpy in place of NumPy, math or SciPy, as in jnp.exp, {_IMPORT}."
# What a line may hold, and the fix: where Python needed a truth value, and where a number.
_TRUTH_FIXES = {
    r"(?<![\w.])max\(": "In place of max(a, b), write jnp.maximum(a, b).",
    r"(?<![\w.])min\(": "In place of min(a, b), write jnp.minimum(a, b).",
    r"\b(if|elif)\b": _WHERE,
    r"\b(and|or|not)\b": "In place of `and`, `or` and `not`, write (a) & (b), (a) | (b) and ~(a).",
    r"[<>]=?((?!\b(and|or|else)\b)[^<>(),&|])+[<>]": "For a < t < b, write (a < t) & (t < b).",
    r"\bwhile\b": "In place of `while`, use jax.lax.while_loop, or a fixed number of rounds.",
    r"\b(assert|raise)\b": "Give limits with mj.parameter(range=), and not by a test here.",
}
_NUMBER_FIXES = {
    r"(?<![\w.])float\(|\.item\(": "Leave out float() and .item(): it is a number as it is.",
    r"(?<![\w.])(int|round)\(": "In place of int() or round(), write jnp.floor or jnp.round.",
    r"[\w\])]\[.*\][ ]*[-+*/]?=(?!=)": _NEW_ARRAY,
    r"[\w\])]\[(?![-\d:, ]+\]|[\"'])|\.(loc|iloc|asof)\b": _LOOK_UP,
}
# What Python or JAX may say, and the fix.
_MESSAGE_FIXES = {
    "Indexer must have integer": f"An index must be a whole number. {_LOOK_UP}",
    "JAX arrays are immutable": _NEW_ARRAY,
    "^xor does not accept": "Write a power as a ** b, not a ^ b.",
    "^(and|or) does not accept": "Put each comparison in brackets: (a < t) & (t < b).",
    "'(State|Controls)'|can't multiply sequence": (
        "A list, x or u is not an array. For arithmetic on all of x, write jnp.array(x)."
    ),
}


def call(
    role: str, function: Callable[..., Result], *arguments: object, model: "Model | None" = None
) -> Result:
    """`function(*arguments)`, which must return something. `role` names it in an error."""
    try:
        result = function(*arguments)
    except (MosquitoJaxError, Warning, MemoryError):
        raise
    except Exception as error:
        place = _last_own_line(traceback.walk_tb(error.__traceback__))
        if place is None and not isinstance(error, (TypeError, IndexError)):
            raise
        fix = _fix(error, linecache.getline(*place) if place else "", model)
        if place is None and not fix:
            fix = _fix_of_arguments(function, arguments, model)
        shown = _shown(*place) if place else definition_of(function)
        said = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        mistake = MosquitoJaxError(f"There is a mistake in {role}. {fix or said}{shown}")
        raise mistake from (None if fix else error)
    if result is None:
        raise MosquitoJaxError(
            f"There is a mistake in {role}. It must return a value, and gives None: end it with "
            f"`return`.{definition_of(function)}"
        )
    return result


def line_of(error: BaseException) -> str:
    """The user's line that raised an error, to end a message with."""
    place = _last_own_line(traceback.walk_tb(error.__traceback__))
    return _shown(*place) if place else ""


def calling_line() -> str:
    """The user's line that is running, to end a message with."""
    place = _last_own_line(reversed(list(traceback.walk_stack(inspect.currentframe()))))
    return _shown(*place) if place else ""


def definition_of(function: object) -> str:
    """The line that defines a user's function, to end a message with."""
    if not inspect.isroutine(function) and callable(function):
        function = getattr(function, "func", type(function).__call__)
    code = getattr(function, "__code__", None)
    if code is None or not is_own(getattr(function, "__module__", None)):
        return ""
    number = code.co_firstlineno
    while linecache.getline(code.co_filename, number).lstrip().startswith("@"):
        number += 1
    return _shown(code.co_filename, number)


def assignment_of(cls: type, name: str) -> str:
    """The line of a user's class that sets `name`, to end a message with."""
    owner = next((base for base in cls.__mro__ if name in vars(base)), cls)
    try:
        lines, first = inspect.getsourcelines(owner)
        file = inspect.getfile(owner)
    except (OSError, TypeError):  # In a notebook, only functions know their source.
        code = getattr(vars(owner).get("rates"), "__code__", None)
        if code is None:
            return ""
        file, first = code.co_filename, 1
        lines = linecache.getlines(file)[: code.co_firstlineno]
    found = [i for i, line in enumerate(lines) if re.match(rf"\s*{name}\s*[:=]", line)]
    return _shown(file, first + found[-1]) if found and is_own(owner.__module__) else ""


def is_own(module: str | None) -> bool:
    """Whether a module, by name, is the user's and not a library's."""
    return str(module).partition(".")[0] not in _LIBRARIES


def _last_own_line(frames: Iterable[tuple[FrameType, int]]) -> tuple[str, int] | None:
    own = [(f.f_code.co_filename, n) for f, n in frames if is_own(f.f_globals.get("__name__"))]
    return own[-1] if own else None


def _shown(file: str, number: int) -> str:
    return (
        f'\n  File "{file}", line {number}\n    {linecache.getline(file, number).strip()}'.rstrip()
    )


def _fix(error: Exception, line: str, model: "Model | None") -> str:
    line, text = line.partition("#")[0], str(error)
    # NumPy and pandas put their own errors in place of JAX's.
    causes = (error, error.__cause__, error.__context__)
    traced = any(isinstance(cause, NEEDS_A_VALUE) for cause in causes)
    if traced:
        return "JAX traces it, so its numbers have no value yet. " + _traced_fix(error, line)
    if isinstance(error, (AttributeError, NameError)) and error.name:
        return _name_fix(error, error.name, model)
    if "tuple indices must be" in text:
        named = re.search(r"(\w+)\[[\"'](\w+)[\"']\]", line)
        example = (
            f"{named[1]}.{named[2]}, not {named[0]}" if named else "x.name or getattr(x, name)"
        )
        return f"States and controls are read with a dot: write {example}."
    if known := [fix for words, fix in _MESSAGE_FIXES.items() if re.search(words, text)]:
        return known[0]
    if "Tracer" in text and re.search(r"\.(loc|iloc|at|asof|get)\b|\w\[t\]", line):
        return _LOOK_UP
    if "object is not callable" in text and model is not None:
        called = [name for name in model.declarations() if f".{name}(" in line]
        if called:
            return f"A parameter is already a number here: write self.{called[0]}, with no (t)."
    return ""


def _traced_fix(error: Exception, line: str) -> str:
    if isinstance(error, jax.errors.NonConcreteBooleanIndexError):
        return "In place of y[mask], write jnp.where(mask, y, 0)."
    if isinstance(error, jax.errors.TracerBoolConversionError):
        fixes = [fix for pattern, fix in _TRUTH_FIXES.items() if re.search(pattern, line)]
        return " ".join(fixes or list(_TRUTH_FIXES.values())[:4])
    calls = dict(re.findall(r"(?<![\w.])((?:np|numpy|math)\.(\w+))\(", line))
    swaps = [f"jnp.{name} for {old}" for old, name in calls.items() if hasattr(jax.numpy, name)]
    fixes = [f"Write {' and '.join(swaps)}, {_IMPORT}."] if swaps else []
    fixes += [fix for pattern, fix in _NUMBER_FIXES.items() if re.search(pattern, line)]
    return " ".join(fixes or [_JNP, "For a table of values by time, use mj.Measured(series)."])


def _name_fix(error: AttributeError | NameError, name: str, model: "Model | None") -> str:
    if isinstance(error, NameError) and name == "jnp":
        return "Add `import jax.numpy as jnp`."
    holder = error.obj if isinstance(error, AttributeError) else model
    if model is None or not (isinstance(holder, type(model)) or hasattr(holder, "_fields")):
        return ""
    properties = [n for n, item in vars(type(model)).items() if isinstance(item, property)]
    groups: Mapping[str, Iterable[str]] = {
        "x": model.states,
        "u": model.controls,
        "self": [*model.declarations(), *properties],
    }
    known = {each: f"{prefix}.{each}" for prefix, names in groups.items() for each in names}
    nearest = [each for each in known if each == name] or [
        each for each in known if each.lower() == name.lower()
    ]
    nearest = nearest or difflib.get_close_matches(name, known, n=1)
    hint = f"Did you mean {known[nearest[0]]}? " if nearest else ""
    having = (f"{prefix} has {', '.join(names)}" for prefix, names in groups.items() if names)
    return f"{name!r} is not known there. {hint}{'; '.join(having)}."


def _fix_of_arguments(
    function: Callable[..., object], arguments: tuple[object, ...], model: "Model | None"
) -> str:
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        if len(arguments) > 1:
            return "It must take the arguments (self, t, x, u), even if it does not use them all."
        return "It must take one argument." if model else "It must take one argument, the time."
    except ValueError:  # A built-in function may have no signature.
        pass
    return ""
