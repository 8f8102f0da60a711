"""What the commands' options share: groups of options, and NAME=VALUE settings."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from mosquitojax.core.errors import COUNT_LIMITS, MosquitoJaxError, whole_number

Seed = Annotated[int, typer.Option(min=0, help="Seed of the random numbers.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
DataFile = Annotated[Path, typer.Argument(metavar="FILE", help="The table of data.")]
Horizon = Annotated[
    float | None,
    typer.Option(help="The last time, in the model's unit. By default a year, or a plan's end."),
]
Population = Annotated[
    float | None, typer.Option(help="The number of people that the cases come from.")
]


def option(metavar: str, purpose: str, *flags: str) -> typer.models.OptionInfo:
    """An option whose value the help shows as `metavar`. By default the flag is its name."""
    return typer.Option(*flags, metavar=metavar, help=purpose)


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each dataclass argument of a command into its fields, which Typer cannot do."""
    groups: dict[str, type] = {}
    spread: list[inspect.Parameter] = []
    for name, argument in inspect.signature(command, eval_str=True).parameters.items():
        if isinstance(argument.annotation, type) and dataclasses.is_dataclass(argument.annotation):
            groups[name] = argument.annotation
            spread += inspect.signature(argument.annotation, eval_str=True).parameters.values()
        else:
            spread.append(argument)
    spread = [argument.replace(kind=inspect.Parameter.KEYWORD_ONLY) for argument in spread]

    @functools.wraps(command)
    def gathered(**values: object) -> None:
        # Before any file is read or JAX is loaded. The library knows each count's lower limit.
        for name, value in values.items():
            if name in COUNT_LIMITS and type(value) is int and value > 0:
                whole_number(f"--{name.replace('_', '-')}", value, kind=name)
        built = {}
        for name, group in groups.items():
            built[name] = group(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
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


def numbers(settings: Sequence[str] | None, flag: str) -> dict[str, float]:
    """Repeated NAME=VALUE options as a dict of numbers."""
    return {n: number(text, f"{flag} {n}") for n, text in assignments(settings, flag).items()}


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
