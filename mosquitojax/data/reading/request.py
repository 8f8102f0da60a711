"""What the user asked of the reader, checked once, and how messages name its options."""

import dataclasses
import json
from collections.abc import Iterable, Mapping
from typing import Any

from mosquitojax.core.errors import MosquitoJaxError, whole_number

_CHOICES = {
    "aggregate": ("sum", "mean", "count", "sum_reported", "keep"),
    "per": ("day", "week", "month"),
    "absent": ("zero",),
    "unit": ("C", "F", "K", "tenths"),
    "date_order": ("dmy", "mdy", "ymd"),
    "week_system": ("epi", "iso", "january"),
    "time_step": ("week", "month"),
    "decimal": (".", ","),
    "dash": ("zero", "missing"),
}


@dataclasses.dataclass(frozen=True)
class Request:
    """The arguments of `read_series`. Those that take one item or several hold tuples."""

    value: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    where: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    by: str | None = None
    sheet: tuple[str, ...] = ()
    member: str | None = None
    aggregate: str | None = None
    per: str | None = None
    absent: str | None = None
    unit: str | None = None
    missing: tuple[str, ...] = ()
    start: Any = None
    until: Any = None
    year: int | None = None
    date_order: str | None = None
    week_system: str | None = None
    time_step: str | None = None
    decimal: str | None = None
    dash: str | None = None
    header: int | None = None
    separator: str | None = None
    encoding: str | None = None
    wants_frame: bool = False
    trap: tuple[str, ...] = ()  # this and effort are of `read_traps`
    effort: tuple[str, ...] = ()

    @classmethod
    def checked(cls, **given: Any) -> "Request":
        """A request from arguments as users write them."""
        given = {name: item for name, item in given.items() if item is not None}
        given["wants_frame"] = _is_several(given.get("value"))
        for name in given.keys() & {"value", "time", "missing", "sheet", "trap", "effort"}:
            given[name] = _texts(given[name])
        for name in given.keys() & {"by", "member", "separator", "encoding"}:
            given[name] = str(given[name])
        for name in given.keys() & {"year", "header"}:
            given[name] = whole_number(name, given[name], least=1000 if name == "year" else 0)
        for name in given.keys() & _CHOICES.keys():
            if given[name] not in _CHOICES[name]:
                raise MosquitoJaxError(
                    f"Cannot use {given[name]!r} for {name}. Give {option(name, *_CHOICES[name])}."
                )
        where = given.get("where", {})
        if not isinstance(where, Mapping):
            raise MosquitoJaxError(f'where must be a dict like {{"city": "sj"}}; got {where!r}.')
        given["where"] = {str(column): _texts(labels) for column, labels in where.items()}
        for name in sorted(given.keys() & {"per", "absent"}):
            if given.get("aggregate") == "keep":
                raise MosquitoJaxError(
                    f"{option(name)} needs one value for each time, so it cannot keep every row. "
                    f"Give {option('aggregate', 'sum', 'mean')}."
                )
        return cls(**given)

    @property
    def adds(self) -> bool:
        """Whether the values of rows that share a time are added."""
        return self.aggregate in ("sum", "sum_reported")

    @property
    def combines(self) -> bool:
        """Whether rows that share a time become one."""
        return self.aggregate not in (None, "keep")


def option(name: str, *examples: object) -> str:
    """An option as Python and the command line spell it.

    >>> option("date_order", "dmy", "mdy")
    'date_order="dmy" or "mdy" (--date-order dmy)'
    """
    flag = "--from" if name == "start" else f"--{name.replace('_', '-')}"
    if not examples:
        return f"{name}= ({flag})"
    shown = " or ".join(f'"{item}"' if isinstance(item, str) else str(item) for item in examples)
    return f"{name}={shown} ({flag} {_shell_word(str(examples[0]))})"


def where_option(column: str, *labels: str) -> str:
    """A filter as Python and the command line spell it."""
    shown = json.dumps({column: labels if len(labels) > 1 else labels[0]}, ensure_ascii=False)
    flags = " ".join(f"--where {_shell_word(f'{column}={label}')}" for label in labels)
    return f"where={shown} ({flags})"


def _shell_word(text: str) -> str:
    return text if all(letter.isalnum() or letter in "_-=.,/" for letter in text) else f'"{text}"'


def _is_several(item: object) -> bool:
    return isinstance(item, Iterable) and not isinstance(item, str | bytes)


def _texts(item: Any) -> tuple[str, ...]:
    return tuple(map(str, item)) if _is_several(item) else (str(item),)
