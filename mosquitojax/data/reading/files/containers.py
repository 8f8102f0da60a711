"""Opening a source by what it holds, whatever its name says."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading import limits
from mosquitojax.data.reading.account import listed
from mosquitojax.data.reading.cells import as_text
from mosquitojax.data.reading.files.delimited import split_again, text_grid
from mosquitojax.data.reading.files.workbooks import check_extent, is_workbook, workbook_grids
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.table import STRINGS, Grid
from mosquitojax.data.reading.words import matches, not_found

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"CDF\x01": "a NetCDF file",
    b"\x89HDF": "an HDF or NetCDF file",
    b"Rar!": "a RAR archive",
    b"7z\xbc\xaf": "a 7z archive",
}
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".xlsm", ".xlsb", ".ods")
_DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_DEEPEST = 3


def open_grids(source: Any, request: Request) -> Iterator[Grid]:
    """The cells of a path, an open file or a DataFrame: one grid, or one for each sheet."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return iter([_frame_grid(pd.DataFrame(source))])
    content, name = _content(source)
    member = request.member
    for _ in range(_DEEPEST):
        for signature, kind in _OTHER_FORMATS.items():
            if content.startswith(signature):
                raise MosquitoJaxError(
                    f"{name} is {kind}, which is not read. Save the table as CSV or Excel, or "
                    "load it yourself and pass the DataFrame."
                )
        try:
            inner = _unpack(content, name, member)
        except _DAMAGE as error:
            raise MosquitoJaxError(
                f"{name} cannot be unpacked ({error}). Download it again, or unpack it yourself."
            ) from error
        if inner is None:
            if member is not None:
                raise MosquitoJaxError(f"{name} is no zip of files. Leave out {option('member')}.")
            if content.startswith((b"PK\x03\x04", _OLD_EXCEL)):
                return map(split_again, workbook_grids(content, name, request.sheet))
            if request.sheet:
                raise MosquitoJaxError(f"{name} has no sheets. Leave out {option('sheet')}.")
            return iter([split_again(text_grid(content, name, request))])
        member = None if content.startswith(b"PK") else member
        content, name = inner
        limits.check_size(len(content), f"{name}, unpacked,")
    raise MosquitoJaxError(f"{name} is packed in too many layers. Unpack it first.")


def _content(source: Any) -> tuple[bytes, str]:
    if hasattr(source, "read"):
        content = source.read(limits.MAX_BYTES + 1)
        limits.check_size(len(content), "The file")
        return content.encode() if isinstance(content, str) else content, "The file"
    if not isinstance(source, str | os.PathLike):
        raise MosquitoJaxError(
            f"Cannot read a {type(source).__name__}. Give a path, an open file or a DataFrame."
        )
    if re.match(r"(https?|ftp)://", str(source)):
        raise MosquitoJaxError(f"{source} is an address. Download the file and give its path.")
    path = Path(source)
    try:
        path = path.expanduser()
        limits.check_size(path.stat().st_size, path.name)
        with path.open("rb") as stream:
            content = _read_within_limit(stream)
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise MosquitoJaxError(f"Cannot read {path}: {cause}. Check the path.") from error
    limits.check_size(len(content), path.name)
    return content, path.name


def _read_within_limit(stream: Any) -> bytes:
    """A stream's bytes, stopping just past the limit: a size in a header may be untrue."""
    buffer = io.BytesIO()
    while buffer.tell() <= limits.MAX_BYTES and (piece := stream.read(1 << 20)):
        buffer.write(piece)
    return buffer.getvalue()


def _unpack(content: bytes, name: str, wanted: str | None) -> tuple[bytes, str] | None:
    """What a compressed file holds, or None if this is the table or workbook itself."""
    for signature, opener in _COMPRESSED.items():
        if content.startswith(signature):
            with opener(io.BytesIO(content)) as stream:
                return _read_within_limit(stream), name
    if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if is_workbook(archive):
            check_extent(archive, name)
            return None
        member = _only_table(archive, name, wanted)
        limits.check_size(archive.getinfo(member).file_size, f"{name}, unpacked,")
        with archive.open(member) as stream:
            return _read_within_limit(stream), f"{member} (in {name})"


def _only_table(archive: zipfile.ZipFile, name: str, wanted: str | None) -> str:
    files = [
        member
        for member in archive.namelist()
        if not member.endswith("/") and not PurePosixPath(member).name.startswith(".")
    ]
    if wanted is not None:
        paths = list(map(PurePosixPath, files))
        spellings = files, [path.name for path in paths], [path.stem for path in paths]
        found = next(filter(None, (matches(wanted, known) for known in spellings)), None)
        if not found:
            raise not_found("member", wanted, files)
        files = [files[position] for position in found]
    tables = [member for member in files if member.lower().endswith(_TABLE_SUFFIXES)] or files
    # The World Bank and others pack descriptions of the table beside it.
    about = re.compile(r"(^|/)(metadata|readme|licen[cs]e|codebook)[^/]*$", re.IGNORECASE)
    tables = [member for member in tables if not about.search(member)] or tables
    if not tables:
        raise MosquitoJaxError(f"{name} holds no file. Download it again.")
    if len(tables) > 1:
        raise MosquitoJaxError(
            f"{name} holds several files ({listed(tables, 40)}). Choose one with "
            f"{option('member', tables[0])}."
        )
    return tables[0]


def _frame_grid(frame: pd.DataFrame) -> Grid:
    index = frame.index
    counts_rows = index.names == [None] and index.dtype.kind in "iu" and frame.shape[1] > 1
    levels = [] if counts_rows else [index.get_level_values(i) for i in range(index.nlevels)]
    columns = [(level.name, level) for level in levels if level.name not in frame.columns]
    columns += list(frame.items())
    limits.check_shape(len(frame), len(columns))
    cells = np.zeros((len(frame) + 1, max(len(columns), 1)), dtype=STRINGS)
    for position, (name, column) in enumerate(columns):
        heading = " ".join(map(as_text, name if isinstance(name, tuple) else [name]))
        cells[0, position], cells[1:, position] = (
            heading.strip(),
            _frame_column(pd.Index(column, tupleize_cols=False)),
        )
    return Grid(cells, "The source is a DataFrame; its column names count as row 1.")


def _frame_column(column: pd.Index) -> Any:
    if isinstance(column, pd.DatetimeIndex):
        instants = column.tz_localize(None).to_numpy()
        return np.where(np.isnat(instants), "", np.datetime_as_string(instants, unit="auto"))
    return [as_text(cell).strip() for cell in column.tolist()]
