"""The largest tables that are read. Past these the refusal comes before the memory is spent."""

from mosquitojax.core.errors import MosquitoJaxError

MAX_BYTES = 500_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 50_000_000

_REMEDY = "Export only the rows and columns that you need."


def check_size(size: int, what: str) -> None:
    """Refuse a file, or its unpacked content, of too many bytes."""
    if size > MAX_BYTES:
        raise MosquitoJaxError(
            f"{what} is larger than the limit of {MAX_BYTES / 1e6:g} MB. {_REMEDY}"
        )


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table of too many rows, columns or cells."""
    for count, limit, noun in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells (rows times columns)"),
    ):
        if count > limit:
            raise MosquitoJaxError(
                f"The table has more than the limit of {limit:,} {noun}. {_REMEDY}"
            )
