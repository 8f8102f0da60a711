"""What a command prints, and what it writes with --out."""

import contextvars
import dataclasses
import json
import math
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from warnings import WarningMessage

import mosquitojax as mj
from mosquitojax.cli.options.groups import AsJson, option
from mosquitojax.core.errors import MosquitoJaxError, MosquitoJaxWarning
from mosquitojax.core.files import replacing
from mosquitojax.core.summary import Summarised, Summary

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclasses.dataclass
class Invocation:
    """The command being run, with the warnings that it has caught and those already shown."""

    arguments: list[str]
    caught: list[WarningMessage]
    shown: set[str] = dataclasses.field(default_factory=set)

    def warnings(self) -> list[str]:
        """The package's own warnings so far, each once."""
        own = [str(item.message) for item in self.caught if item.category is MosquitoJaxWarning]
        return list(dict.fromkeys(own))


INVOCATION: contextvars.ContextVar[Invocation] = contextvars.ContextVar("invocation")


@dataclasses.dataclass
class OutputOptions:
    """Where the answer goes."""

    out: Annotated[
        Path | None, option("DIR", "Write the result, tables, figures and report.html here.")
    ] = None
    as_json: AsJson = False

    def __post_init__(self) -> None:
        # Found now, rather than after a long computation.
        if self.out is not None and any(p.is_file() for p in (self.out, *self.out.parents)):
            raise MosquitoJaxError(f"--out needs a folder, and a file is in the way of {self.out}.")

    def deliver(
        self,
        name: str,
        result: "Summarised | xr.Dataset",
        facts: Mapping[str, object],
        *,
        summary: Summary | None = None,
        tables: Mapping[str, "pd.DataFrame"] | None = None,
        others: Mapping[str, Summarised] | None = None,
        kinds: Mapping[str, Mapping[str, object]] | None = None,
        reading: Sequence[str] = (),
        seed: int | None = None,
    ) -> None:
        """Print a result, and with --out write NAME.json, NAME.png, its tables and report.html.

        Args:
            facts: What --json prints.
            summary: What to print in place of `result.summary()`.
            tables: DataFrames by file name without ".csv". A named index is written too.
            others: Further results by name, each printed, saved, drawn and reported.
            kinds: The plots of `result` to draw, each with its options. By default all.
            reading: Sentences on how the data were read.
        """
        results = {name: result, **(others or {})}
        summaries = [summary or result.summary(), *(r.summary() for r in (others or {}).values())]
        if self.out is not None:
            from mosquitojax.data import write_csv
            from mosquitojax.reporting.report import pictures_of, write_report

            invocation = INVOCATION.get()
            command = shlex.join(["mosquitojax", *invocation.arguments])
            settings = {"command": command, "seed": seed}
            for stem, item in results.items():
                mj.save(item, self.out / f"{stem}.json", settings=settings)
            for stem, table in (tables or {}).items():
                write_csv(table, self.out / f"{stem}.csv", index=any(table.index.names))
            sections = []
            for (stem, item), text in zip(results.items(), summaries, strict=True):
                if pictures := pictures_of(item, kinds if stem == name else None):
                    with replacing(self.out / f"{stem}.png") as scratch:
                        scratch.write_bytes(pictures[0][1])
                sections.append((text, pictures))
            in_summaries = {line for text in summaries for line in text.warnings}
            rest = [line for line in invocation.warnings() if line not in in_summaries]
            page = self.out / "report.html"
            write_report(page, sections, warnings=rest, reading=reading, command=command, seed=seed)
        self.show(summaries, facts)
        if self.out is not None and not self.as_json:
            print(f"\nThe report, tables and figures are in {self.out}: open report.html.")

    def show(self, summaries: Sequence[Summary], facts: Mapping[str, object]) -> None:
        """Print the summaries, or with --json the facts. Nothing is written."""
        invocation = INVOCATION.get()
        in_summaries = [line for summary in summaries for line in summary.warnings]
        if self.as_json:
            warnings = list(dict.fromkeys([*in_summaries, *invocation.warnings()]))
            print(json.dumps(_plain({**facts, "warnings": warnings}), indent=2, allow_nan=False))
        else:
            print("\n\n".join(map(str, summaries)))
            invocation.shown.update(in_summaries)


def _plain(value: object) -> object:
    """`value` in JSON's own types. NaN and infinity become null, and dates ISO text."""
    if hasattr(value, "isoformat"):
        return value.isoformat().removesuffix("T00:00:00")
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return _plain({"real": value.real, "imag": value.imag})
    return None if isinstance(value, float) and not math.isfinite(value) else value
