"""Encodings, archives, workbooks and DataFrames, and the limits on each."""

import bz2
import datetime
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data import read_series
from mosquitojax.data.reading import limits

TEXT = "date;Município;Óbitos\n2019-01-06;São José;3\n2019-01-13;São José;1,5\n2019-01-13;Ñuble;9\n"
EXPECTED = {"2019-01-06": 3, "2019-01-13": 1.5}


def from_bytes(content, **options):
    options = {"value": "obitos", "where": {"municipio": "Sao Jose"}} | options
    return read_series(io.BytesIO(content), **options)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    book.save(buffer := io.BytesIO())
    buffer.seek(0)
    return buffer


@pytest.mark.parametrize(
    "encoding",
    [
        "utf-8",
        "utf-8-sig",
        "utf-16",
        "utf-16-le",
        "utf-16-be",
        "utf-32",
        "cp1252",
        "cp850",
        "mac_roman",
    ],
)
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(plain, encoding, line_end):
    assert plain(from_bytes(TEXT.replace("\n", line_end).encode(encoding))) == EXPECTED


def test_one_foreign_byte_spoils_nothing_else(plain):
    content = TEXT.replace("3\n", "3;\n").replace("São José;3;", "São Jos?;3").encode()
    assert plain(from_bytes(content.replace(b"?", b"\xe9"))) == EXPECTED


def test_a_named_encoding():
    content = "date,случаи\n2019-01-06,3\n".encode("cp1251")
    assert read_series(io.BytesIO(content), "случаи", encoding="cp1251").item() == 3
    with pytest.raises(MosquitoJaxError, match="no encoding called"):
        read_series(io.BytesIO(content), encoding="klingon")


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        lambda content: bz2.compress(content, 3),
        lzma.compress,
        lambda content: zipped(
            **{"a/t.csv": content, "__MACOSX/a/._t.csv": "x", "README.txt": "x"}
        ),
        lambda content: content.replace(b";3", b"\0\0;3"),
        lambda content: b"sep=;\n" + content,
    ],
)
def test_the_content_decides_and_not_the_extension(tmp_path, plain, pack):
    path = tmp_path / "export.xls"
    path.write_bytes(pack(TEXT.encode()))
    assert plain(read_series(path, where={"município": "São José"})) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"%PDF-1.7", "is a PDF"),
        (b"<!DOCTYPE html><html>", "web page"),
        (b'[{"date": "2019-01-06"}]', "JSON"),
        (bytes(range(256)), "not text"),
        (gzip.compress(TEXT.encode())[:-12], "cannot be unpacked"),
        (zipped(**{"a.csv": TEXT, "b.csv": TEXT}), "several files"),
        (zipped(**{"xl/workbook.xml": "<"}), "cannot be opened as a workbook"),
        (gzip.compress(gzip.compress(gzip.compress(b"t,y"))), "too many layers"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_what_is_not_a_table(content, message):
    with pytest.raises(MosquitoJaxError, match=message):
        from_bytes(content)


def test_bad_paths(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(MosquitoJaxError, match="Check the path"):
            read_series(path)


def test_sheets():
    rows = [["date", "cases"], [datetime.date(2019, 1, 6), 1.234], ["2019-01-13", "2.5"]]
    book = workbook(Notes=[["Read me"], ["Version", 2]], North=rows)
    assert read_series(saved(book)).tolist() == [1.234, 2.5]
    book = workbook(North=rows, South=rows[:2])
    with pytest.raises(MosquitoJaxError, match=r"'North', 'South'.*--sheet"):
        read_series(saved(book))
    assert len(read_series(saved(book), sheet="south")) == 1
    with pytest.raises(MosquitoJaxError, match="Did you mean 'South'"):
        read_series(saved(book), sheet="Suoth")


def test_a_sheet_named_for_its_year(plain):
    book = workbook(**{"2019": [["Week", "Cases"], [1, 5], [2, 6]]})
    assert plain(read_series(saved(book))) == {"2018-12-30": 5, "2019-01-06": 6}


def test_a_csv_that_a_spreadsheet_opened_as_one_column(plain):
    book = workbook(Sheet=[[line] for line in TEXT.splitlines()])
    assert plain(from_bytes(saved(book).read())) == EXPECTED


def test_data_frames_and_series():
    days = pd.date_range("2019-01-01", periods=3)
    values = [1.234, np.nan, 1e-7 / 3]
    for source in (
        pd.DataFrame({"when": days, "y": values}),
        pd.DataFrame({"y": values}, index=days.tz_localize("America/Lima")),
        pd.DataFrame({"y": pd.array(values, dtype="Float64")}, index=days.to_period()),
        pd.Series(values, index=days),
    ):
        series = read_series(source)
        assert series.index.tolist() == days.tolist()
        np.testing.assert_array_equal(series, values)
    assert read_series(pd.Series(values, index=[0, 0.5, 3])).index.tolist() == [0, 0.5, 3]


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_BYTES", 500, "MB"),
        ("MAX_ROWS", 50, "rows"),
        ("MAX_COLUMNS", 2, "columns"),
        ("MAX_CELLS", 200, "cells"),
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda content: zipped(table=content)])
def test_limits_hold_for_packed_files_too(monkeypatch, limit, value, message, pack):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(MosquitoJaxError, match=f"limit of [0-9.]+ {message}"):
        read_series(io.BytesIO(pack(b"t,a,b\n" + 200 * b"1,2,3\n")))


def test_a_stray_cell_in_a_far_corner_is_refused_before_the_sheet_is_loaded():
    book = workbook(Sheet=[["t", "y"], [1, 2]])
    book["Sheet"]["XFD1000000"] = 1
    with pytest.raises(MosquitoJaxError, match="limit of 50,000,000 cells"):
        read_series(saved(book))
    repeated = (
        '<table:table><table:table-row table:number-rows-repeated="1000000">'
        '<table:table-cell table:number-columns-repeated="9000" office:value-type="float"/>'
    )
    with pytest.raises(MosquitoJaxError, match="limit of 50,000,000 cells"):
        read_series(io.BytesIO(zipped(**{"content.xml": repeated})))


def test_reading_imports_no_jax():
    code = "import sys, mosquitojax.data; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
