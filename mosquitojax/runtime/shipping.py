"""Pickling work for another machine, which does not have the user's own source files."""

import abc
import dataclasses
import io
import pkgutil
import site
import sys
import sysconfig
import threading
import types
from typing import Any

import cloudpickle
import equinox as eqx

from mosquitojax.core.errors import MosquitoJaxError

_REGISTRY_LOCK = threading.Lock()
_MADE_WITH_THE_CLASS = {
    "__abstractclassvars__",
    "__abstractmethods__",
    "__abstractvars__",
    "__annotations__",
    "__dataclass_fields__",
    "__dataclass_params__",
    "__dict__",
    "__init__",
    "__match_args__",
    "__weakref__",
    "_abc_impl",
}


def pack(work: object) -> bytes:
    """`work` as a pickle that names installed code, and holds all other code itself."""
    folders = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
    with _REGISTRY_LOCK:
        registered = cloudpickle.list_registry_pickle_by_value()
        own = {n: m for n, m in list(sys.modules.items()) if _is_users_own(n, m, folders)}
        added = [module for name, module in own.items() if name not in registered]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            buffer = io.BytesIO()
            _Pickler(buffer, {"__main__", *own, *registered}).dump(work)
        except Exception as error:
            raise MosquitoJaxError(
                f"The function or the model cannot be sent to the workers: {error}. Let it refer "
                "only to numbers, arrays, functions and classes."
            ) from error
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()


def _is_users_own(name: str, module: object, library_folders: tuple[str, ...]) -> bool:
    if type(module) is not types.ModuleType or name.partition(".")[0] == "mosquitojax":
        return False
    file = vars(module).get("__file__") or ""
    return module.__name__ == name and file.endswith(".py") and not file.startswith(library_folders)


class _Pickler(cloudpickle.Pickler):
    """Cloudpickle makes an empty class and then fills it, and Equinox would see no fields."""

    def __init__(self, file: io.BytesIO, unavailable: set[str]) -> None:
        super().__init__(file)
        self.unavailable = unavailable

    def reducer_override(self, item: object) -> Any:
        if isinstance(item, type) and issubclass(item, eqx.Module):
            importable = item.__module__ in sys.modules and "<locals>" not in item.__qualname__
            if item.__module__ in self.unavailable or not importable:
                return _reduce_class(item)
        # Equinox knows this marker, which is in every module's tree structure, by its identity.
        home = str(type(item).__module__)
        if home.startswith("equinox.") and item is getattr(sys.modules.get(home), "MISSING", None):
            return pkgutil.resolve_name, (f"{home}:MISSING",)
        return super().reducer_override(item)


def _reduce_class(cls: type[eqx.Module]) -> tuple[Any, ...]:
    fields = {
        field.name: {
            "metadata": dict(field.metadata),
            **{
                option: getattr(field, option)
                for option in ("default", "default_factory", "init", "kw_only")
                if getattr(field, option) is not dataclasses.MISSING
            },
        }
        for field in dataclasses.fields(cls)
    }
    skipped = _MADE_WITH_THE_CLASS | fields.keys()
    members = {name: item for name, item in vars(cls).items() if name not in skipped}
    # A dataclass's own __init__ is compiled from a string, and is made again on arrival.
    init = vars(cls).get("__init__")
    if init is not None and init.__code__.co_qualname.rpartition(".")[0].endswith(cls.__name__):
        members["__init__"] = init
    shell = (cls.__name__, cls.__bases__, fields, "__init__" in members)
    # The methods come second, because they may refer to the class.
    return _class_with_fields, shell, members, None, None, _add_members


def _class_with_fields(
    name: str, bases: tuple[type, ...], fields: dict[str, Any], own_init: bool
) -> type:
    namespace: dict[str, Any] = {n: dataclasses.field(**options) for n, options in fields.items()}
    namespace["__annotations__"] = dict.fromkeys(fields, Any)
    if own_init:
        namespace["__init__"] = lambda self: None
    return types.new_class(name, bases, exec_body=lambda body: body.update(namespace))


def _add_members(cls: type, members: dict[str, Any]) -> None:
    for name, item in members.items():
        setattr(cls, name, item)
    abc.update_abstractmethods(cls)
