"""How the classes and fields that saved files name have changed since a release.

Whoever renames a saved class, or renames, drops or converts one of its fields, adds a row to
`MIGRATIONS`. A new field needs no row, only a default. Rows apply to files of every age, so an old
name is never used again, and a field whose meaning changes takes a new name.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any


@dataclasses.dataclass(frozen=True)
class Migration:
    """From a class as it was saved to today's. Fields go by their saved names.

    Attributes:
        now: Today's name of the class, if it has changed.
        renamed: Today's name of each field, or None for one that is dropped.
        converted: For a renamed field, the function from its saved value to today's.
    """

    now: str | None = None
    renamed: Mapping[str, str | None] = dataclasses.field(default_factory=dict)
    converted: Mapping[str, Callable[[Any], object]] = dataclasses.field(default_factory=dict)


# By saved name, as in "mosquitojax.Old": Migration("mosquitojax.New", {"old_field": "new_field"}).
MIGRATIONS: dict[str, Migration] = {}


def migrate(name: str, fields: Mapping[str, object]) -> tuple[str, dict[str, object]]:
    """Today's name and fields for a saved class's name and decoded fields."""
    row, current = MIGRATIONS.get(name, Migration()), {}
    for old, value in fields.items():
        if (new := row.renamed.get(old, old)) is not None:
            current[new] = row.converted[old](value) if old in row.converted else value
    return row.now or name, current
