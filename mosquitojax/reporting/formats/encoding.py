"""Results to and from plain JSON values. Decoding never imports or calls what a file names."""

import dataclasses
import enum
import functools
import importlib
import math
import pkgutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import ModuleType
from typing import Any, NoReturn, TypeAlias

import equinox as eqx
import jax
import numpy as np

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.summary import Summarised
from mosquitojax.reporting.formats import tables
from mosquitojax.reporting.formats.migrations import migrate

# Searched in this order, so that opening a fit does not import what only a sweep needs.
_PACKAGES = (
    "models",
    "solvers",
    "data",
    "estimation",
    "analysis",
    "control",
    "forecasting",
    "sweeps",
    "studies",
)
_LIBRARIES = ("mosquitojax", "diffrax", "equinox", "optimistix", "lineax")
_ACTIVATIONS = {
    name: getattr(jax.nn, name)
    for name in ("elu", "gelu", "identity", "relu", "sigmoid", "silu", "softplus", "tanh")
}
_ARRAY_KINDS = "biufcMmOU"
Json: TypeAlias = "bool | float | str | Sequence[Json] | Mapping[str, Json] | None"


@dataclasses.dataclass(frozen=True)
class UnsavedFunction:
    """Stands for a user's function in a loaded result. Only calling it is an error."""

    name: str

    def __call__(self, *args: object, **kwargs: object) -> NoReturn:
        raise MosquitoJaxError(
            f"This needs the function {self.name}, and saved files hold no code. Compute the "
            "result again in Python, or make the function an output of the model."
        )


class UnsavedPrior(UnsavedFunction):
    """Likewise for a distribution from another library."""

    log_prob = UnsavedFunction.__call__


def encode(value: object) -> Json:
    """`value` as lists, numbers, strings and dicts with a "type" key."""
    if value is None or isinstance(value, (bool, str)):
        return value
    if isinstance(value, (np.datetime64, np.timedelta64)):
        return _encode_array(np.asarray(value))
    if isinstance(value, (np.generic, enum.IntEnum)):
        return encode(value.item() if isinstance(value, np.generic) else int(value))
    if isinstance(value, (int, float)):
        return value if math.isfinite(value) else {"type": "float", "value": str(value)}
    if isinstance(value, complex):
        return {"type": "complex", "items": encode([value.real, value.imag])}
    if isinstance(value, list):
        items = [encode(item) for item in value]
        if isinstance(value, Summarised):
            return {"type": "list", "class": _class_name(type(value)), "items": items}
        return items
    if isinstance(value, tuple):
        return {"type": "tuple", "items": encode(list(value))}
    if isinstance(value, Mapping) and not hasattr(value, "data_vars"):
        if all(isinstance(key, str) for key in value):
            return {"type": "dict", "items": {key: encode(item) for key, item in value.items()}}
        return {"type": "pairs", "items": [encode(list(pair)) for pair in value.items()]}
    if isinstance(value, (np.ndarray, jax.Array)):
        return _encode_array(np.asarray(value))
    if isinstance(value, (eqx.Module, Summarised)):
        names = [field.name for field in dataclasses.fields(value)]  # type: ignore[arg-type]
        fields = {name: encode(getattr(value, name)) for name in names}
        return {"type": "object", "class": _class_name(type(value)), "fields": fields}
    library = getattr(value, "__module__", None) or ""
    if library.startswith(("diffrax", "optimistix")):
        for name, part in _solver_parts().items():
            if value is part:
                return {"type": "solver_part", "name": name}
    if hasattr(value, "log_prob"):
        return {"type": "prior", "name": type(value).__name__}
    if callable(value):
        known = [name for name, function in _ACTIVATIONS.items() if function is value]
        name = getattr(value, "__name__", getattr(value, "name", type(value).__name__))
        return {"type": "activation" if known else "function", "name": known[0] if known else name}
    kind, parts = tables.take_apart(value)
    return {"type": kind, **{key: encode(item) for key, item in parts.items()}}


def decode(value: object, classes: Sequence[type] = ()) -> Any:
    """The inverse of `encode`. `classes` are the user's own that may appear."""
    if isinstance(value, list):
        return [decode(item, classes) for item in value]
    if not isinstance(value, dict):
        return value
    match value["type"]:
        case "dict":
            return {key: decode(item, classes) for key, item in value["items"].items()}
        case "object":
            fields = {name: decode(item, classes) for name, item in value["fields"].items()}
            name, fields = migrate(value["class"], fields)
            return _build(_find_class(name, classes), fields)
        case "list":
            items: list[object] = list.__new__(_find_class(migrate(value["class"], {})[0], classes))
            list.extend(items, decode(value["items"], classes))
            return items
        case "array":
            return _decode_array(value)
    parts = {key: decode(item, classes) for key, item in value.items() if key != "type"}
    return _DECODERS[value["type"]](**parts)


