"""Splitting text into cells, at whichever separator it uses."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading.cells import NUMBER, TIME, kind_of
from mosquitojax.data.reading.files.decoding import decode
from mosquitojax.data.reading.limits import check_shape
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.table import Grid, stack_blocks

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " "}
_BLOCK_ROWS = 500  # few enough that the garbage collector never has many lists to walk
_LONGEST_LINE = 2_000_000


def text_grid(content: bytes, name: str, request: Request) -> Grid:
    """The cells of a delimited text file."""
    text, encoding = decode(content, request.encoding)
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if not text or text.isspace():
        raise MosquitoJaxError(f"{name} is empty. Export or download it again.")
    if "\x00" in text:  # fixed-width exports pad their fields with it
        text = re.sub(r'\x00+(?=[,;|\t"\r\n])', "", text)
    if re.search("[\x00-\x08]", text[:4096]) or "\x00" in text:
        raise MosquitoJaxError(
            f"{name} is not text, nor a workbook. Save the table as CSV or Excel."
        )
    if re.match(r"\s*(<[!?a-zA-Z][^,;]*>|\[?\s*\{\s*\")", text[:200]):
        raise MosquitoJaxError(
            f"{name} is a web page, XML or JSON, not a table. Download the CSV itself, or open "
            "this in a spreadsheet and save it as CSV."
        )
    if '="' in text:  # ="2010-01" is how exports keep a spreadsheet from converting a cell
        text = re.sub(r'(?<![^,;\t\r\n])=(?="[^"]*"(?![^,;\t\r\n]))', "", text)
    check_shape(max(text.count("\n"), text.count("\r")), 1)
    separator = _given_separator(text, request)
    content = text.encode("utf-8", "replace")
    del text
    separator = separator or _likeliest_separator(list(itertools.islice(_lines(content), 600)))
    cells, widths = stack_blocks(_blocks(_lines(content), separator))
    between = _SEPARATORS.get(separator, repr(separator))
    description = f"{name} is text in {encoding}, separated by {between}."
    return Grid(cells, description, separator=separator, widths=widths)


def split_again(grid: Grid) -> Grid:
    """Split rows that a spreadsheet, expecting another separator, put whole into one cell."""
    head = grid.cells[:200]
    lines = head[:, 0].tolist() if len(head) else []
    if (head[:, 1:] != "").any() or sum(bool(re.search("[,;|\t]", line)) for line in lines) < 2:
        return grid
    separator = _likeliest_separator(lines)
    if separator == " " or (grid.cells[:, 1:] != "").any():
        return grid
    cells, widths = stack_blocks(_blocks(iter(grid.cells[:, 0].tolist()), separator))
    description = f"{grid.description} Each row was one cell, split at {_SEPARATORS[separator]}."
    return Grid(cells, description, grid.sheet, separator, widths)


def _given_separator(text: str, request: Request) -> str:
    if request.separator is None:
        declared = re.match(r'"?sep=([^"\r\n])', text)
        return declared[1] if declared else ""
    separator = _SPELLED.get(request.separator, request.separator)
    if len(separator) != 1 or separator in '"\r\n':
        raise MosquitoJaxError(f"Give one character, as in {option('separator', ';', 'tab')}.")
    return separator


def _lines(content: bytes) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(content), "utf-8")
    while line := stream.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise MosquitoJaxError(
                f"A line is longer than the limit of {_LONGEST_LINE:,} characters. "
                "Check that the file is a table with a line for each row."
            )
        yield line


def _records(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":  # columns aligned by eye, often under a header written as a comment
        lines = (
            re.sub(r"^#\s*(?=[A-Za-z])", "", line.replace("\t", " ").strip()) for line in lines
        )
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _likeliest_separator(lines: list[str]) -> str:
    """The one that sets most numbers and times free. Spaces are a last resort."""
    lines = [line[:1000] for line in lines[:60] + lines[60::6]]
    if all(line.rstrip().endswith(";;") and ";" not in line.rstrip(";\n") for line in lines):
        return ";"  # whole rows in one cell, and the empty cells after them

    def freed(separator: str) -> list[int]:
        rows = (next(_records([line], separator), []) for line in lines)
        return [
            sum(kind_of(cell.strip()) in (NUMBER, TIME) for cell in row)
            for row in rows
            if len(row) > 1
        ]

    counts = {separator: freed(separator) for separator in _SEPARATORS}
    spaced_rows = sum(count > 1 for count in counts.pop(" "))
    best = max(counts, key=lambda mark: (sum(counts[mark]), len(counts[mark]), mark == ","))
    return " " if spaced_rows > 2 * sum(count > 0 for count in counts[best]) else best


def _blocks(lines: Iterator[str], separator: str) -> Iterator[list[list[str]]]:
    records, done, extra_lines = _records(lines, separator), 0, 0
    while True:
        rows: list[list[str]] = []
        try:
            rows.extend(itertools.islice(records, _BLOCK_ROWS))
        except csv.Error:
            raise _open_quote(done + len(rows) + 1) from None
        if not rows:
            return
        lines_read = records.line_num  # type: ignore[attr-defined]
        if lines_read > done + len(rows) + extra_lines:
            extra_lines = lines_read - done - len(rows)
            for number, row in enumerate(rows, start=done + 1):
                if separator == " " or any(_holds_rows(cell, separator) for cell in row):
                    raise _open_quote(number)
        done += len(rows)
        yield rows


def _holds_rows(cell: str, separator: str) -> bool:
    """Whether the later lines of a cell are rows of data that a stray quote has swallowed."""
    for line in cell.split("\n")[1:]:
        kinds = [kind_of(part.strip(' "')) for part in line.split(separator)]
        if kinds.count(NUMBER) + kinds.count(TIME) > 1:
            return True
    return False


def _open_quote(row: int) -> MosquitoJaxError:
    return MosquitoJaxError(
        f'Row {row} opens a quote (") that is not closed, or holds a cell of more than '
        f"{csv.field_size_limit():,} characters. Correct that row."
    )
