"""Writing tables as CSV that a spreadsheet can open safely."""

import numbers
import os
import re

import pandas as pd

from mosquitojax.core.files import replacing

# A spreadsheet set to another separator starts a new cell after ; or a tab, so guard there too.
_FORMULA_START = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")
_SIGNED_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_csv(
    frame: pd.DataFrame | pd.Series, path: str | os.PathLike[str], index: bool = True
) -> None:
    """Write a table as UTF-8 CSV, atomically, with no cell that a spreadsheet would run.

    Text that starts with `=`, `+`, `-` or `@` gets an apostrophe before it, in cells, column
    names and index labels alike. Numbers are written in full and stay numbers.
    """
    table = frame.to_frame() if isinstance(frame, pd.Series) else frame.copy(deep=False)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biufmM":
            table.isetitem(position, table.iloc[:, position].astype(object).map(_inert))
    table.index, table.columns = _inert_labels(table.index), _inert_labels(table.columns)
    with replacing(path) as scratch:
        table.to_csv(scratch, index=index, lineterminator="\n", compression=None)


def _inert(cell: object) -> object:
    if cell is None or cell is pd.NA or cell is pd.NaT or isinstance(cell, numbers.Number):
        return cell
    text = str(cell)
    return text if _SIGNED_NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", text)


def _inert_labels(labels: pd.Index) -> pd.Index:
    if isinstance(labels, pd.MultiIndex):
        levels = [_inert_labels(labels.get_level_values(i)) for i in range(labels.nlevels)]
        return pd.MultiIndex.from_arrays(levels)
    if labels.dtype.kind not in "biufmM":
        labels = pd.Index([_inert(label) for label in labels], dtype=object, name=labels.name)
    return labels.rename(_inert(labels.name))
