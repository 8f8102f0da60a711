"""The error and the warning that the package gives, and the wording they share."""

import difflib
import inspect
import math
import warnings
from collections.abc import Collection, Iterable

# Beyond these, a count is a slip that would fill the memory or run for days. docs/limits.md lists
# them for users.
COUNT_LIMITS: dict[str, float] = {
    "starts": 100_000,
    "seeds": 10_000,
    "iterations": 10_000_000,
    "population": 100_000,
    "generations": 1_000_000,
    "tournament": 1_000,
    "refits": 100_000,
    "draws": 5_000_000,
    "chains": 1_000,
    "draws of a plan": 10_000,
    "intervals": 100_000,
    "degree": 100,
    "horizon": 10_000,
    "paths": 10_000_000,
    "paths times horizon": 50_000_000,
    "harmonics": 200,
    "samples": 50_000_000,
    "members": 100_000_000_000,
    "block_size": 1_000_000_000,
    "max_steps": 1_000_000_000_000,
    "seed": math.inf,
}
OTHER_COUNTS_LIMIT = 10_000_000


class MosquitoJaxError(ValueError):
    """A call could not give a right answer. The message names the cause and a remedy."""


class MosquitoJaxWarning(UserWarning):
    """An answer was given, but there is a reason to doubt it."""


def warn(message: str) -> None:
    """Warn, pointing at the line outside the package that led here."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "mosquitojax":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MosquitoJaxWarning, stacklevel=level)


def unknown_name(kind: str, name: object, known: Iterable[str]) -> MosquitoJaxError:
    """The error for a name that is not among `known`, with the nearest ones."""
    known = list(map(str, known))
    if not known:
        return MosquitoJaxError(f"Unknown {kind} {name!r}: there are none to choose from.")
    nearest = difflib.get_close_matches(str(name), known, n=3, cutoff=0.6)
    if nearest:
        hint = f"Did you mean {' or '.join(map(repr, nearest))}?"
    else:
        hint = f"Choose from: {', '.join(known[:30])}{', ...' if len(known) > 30 else ''}."
    return MosquitoJaxError(f"Unknown {kind} {name!r}. {hint}")


def check_known(kind: str, names: Iterable[object], known: Collection[str]) -> None:
    """Raise for the first of `names` that is not among `known`."""
    if unknown := [name for name in names if name not in known]:
        raise unknown_name(kind, unknown[0], known)


def missing_extra(purpose: str, extra: str) -> MosquitoJaxError:
    """The error for an optional dependency that is not installed."""
    return MosquitoJaxError(
        f"{purpose} needs the '{extra}' extra. In the mosquitojax folder, run: "
        f'pip install ".[{extra}]"'
    )


def whole_number(name: str, value: object, least: int = 1, *, kind: str | None = None) -> int:
    """`value` as an int, or an error that names the argument.

    Its upper limit is that of `kind` in `COUNT_LIMITS`. By default the kind is the name.
    """
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise MosquitoJaxError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    count, most = value.__index__(), COUNT_LIMITS.get(kind or name, OTHER_COUNTS_LIMIT)
    if count > most:
        raise MosquitoJaxError(f"{name} must be at most {most:,}; got {count:,}. Ask for fewer.")
    return count
