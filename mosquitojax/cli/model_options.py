"""The MODEL argument: a built-in name, file.py:Class, or a saved result."""

import dataclasses
import importlib.util
import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import mosquitojax as mj
from mosquitojax.cli.options import assignments, number
from mosquitojax.core.errors import MosquitoJaxError, unknown_name


@dataclasses.dataclass
class ModelOptions:
    """Which model, and with which values."""

    model: Annotated[
        str,
        typer.Argument(metavar="MODEL", help="A built-in name, file.py:Class, or a saved result."),
    ]
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter. May be repeated."),
    ] = None
    model_file: Annotated[
        Path | None,
        typer.Option(help="The Python file with the class of a saved model of your own."),
    ] = None

    def settings(self) -> dict[str, float]:
        """The values given with --set, by path."""
        given = assignments(self.changes, "--set")
        return {name: number(text, f"--set {name}") for name, text in given.items()}

    def load(self) -> tuple[Any, Any]:
        """The model with --set applied, and the saved result that it came from, or None."""
        model, saved = self.load_unchanged()
        return model.replace(self.settings()), saved

    def load_unchanged(self) -> tuple[Any, Any]:
        """The same, without --set."""
        file, _, class_name = self.model.rpartition(":")
        if self.model in built_in_models():
            return built_in_models()[self.model](), None
        if file.endswith(".py"):
            return _own_model(Path(file), class_name), None
        if self.model.endswith(".py"):
            raise MosquitoJaxError(f"Name the class too, as in {self.model}:MyModel.")
        if not (self.model.endswith(".json") or Path(self.model).is_file()):
            raise unknown_name("model", self.model, built_in_models())
        classes = _classes_in(self.model_file) if self.model_file else {}
        saved = mj.load(self.model, classes=list(classes.values()))
        if isinstance(saved, mj.Model):
            return saved, None
        if not isinstance(getattr(saved, "model", None), mj.Model):
            raise MosquitoJaxError(f"{self.model} holds a {type(saved).__name__} and no model.")
        return saved.model, saved


def built_in_models() -> dict[str, Any]:
    """The published models by their names on the command line, such as indoor-outdoor."""
    return {
        re.sub(r"(?<=[a-z])(?=[A-Z])", "-", name).lower(): getattr(mj.models, name)
        for name in sorted(mj.models.__all__)
    }


def _own_model(file: Path, class_name: str) -> Any:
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
