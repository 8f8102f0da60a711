"""What a result says about itself, for the terminal, notebooks and the report. Needs no JAX."""

from __future__ import annotations

import dataclasses
import html
import textwrap
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_ROWS_SHOWN = 40


@dataclasses.dataclass(frozen=True)
class Summary:
    """A title, findings in plain sentences, small tables by caption, and reasons for doubt."""

    title: str
    findings: tuple[str, ...] = ()
    tables: dict[str, pd.DataFrame] = dataclasses.field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        parts = ["\n".join([self.title, *(_wrapped(line) for line in self.findings)])]
        for caption, table in self.tables.items():
            parts.append(f"{caption}\n{textwrap.indent(table.to_string(**_style(table)), '  ')}")
        if self.warnings:
            parts.append("\n".join(_wrapped(f"Warning: {line}") for line in self.warnings))
        return "\n\n".join(parts)

    def html_tables(self, rows: int = _ROWS_SHOWN) -> dict[str, str]:
        """Each table as HTML, with all of its text escaped, and its middle cut beyond `rows`."""
        return {
            caption: table.to_html(escape=True, border=0, **_style(table) | {"max_rows": rows})
            for caption, table in self.tables.items()
        }

    def _repr_html_(self) -> str:
        parts = [f"<h3>{html.escape(self.title)}</h3>"]
        parts += [f"<p>{html.escape(line)}</p>" for line in self.findings]
        parts += [
            f'<p class="warning"><b>Warning:</b> {html.escape(line)}</p>' for line in self.warnings
        ]
        for caption, cells in self.html_tables().items():
            parts.append(
                f'<h4>{html.escape(caption)}</h4><div style="overflow-x:auto">{cells}</div>'
            )
        return "\n".join(parts)


class Summarised:
    """Gives a class with a `summary()` its printed form and its display in Jupyter."""

    def summary(self) -> Summary:
        """The findings in plain words, with tables and warnings."""
        raise NotImplementedError

    def __str__(self) -> str:
        return str(self.summary())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str | None:
        return self.summary()._repr_html_()


def _style(table: pd.DataFrame) -> dict[str, Any]:
    numbered_rows = table.index.name is None and table.index.dtype.kind == "i"
    return {
        "float_format": "{:.6g}".format,
        "index": not numbered_rows,
        "index_names": False,
        "max_rows": _ROWS_SHOWN,
        "na_rep": "",
    }


def _wrapped(line: str) -> str:
    return textwrap.fill(
        line, 96, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False
    )
