"""What the commands' options share: groups of options, and NAME=VALUE settings."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from mosquitojax.core.errors import MosquitoJaxError

Seed = Annotated[int, typer.Option(min=0, help="Seed of the random numbers.")]


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each dataclass argument of a command into its fields, which Typer cannot do."""
    groups: dict[str, Any] = {}
    spread: list[inspect.Parameter] = []
    for name, argument in inspect.signature(command, eval_str=True).parameters.items():
        if isinstance(argument.annotation, type) and dataclasses.is_dataclass(argument.annotation):
            groups[name] = argument.annotation
            spread += _fields_as_arguments(argument.annotation)
        else:
            spread.append(argument.replace(kind=inspect.Parameter.KEYWORD_ONLY))

    @functools.wraps(command)
    def gathered(**values: Any) -> None:
        built = {
            name: group(
                **{field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            )
            for name, group in groups.items()
        }
        command(**values, **built)

    vars(gathered)["__signature__"] = inspect.Signature(spread)
    gathered.__annotations__ = {argument.name: argument.annotation for argument in spread}
    return gathered


def assignments(
    settings: Sequence[str] | None, flag: str, form: str = "NAME=VALUE"
) -> dict[str, str]:
    """Repeated NAME=VALUE options as a dict of text."""
    found: dict[str, str] = {}
    for setting in settings or ():
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not (name and equals):
            raise MosquitoJaxError(f"{flag} takes {form}; got {setting!r}.")
        if name in found:
            raise MosquitoJaxError(f"{flag} gives {name} twice.")
        found[name] = value
    return found


def number(text: str, context: str) -> float:
    """`text` as a number, or an error that says where it stood."""
    try:
        if not math.isnan(value := float(text)):
            return value
    except ValueError:
        pass
    raise MosquitoJaxError(f"{context} needs a number; got {text!r}.")


def ranges(
    settings: Sequence[str] | None, flag: str, form: str = "LOW:HIGH"
) -> dict[str, tuple[float, ...]]:
    """Repeated NAME=LOW:HIGH options, with as many numbers as `form` has parts."""
    found = {}
    for name, text in assignments(settings, flag, f"NAME={form}").items():
        if text.count(":") != form.count(":"):
            raise MosquitoJaxError(f"{flag} takes NAME={form}; got '{name}={text}'.")
        found[name] = tuple(number(part, f"{flag} {name}") for part in text.split(":"))
    return found


def _fields_as_arguments(group: type) -> list[inspect.Parameter]:
    arguments = inspect.signature(group, eval_str=True).parameters.values()
    return [argument.replace(kind=inspect.Parameter.KEYWORD_ONLY) for argument in arguments]
