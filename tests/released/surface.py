"""The public surface of the installed package, as plain data.

To record a release, run this in its checkout:  python tests/released/surface.py > VERSION.json
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
import sys
from pathlib import Path

import equinox as eqx
import typer.main

import mosquitojax as mj
from mosquitojax.cli.app import app
from mosquitojax.core.summary import Summarised

PACKAGES = [
    *("analysis", "control", "data", "estimation", "forecasting"),
    *("models", "solvers", "studies", "sweeps"),
]
BASE_CLASSES = ["mosquitojax.solvers.one_step.OneStepSolver"]
# Modules that live only inside a computation, and bases that have no instance of their own.
NEVER_SAVED = {
    *("Counts", "EdgeToEdge", "Readings", "SemiImplicit", "StateSpace", "Unknowns", "_Quartic"),
    *("Gaussian", "LeastSquares", "LogNormal", "NegativeBinomial", "Poisson"),
    *("ArrayResult", "Likelihood", "Penalty", "Term", "_Counts", "_Hump", "_Normal", "_Weighted"),
}


def resolved(path):
    """The object at a dotted path, reached as an import or as an attribute."""
    parts = path.split(".")
    found = importlib.import_module(parts[0])
    for count, part in enumerate(parts[1:], 2):
        if not hasattr(found, part):
            importlib.import_module(".".join(parts[:count]))
        found = getattr(found, part)
    return found


def arguments_of(function):
    """The name, kind and default of each argument. A default that is no literal shows its type."""

    def shown(default):
        if default is inspect.Parameter.empty:
            return None
        literal = default is None or isinstance(default, (bool, int, float, str, tuple))
        return repr(default) if literal else type(default).__name__

    arguments = inspect.signature(function).parameters.values()
    return [[one.name, one.kind.name, shown(one.default)] for one in arguments]


def members_of(cls):
    """Each public attribute, with its arguments if it is a method."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("mosquitojax")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    special = {"__call__", "__getitem__", "__iter__", "__len__"}
    members = {}
    for name in sorted(name for name in names if not name.startswith("_") or name in special):
        member = getattr(cls, name, None)
        members[name] = arguments_of(member) if inspect.isroutine(member) else None
    return members


def own_classes():
    """The classes that a saved file can name."""
    for module in pkgutil.walk_packages(mj.__path__, "mosquitojax."):
        importlib.import_module(module.name)

    def below(cls):
        return {found for child in cls.__subclasses__() for found in (child, *below(child))}

    found = below(eqx.Module) | below(Summarised)
    return {cls.__name__: cls for cls in found if cls.__module__.startswith("mosquitojax.")}


def commands():
    """The flags and positional arguments of each command."""
    group = typer.main.get_command(app)
    return {
        name: {
            flag if flag.startswith("-") else f"argument {place}": {
                "required": one.required,
                "repeats": one.multiple,
                "switch": bool(getattr(one, "is_flag", False)),
                "default": repr(one.default),
            }
            for place, one in enumerate(sorted(command.params, key=lambda p: p.opts[0][0] == "-"))
            for flag in (*one.opts, *one.secondary_opts)
        }
        for name, command in {"": group, **group.commands}.items()
    }


def public_paths(reference):
    paths = {*re.findall(r"^::: (\S+)", reference, re.MULTILINE), *BASE_CLASSES}
    for package in ["mosquitojax", *(f"mosquitojax.{name}" for name in PACKAGES)]:
        paths |= {f"{package}.{name}" for name in resolved(package).__all__}
    for name, item in vars(mj.studies.published).items():
        if getattr(item, "__module__", "").endswith(".published") and not name.startswith("_"):
            paths.add(f"mosquitojax.studies.published.{name}")
    return sorted(paths)


def surface(reference):
    names, classes = {}, own_classes()
    results = {
        name
        for name, cls in classes.items()
        if getattr(cls, "summary", Summarised.summary) is not Summarised.summary
    }
    for path in public_paths(reference):
        item = resolved(path)
        entry = names[path] = {}
        is_class = inspect.isclass(item) and item.__module__.startswith("mosquitojax")
        if is_class:
            entry["members"] = members_of(item)
        built_by_users = is_class and item.__name__ not in results and issubclass(item, eqx.Module)
        if built_by_users:
            entry["arguments"] = arguments_of(item.__init__)
        elif callable(item) and not inspect.isclass(item):
            entry["arguments"] = arguments_of(item)
    # Users hold these without ever naming their classes.
    held = sorted(results | {"Calendar", "FeedbackLaw"})
    return {
        "names": names,
        "results": {name: members_of(classes[name]) for name in held},
        "commands": commands(),
        "saved_fields": {
            name: [field.name for field in dataclasses.fields(cls)]
            for name, cls in sorted(classes.items())
            if dataclasses.is_dataclass(cls) and name not in NEVER_SAVED
        },
    }


if __name__ == "__main__":
    recorded = surface(Path("docs/api.md").read_text(encoding="utf-8"))
    parts = [
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(name)}: {json.dumps(item)}" for name, item in items.items())
        + "\n}"
        for part, items in recorded.items()
    ]
    sys.stdout.write("{\n" + ",\n".join(parts) + "\n}\n")
