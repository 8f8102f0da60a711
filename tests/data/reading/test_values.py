"""Values: notations, missing markers, and what deserves a doubt."""

import numpy as np
import pandas as pd
import pytest

from mosquitojax.core.errors import MosquitoJaxError, MosquitoJaxWarning

NAN = np.nan


def column(cells, separator=";"):
    days = pd.date_range("2019-01-01", periods=len(cells), freq="7D").strftime("%Y-%m-%d")
    return f"date{separator}y\n" + "\n".join(
        f'{day}{separator}"{cell}"' for day, cell in zip(days, cells, strict=True)
    )


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,5", "1.234,5", "1.234"], {}, [1.5, 1234.5, 1234]),
        (["1.5", "1,234.5", "1,234"], {}, [1.5, 1234.5, 1234]),
        (["1 234", "1\u00a0234,5", "1'234"], {}, [1234, 1234.5, 1234]),
        (["1,23,456", "12"], {}, [123456, 12]),
        (["1.234.567", "1.234"], {}, [1234567, 1234]),
        (["0,123", "1,234"], {}, [0.123, 1.234]),
        (["12", "640", "987", "1.250"], {}, [12, 640, 987, 1250]),
        (["2500", "1.234"], {}, [2500, 1.234]),
        (["1.234", "2.345"], {"decimal": ","}, [1234, 2345]),
        (["1.234", "2.345"], {"decimal": "."}, [1.234, 2.345]),
        (["−1.5", "+2", "1e-3", "-3.5"], {}, [-1.5, 2, 0.001, -3.5]),
        (["85%", "NA", "90.5 %"], {}, [85, NAN, 90.5]),
        (["1", "", "NA", "n/a", "s/d", "...", "#DIV/0!", "#¡VALOR!"], {}, [1] + 7 * [NAN]),
        (["1", "-9999", "−9999", "-999.9", "-99"], {}, [1] + 4 * [NAN]),
        (["-120.5", "-99", "3"], {}, [-120.5, -99, 3]),
        (["0", "0.0", "2", "T"], {"missing": [0, "t"]}, [NAN, NAN, 2, NAN]),
        (["0", "-", "2"], {}, [0, NAN, 2]),
        (["1", "–", "2"], {"dash": "zero"}, [1, 0, 2]),
        (["1", "-", "2"], {"dash": "zero", "missing": 0}, [1, NAN, 2]),
    ],
)
def test_notations(read, cells, options, expected):
    np.testing.assert_array_equal(read(column(cells), **options), expected)


def test_another_column_shows_the_decimal_mark(read):
    assert read("t;a;b / 1;1.234;25,5 / 2;2.345;26,1", "a").tolist() == [1234, 2345]


def test_a_round_first_value_does_not_make_decimals_thousands(read):
    assert read("t,y / 0,100 / 1,98.512 / 2,95.600").tolist() == [100, 98.512, 95.6]


def test_a_name_that_suggests_counts_gives_thousands_with_a_doubt(read):
    with pytest.warns(MosquitoJaxWarning, match="name suggests counts"):
        assert read("t;casos / 0;2.912 / 1;1.234").tolist() == [2912, 1234]


@pytest.mark.parametrize("cells", [["1.234", "2.345"], ["1,234", "2,345"]])
def test_an_open_decimal_mark_is_refused(read, cells):
    with pytest.raises(MosquitoJaxError, match=r"Row 2.*decimals or thousands.*--decimal"):
        read(column(cells))


@pytest.mark.parametrize(
    "stray", ["about 5", "<5", "12*", "12²", "1-4", "inf", "1e999", "5%", "1,5", "1_0"]
)
def test_stray_text_names_its_row(read, stray):
    with pytest.raises(MosquitoJaxError, match="Row 3, column 'y'"):
        read(column(["1.5", stray, "2.5"]))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([1, 3, 4, 9, 9, 15, 22, 30, 31, 40], "running total"),
        ([*range(0, 104, 2), 1, 3, 4, 9], "running total"),
        ([3, "-", 5], "may mean zero"),
        ([25.1, 999.9, 24.3], "--missing 999.9"),
        ([2.5, 8888, 0], "--missing 8888"),
        ([3, 0, -1, 5, 2, 7], "--missing -1"),
        ([987, "1.234", 640], "read as thousands"),
        ([987, 1.234, 1.25, 640, 310], "thousands like 1.234 as decimals"),
    ],
)
def test_doubts(read, cells, message):
    with pytest.warns(MosquitoJaxWarning, match=message):
        series = read(column(cells))
    assert any(message in sentence for sentence in series.attrs["reading"])


def test_all_missing_is_refused(read):
    with pytest.raises(MosquitoJaxError, match="Every value of 'y' is missing"):
        read(column(["NA", ""]))
