import csv

import numpy as np
import pandas as pd
import pytest

from mosquitojax.data import read_series, write_csv


@pytest.mark.parametrize(
    "text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "a;=1", "a\r=1", "a\n=1", "＝1"]
)
def test_no_cell_can_become_a_formula(tmp_path, text):
    index = pd.MultiIndex.from_tuples([(text, 1)], names=[text, "n"])
    frame = pd.DataFrame({text: [text], "kind": pd.Categorical([text])}, index=index)
    write_csv(frame, tmp_path / "t.csv")
    for separator in ",;\t":
        with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert not any(cell.lstrip().startswith(tuple("=+-@＝")) for cell in cells)
    assert frame.iloc[0, 0] == text


def test_numbers_and_names_come_back_exactly(tmp_path):
    days = pd.date_range("2019-01-01", periods=3, name="date")
    series = pd.Series([-1 / 3, np.nan, 1e-300], index=days, name="=cases")
    write_csv(series, tmp_path / "new/t.csv")
    assert "-0.333" in (tmp_path / "new/t.csv").read_text().replace("'-", "")
    again = read_series(tmp_path / "new/t.csv")
    assert (again.name, again.index.tolist()) == ("=cases", days.tolist())
    np.testing.assert_array_equal(again, series)
