"""The MODEL argument: a built-in name, file.py:Class, or a saved result."""

import dataclasses
import importlib.util
import math
import re
import sys
import types
from pathlib import Path
from typing import Annotated, Any

import typer

import mosquitojax as mj
from mosquitojax.cli.options.groups import numbers, option
from mosquitojax.core.errors import MosquitoJaxError, unknown_name

# What a saved result knows beside its model, such as the date that its phases count from.
_KEPT = ("origin", "lineage", "drift", "statement", "data", "control", "start", "samples")


@dataclasses.dataclass
class ModelOptions:
    """Which model, and with which values."""

    model: Annotated[
        str,
        typer.Argument(metavar="MODEL", help="A built-in name, file.py:Class, or a saved result."),
    ]
    changes: Annotated[
        list[str] | None, option("NAME=VALUE", "Change a parameter. May be repeated.", "--set")
    ] = None
    model_file: Annotated[
        Path | None,
        typer.Option(help="The Python file with the class of a saved model of your own."),
    ] = None

    def settings(self) -> dict[str, float]:
        """The values given with --set, by path."""
        return numbers(self.changes, "--set")

    def load(self) -> tuple["mj.Model", object]:
        """The model with --set applied, and the saved result that it came from, or None."""
        model, saved = self.load_unchanged()
        return model.replace(self.settings()), saved

    def load_unchanged(self) -> tuple["mj.Model", object]:
        """The same, without --set."""
        file, _, class_name = self.model.rpartition(":")
        if self.model in built_in_models():
            return built_in_models()[self.model](), None
        if file.endswith(".py"):
            return _own_model(Path(file), class_name), None
        if self.model.endswith(".py"):
            raise MosquitoJaxError(f"Name the class too, as in {self.model}:MyModel.")
        if Path(self.model).is_dir() and (inside := sorted(Path(self.model).glob("*.json"))):
            raise MosquitoJaxError(
                f"{self.model} is a folder. Name a result in it: {', '.join(map(str, inside))}."
            )
        if not (self.model.endswith(".json") or Path(self.model).is_file()):
            raise unknown_name("model", self.model, built_in_models())
        if isinstance(saved := self.saved(), mj.Model):
            return saved, None
        if not isinstance(getattr(saved, "model", None), mj.Model):
            raise MosquitoJaxError(f"{self.model} holds a {type(saved).__name__} and no model.")
        return saved.model, saved

    def saved(self) -> Any:
        """Whatever the file holds."""
        classes = _classes_in(self.model_file) if self.model_file else {}
        return mj.load(self.model, classes=list(classes.values()))


def with_model(
    saved: object, model: "mj.Model", treatments: "mj.Treatments | None" = None
) -> types.SimpleNamespace:
    """A stand-in for a saved result, or for None, with another model and any other treatments."""
    from mosquitojax.core.lineage import lineage_of

    known = {name: getattr(saved, name) for name in _KEPT if hasattr(saved, name)}
    if hasattr(saved, "scenarios"):
        fit: Any = saved
        # What was set by hand is known, and is not drawn.
        held = [name for name in lineage_of(saved).fitted if not _same(name, model, fit.model)]

        def scenarios(count: int, seed: int = 0) -> object:
            drawn = fit.scenarios(count, seed)
            return drawn._replace(values=drawn.values.drop(columns=held))

        known["scenarios"] = scenarios
        known["draws"] = lambda count, seed=0: fit.draws(count, seed).drop(columns=held)
    if treatments is not None:
        known.pop("control", None)
        known["lineage"] = dataclasses.replace(lineage_of(saved), treatments=treatments)
    return types.SimpleNamespace(**known, model=model)


def _same(path: str, model: "mj.Model", other: "mj.Model") -> bool:
    try:
        return bool(model[path] == other[path])
    except MosquitoJaxError:
        return False


def last_time(given: float | None, model: "mj.Model", saved: Any) -> float:
    """What --horizon says; by default the end of a saved plan, or a year."""
    from mosquitojax.core.model import DAYS_PER_UNIT

    planned = hasattr(saved, "control")
    if given is None:
        return saved.end if planned else max(365 // DAYS_PER_UNIT[model.time_unit], 1)
    if not 0 < given < math.inf:
        raise MosquitoJaxError(f"--horizon must be above 0; got {given:g}.")
    if planned and given <= saved.start:
        raise MosquitoJaxError(
            f"--horizon counts from the model's time 0, and the plan runs from {model.time_unit} "
            f"{saved.start:g} to {saved.end:g}. Leave it out, or give a time after that start."
        )
    return given


def built_in_models() -> dict[str, type["mj.Model"]]:
    """The published models by their names on the command line, such as indoor-outdoor."""
    return {
        re.sub(r"(?<=[a-z])(?=[A-Z])", "-", name).lower(): getattr(mj.models, name)
        for name in sorted(mj.models.__all__)
    }


def _own_model(file: Path, class_name: str) -> "mj.Model":
    models = {name: cls for name, cls in _classes_in(file).items() if issubclass(cls, mj.Model)}
    if class_name not in models:
        raise unknown_name(f"model in {file}", class_name, models)
    try:
        return models[class_name]()
    except TypeError as error:
        raise MosquitoJaxError(
            f"{class_name} needs a rates method, and a default for every parameter: {error}"
        ) from error


def _classes_in(file: Path) -> dict[str, type]:
    specification = importlib.util.spec_from_file_location(f"_model_file_{file.stem}", file)
    if not file.is_file() or specification is None or specification.loader is None:
        raise MosquitoJaxError(f"There is no Python file {file}.")
    module = importlib.util.module_from_spec(specification)
    sys.modules[specification.name] = module
    try:
        specification.loader.exec_module(module)
    except Exception as error:
        raise MosquitoJaxError(f"{file} failed to run: {type(error).__name__}: {error}") from error
    return {name: item for name, item in vars(module).items() if isinstance(item, type)}
