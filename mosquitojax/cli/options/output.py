"""What a command prints, and what it writes with --out."""

import contextlib
import contextvars
import dataclasses
import json
import math
import os
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import mosquitojax as mj
from mosquitojax.cli.options import folder
from mosquitojax.cli.options.groups import AsJson, option
from mosquitojax.core.summary import Summarised, Summary

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclasses.dataclass
class Invocation:
    """The command being run, with the package's warnings so far, each once."""

    arguments: list[str]
    warnings: list[str] = dataclasses.field(default_factory=list)

    def warn(self, message: str) -> None:
        """Print a warning now, unless it has been printed."""
        if message not in self.warnings:
            self.warnings.append(message)
            print(f"Warning: {message}", file=sys.stderr, flush=True)

    def inputs(self) -> set[Path]:
        """The real path of whatever an argument might name."""
        values = [*self.arguments, *(text.partition("=")[2] for text in self.arguments)]
        return {Path(os.path.realpath(value)) for value in values}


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
        if self.out is not None:
            folder.check_writable(self.out)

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
        if self.out is None:
            self.show(summaries, facts)
            return
        from mosquitojax.data import write_csv
        from mosquitojax.reporting.report import pictures_of, write_report

        invocation = INVOCATION.get()
        command = shlex.join(["mosquitojax", *invocation.arguments])
        settings = {"command": command, "seed": seed}
        with self.writing(summaries, facts) as staged:
            for stem, other in (others or {}).items():
                mj.save(other, staged / f"{stem}.json", settings=settings)
            for stem, table in (tables or {}).items():
                write_csv(table, staged / f"{stem}.csv", index=any(table.index.names))
            sections = []
            for (stem, item), text in zip(results.items(), summaries, strict=True):
                if pictures := pictures_of(item, kinds if stem == name else None):
                    (staged / f"{stem}.png").write_bytes(pictures[0][1])
                sections.append((text, pictures))
            in_summaries = {line for text in summaries for line in text.warnings}
            rest = [line for line in invocation.warnings if line not in in_summaries]
            page = staged / folder.REPORT
            write_report(page, sections, warnings=rest, reading=reading, command=command, seed=seed)
            record = {"name": f"{name}.json", "files": folder.checksums(staged)}
            mj.save(result, staged / f"{name}.json", settings=settings | record)
        if not self.as_json:
            print(f"\nThe report, tables and figures are in {self.out}: open report.html.")
            if earlier := [run for run in folder.runs_in(self.out) if run != record["name"]]:
                print(f"Other commands left {', '.join(earlier)} there, with their own files.")

    @contextlib.contextmanager
    def writing(self, summaries: Sequence[Summary], facts: Mapping[str, object]) -> Iterator[Path]:
        """Yield a folder for the files of --out. Then print the answer, even if writing failed."""
        assert self.out is not None
        try:
            with folder.writing(self.out, INVOCATION.get().inputs()) as staged:
                yield staged
        finally:
            self.show(summaries, facts)

    def show(self, summaries: Sequence[Summary], facts: Mapping[str, object]) -> None:
        """Print the summaries, or with --json the facts. Nothing is written."""
        invocation = INVOCATION.get()
        if self.as_json:
            in_summaries = [line for summary in summaries for line in summary.warnings]
            warnings = list(dict.fromkeys([*in_summaries, *invocation.warnings]))
            text = json.dumps(_plain({**facts, "warnings": warnings}), indent=2, allow_nan=False)
        else:
            # One reader needs a warning only once, but an answer sent elsewhere must carry its own.
            seen = invocation.warnings if _streams_are_joined() else []
            text = "\n\n".join(str(_without(seen, summary)) for summary in summaries)
        print(text, flush=True)


def _without(warnings: Sequence[str], summary: Summary) -> Summary:
    rest = tuple(line for line in summary.warnings if line not in warnings)
    return dataclasses.replace(summary, warnings=rest)


def _streams_are_joined() -> bool:
    """Whether standard output and standard error go to the same terminal, pipe or file."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (AttributeError, OSError):
        return False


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
