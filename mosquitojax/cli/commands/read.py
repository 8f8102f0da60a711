"""`mosquitojax read`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mosquitojax.cli.options.data import DataOptions
from mosquitojax.cli.options.groups import AsJson, option
from mosquitojax.cli.options.output import OutputOptions
from mosquitojax.core.summary import Summary

if TYPE_CHECKING:
    import pandas as pd

    from mosquitojax.data.reading.account import Account

_MOST_ROWS_SHOWN = 200


def read(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A table: text, Excel, ODS or zip.")],
    data: DataOptions,
    out: Annotated[Path | None, option("DIR", "Write the series here, as series.csv.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show how a file is understood: its header, times, values, gaps and the rows left out."""
    import pandas as pd

    from mosquitojax.data import write_csv
    from mosquitojax.data.effort import split_effort

    output = OutputOptions(out, as_json)
    series, account = data.read_with_account(file)
    counts, effort = split_effort(series)
    frame = pd.DataFrame(series)
    if frame.columns.nlevels > 1:
        frame = frame.set_axis([" ".join(names) for names in frame.columns], axis=1)
    facts = {
        **_extent(pd.DataFrame(counts)),
        **({} if effort is None else {"effort": float(pd.DataFrame(effort).sum().sum())}),
        **{name: series.attrs[name] for name in ("collections", "zeros") if name in series.attrs},
        "series": {name: _extent(frame[[name]]) for name in frame},
        "reading": account.notes,
        "left_out": [
            {"row": row, "reason": reason, "text": text}
            for row, (reason, text) in sorted(account.left_out.items())
        ],
    }
    summaries = [_summary(frame, facts, account)]
    if out is None:
        output.show(summaries, facts)
        return
    with output.writing(summaries, facts) as staged:
        write_csv(frame, staged / "series.csv")
    if not as_json:
        print(f"\nThe series is in {out / 'series.csv'}.")


def _extent(frame: "pd.DataFrame") -> dict[str, Any]:
    """How many values there are, from when to when, and their sum."""
    observed = frame.index[frame.notna().any(axis=1)]
    return {
        "n_observations": int(frame.count().sum()),
        "n_missing": int(frame.isna().sum().sum()),
        "first": observed[0] if len(observed) else None,
        "last": observed[-1] if len(observed) else None,
        "sum": float(frame.sum().sum()),
    }


def _summary(frame: "pd.DataFrame", facts: dict[str, Any], account: "Account") -> Summary:
    import pandas as pd

    from mosquitojax.data.reading.account import shorten, time_text

    series = pd.DataFrame(
        [
            {
                "name": shorten(name),
                "values": extent["n_observations"],
                "missing": extent["n_missing"],
                "first": time_text(extent["first"]) if extent["n_observations"] else "",
                "last": time_text(extent["last"]) if extent["n_observations"] else "",
                "least": frame[name].min(),
                "most": frame[name].max(),
                "sum": f"{extent['sum']:.12g}",
            }
            for name, extent in facts["series"].items()
        ]
    )
    left_out = [
        f"Row {row['row']} ({row['reason']}): {row['text']}".removesuffix(": ")
        for row in facts["left_out"]
    ]
    if len(left_out) > _MOST_ROWS_SHOWN:
        left_out[_MOST_ROWS_SHOWN:] = [f"--json lists all {len(left_out):,} rows."]
    return Summary(
        "How the file was read",
        (
            *account.notes,
            "Left out:" if left_out else "No title, total or note was left out.",
            *left_out,
        ),
        {"Series": series},
        tuple(account.doubts),
    )
