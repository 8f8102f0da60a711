"""Grids of days, names of periods, other eras, subtotals, traces and units."""

import calendar
import warnings

import numpy as np
import pandas as pd
import pytest

from mosquitojax.core.errors import MosquitoJaxError, MosquitoJaxWarning
from mosquitojax.data import read_series


@pytest.mark.parametrize("corner", ["", "Day", "Date", "Day/Month"])
def test_days_down_and_months_across(read, corner):
    lengths = [calendar.monthrange(2020, month)[1] for month in range(1, 13)]
    rows = [
        ",".join(
            [str(day), *(str(day * m % 7) if day <= n else "" for m, n in enumerate(lengths, 1))]
        )
        for day in range(1, 32)
    ]
    rain = read("\n".join(["Rain 2020", ",".join([corner, *calendar.month_abbr[1:]]), *rows]))
    assert rain.to_dict() == {d: d.day * d.month % 7 for d in pd.date_range("2020", "2020-12-31")}


@pytest.mark.parametrize(
    ("times", "dates"),
    [
        (("W1 2022Sun 2022", "W2 2022Sun 2022"), ("2022-01-02", "2022-01-09")),
        (("2022SunW1", "2022SunW2"), ("2022-01-02", "2022-01-09")),
        (
            ("Week 1 2022-01-03 - 2022-01-09", "Week 2 2022-01-10 - 2022-01-16"),
            ("2022-01-03", "2022-01-10"),
        ),
        (("January - March 2022", "April - June 2022"), ("2022-01-01", "2022-04-01")),
        (("28/02/2563", "29/02/2563"), ("2020-02-28", "2020-02-29")),
        (("25630228", "25630229"), ("2020-02-28", "2020-02-29")),
        (("ธ.ค. 62", "มกราคม 2563"), ("2019-12-01", "2020-01-01")),
        (("Dec 2562", "Jan 2563"), ("2019-12-01", "2020-01-01")),
    ],
)
def test_names_of_periods(read, plain, times, dates):
    found = read("Period,Value / {},3 / {},8".format(*times))
    assert plain(found) == dict(zip(dates, (3, 8), strict=True))


def test_buddhist_years_in_a_column_or_a_title(read, plain):
    expected = {"2021-03-01": 3, "2021-04-01": 8}
    assert plain(read("year,month,n / 2564,3,3 / 2564,4,8")) == expected
    assert plain(read("Dengue 2564 / month,n / Mar,3 / Apr,8")) == expected


@pytest.mark.parametrize(
    ("unit", "count", "first", "step"),
    [("week", 56, "2018-12-30", "7D"), ("month", 30, "2019", "MS"), ("day", 400, "2019", "D")],
)
def test_running_numbers_go_on_past_the_year(read, unit, count, first, step):
    found = read(
        "\n".join([f"{unit},eggs", *(f"{n + 1},{n % 5}" for n in range(count))]), year=2019
    )
    assert found.index.tolist() == pd.date_range(first, periods=count, freq=step).tolist()


def test_running_weeks_may_be_spelled_out(read):
    found = read("\n".join(["week,eggs", *(f"Week {n},{n % 5}" for n in range(1, 111))]), year=2019)
    assert found.index.tolist() == pd.date_range("2018-12-30", periods=110, freq="7D").tolist()


def test_one_region_is_known_by_its_indented_towns(read):
    text = "2021 / Place;Semana 01;Semana 02 / Norte;3;5 / ..... A;1;4 / ..... B;2;1"
    assert read(text, aggregate="sum").tolist() == [3, 5]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("order", [1, -1])
def test_regions_are_not_added_to_their_towns(read, seed, order):
    rng = np.random.default_rng(seed)
    regions = [rng.poisson(3, (size, 4)) for size in (3, 1, 2, 4)]
    blocks = [[towns.sum(axis=0), *towns] for towns in regions]
    halves = [[sum(b[0] for b in pair), *pair[0], *pair[1]] for pair in (blocks[:2], blocks[2:])]
    rows = [f"Place {k},{','.join(map(str, row))}" for k, row in enumerate(halves[0] + halves[1])]
    text = "\n".join(["Dengue 2020", "Place,Jan,Feb,Mar,Apr", *rows[::order]])
    with pytest.warns(MosquitoJaxWarning, match="left out as a subtotal"):
        found = read(text, aggregate="sum")
    assert found.tolist() == np.vstack(regions).sum(axis=0).tolist()


def test_small_counts_are_not_taken_for_subtotals():
    rng = np.random.default_rng(0)
    for _ in range(40):
        towns = pd.DataFrame(rng.poisson(0.4, (6, 3)), columns=["2020-01", "2020-02", "2020-03"])
        table = towns.assign(town=list("abcdef"))
        with warnings.catch_warnings(action="ignore"):
            found = read_series(table, aggregate="sum", time_step="month")
        assert found.tolist() == towns.sum().tolist()


def test_a_trace_of_rain_is_zero_unless_named_as_missing(read):
    text = "date,Precip / 2021-06-01,0.4 / 2021-06-02, T / 2021-06-03,Trace / 2021-06-04,1"
    assert read(text).tolist() == [0.4, 0, 0, 1]
    assert read(text, missing="T").isna().tolist() == [False, True, False, False]


def test_a_unit_in_a_name_need_not_be_typed_unless_it_tells_columns_apart(read):
    text = "date,temp (°F),rain [mm],rain [in] / 2021-06-01,77,25.4,1 / 2021-06-02,86,0,0"
    as_written = read(text, "temp")
    assert as_written.tolist() == [77, 86]
    assert "°F, and models take °C" in " ".join(as_written.attrs["reading"])
    assert read(text, "temp", unit="F").tolist() == pytest.approx([25, 30])
    with pytest.raises(MosquitoJaxError, match="Did you mean"):
        read(text, "rain")


def test_a_column_that_is_there_twice(read):
    assert read("date,date,n,n / 2021-06-01,2021-06-01,3,3", "n", "date").tolist() == [3]


def test_labels_that_differ_in_earnest_raise_no_doubt(read):
    text = "t,region,n / 1,Region I,3 / 1,Region II,4 / 2,Region I,5"
    assert read(text, where={"region": "Region I"}).tolist() == [3, 5]
