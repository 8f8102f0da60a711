"""The cells of Excel and OpenDocument workbooks."""

import contextlib
import io
import itertools
import re
import zipfile
from collections.abc import Iterator

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading.account import quoted
from mosquitojax.data.reading.cells import as_text
from mosquitojax.data.reading.limits import check_shape, check_size
from mosquitojax.data.reading.table import Grid, stack_blocks
from mosquitojax.data.reading.words import position_of

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s(?:[^<>]*?\s)?r="([A-Z]{1,3})(\d{1,9})"[^<>/]*>')
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^<>]*)?/?>")
_ODS_REPEAT = re.compile(rb'number-(?:rows|columns)-repeated="(\d{1,12})"')


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Whether a zip archive is an .xlsx, .xlsb or .ods file."""
    return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()))


def check_extent(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse a workbook past the limits before it is opened.

    Sheets are loaded as full rectangles, so one stray cell in a far corner could otherwise
    exhaust the memory from a file of a few kilobytes.
    """
    check_size(sum(member.file_size for member in archive.infolist()), f"{name}, unpacked,")
    for member in archive.namelist():
        if member == "content.xml":
            _check_ods(archive.read(member))
        elif member.startswith("xl/worksheets/") and member.endswith(".xml"):
            _check_xlsx(archive.read(member))


def workbook_grids(content: bytes, name: str, chosen: tuple[str, ...]) -> Iterator[Grid]:
    """The cells of the chosen sheets, or of each visible one."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _opening(name):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [entry for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
    titles = [entry.name for entry in sheets]
    if not chosen:
        titles = [entry.name for entry in sheets if entry.visible == SheetVisibleEnum.Visible]
    else:
        titles = list(dict.fromkeys(titles[position_of("sheet", name, titles)] for name in chosen))
    for title in titles:
        with _opening(name):
            page = book.get_sheet_by_name(title)
            check_shape(page.total_height + 1, page.total_width + 1)
            rows = iter(page.to_python(skip_empty_area=False))
        cells, _ = stack_blocks(_as_text(rows))
        yield Grid(cells, f"{name} is a workbook; the sheet read is {quoted(title)}.", title)


def _as_text(rows: Iterator[list]) -> Iterator[list[list[str]]]:
    while block := [list(map(as_text, row)) for row in itertools.islice(rows, 500)]:
        yield block


@contextlib.contextmanager
def _opening(name: str) -> Iterator[None]:
    try:
        yield
    except (MosquitoJaxError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is not an Exception
        raise MosquitoJaxError(
            f"{name} cannot be opened as a workbook ({error}). If it is damaged or has a "
            "password, save it again without one."
        ) from error


def _check_xlsx(xml: bytes) -> None:
    height = width = 0
    for cell in _FILLED_CELL.finditer(xml):
        column = 0
        for letter in cell[1]:
            column = 26 * column + letter - 64
        row = int(cell[2])
        if row > height or column > width:
            height, width = max(height, row), max(width, column)
            check_shape(height, width)


def _check_ods(xml: bytes) -> None:
    row = column = width = 0
    for tag in _ODS_TAG.finditer(xml):
        attributes = tag[2] or b""
        repeat = _ODS_REPEAT.search(attributes)
        count = int(repeat[1]) if repeat else 1
        if tag[1] == b"table":
            row = width = 0
        elif tag[1] == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value-type" in attributes:
                width = max(width, column)
                check_shape(row, width)