@functools.cache
def _solver_parts() -> dict[str, object]:
    """What implicit solvers hold beside modules: norms, and a marker for shared tolerances."""
    import diffrax
    import optimistix

    norms = {name: getattr(optimistix, name) for name in ("max_norm", "rms_norm", "two_norm")}
    return norms | {"step_tolerance": diffrax.Kvaerno5().root_finder.rtol}


_DECODERS: dict[str, Callable[..., object]] = tables.BUILDERS | {
    "activation": lambda name: _ACTIVATIONS[name],
    "complex": lambda items: complex(*items),
    "float": lambda value: float(value),
    "function": UnsavedFunction,
    "prior": UnsavedPrior,
    "pairs": lambda items: dict(items),
    "solver_part": lambda name: _solver_parts()[name],
    "tuple": lambda items: tuple(items),
}


def _encode_array(array: np.ndarray) -> Json:
    if array.dtype.kind not in _ARRAY_KINDS:
        raise MosquitoJaxError(f"An array of {array.dtype} cannot be saved. Convert it first.")
    flat = array.reshape(-1)
    if array.dtype.kind == "c":
        flat = np.column_stack([flat.real, flat.imag]).reshape(-1)
    if array.dtype.kind in "Mm":
        flat = flat.view(np.int64)
    items = [*map(encode, flat.tolist())] if array.dtype.kind == "O" else flat.tolist()
    if flat.dtype.kind == "f":
        for index in np.flatnonzero(~np.isfinite(flat)):
            items[index] = str(items[index])
    return {"type": "array", "dtype": array.dtype.str, "shape": list(array.shape), "items": items}


def _decode_array(value: dict[str, Any]) -> np.ndarray:
    dtype = np.dtype(value["dtype"])
    if dtype.kind not in _ARRAY_KINDS:
        raise TypeError(dtype)
    if dtype.kind == "c":
        flat = np.array(value["items"], float).view(complex).astype(dtype)
    elif dtype.kind in "Mm":
        flat = np.array(value["items"], np.int64).view(dtype)
    elif dtype.kind == "O":
        flat = np.fromiter(decode(value["items"]), object)
    else:
        flat = np.array(value["items"], str if dtype.kind == "U" else dtype)
    return flat.reshape(value["shape"])


def _class_name(cls: type) -> str:
    """The library and the class, without the module, so that classes can move."""
    library = cls.__module__.partition(".")[0]
    return f"{library if library in _LIBRARIES else 'user'}.{cls.__name__}"


def _find_class(name: str, given: Sequence[type]) -> type:
    for cls in given:
        if _class_name(cls) == name:
            return cls
    own = name.startswith("mosquitojax.")
    for module in _modules(own):
        for public in getattr(module, "__all__", ()):  # `studies` imports each on first use.
            getattr(module, public)
        defined = {*_subclasses(eqx.Module), *_subclasses(Summarised)}
        found = [cls for cls in defined if _class_name(cls) == name]
        if len(found) == 1:
            return found[0]
    short = name.partition(".")[2]
    if own:
        raise KeyError(name)
    problem = f"which has {len(found)} definitions here" if found else "and holds no code"
    raise MosquitoJaxError(
        f"The file uses your class {short}, {problem}. Pass it with mj.load(path, "
        f"classes=[{short}]), or with --model-file FILE.py on the command line."
    )


def _modules(own: bool) -> Iterator[ModuleType]:
    """Ours, imported one by one, with those that most files need first."""
    # The solvers bring in the classes of the other libraries.
    names = _PACKAGES if own else _PACKAGES[:2]
    yield from (importlib.import_module(f"mosquitojax.{name}") for name in names)
    for name in ("core", *_PACKAGES) if own else ():
        package = importlib.import_module(f"mosquitojax.{name}")
        for inner in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            yield importlib.import_module(inner.name)


def _subclasses(cls: type) -> Iterator[type]:
    child: type
    for child in cls.__subclasses__():
        if not hasattr(child, "untreated_class"):  # That one is never saved.
            yield child
        yield from _subclasses(child)


def _build(cls: type, fields: dict[str, object]) -> object:
    declared = {field.name: field for field in dataclasses.fields(cls)}
    # A field that we added after the file was written takes its default.
    ours = not _class_name(cls).startswith("user.")
    added = [field for field in declared.values() if ours or field.metadata.get("added")]
    fields = {f.name: f.default for f in added if f.default is not dataclasses.MISSING} | fields
    if differing := sorted(declared.keys() ^ fields.keys()):
        raise MosquitoJaxError(
            f"The saved {cls.__name__} and its class differ in fields: {', '.join(differing)}."
        )
    instance: object = object.__new__(cls)  # No constructor runs on what a file holds.
    vars(instance).update(fields)
    return instance
