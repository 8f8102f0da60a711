"""Columns and labels that look like something else, and must not be misread in silence."""

import pandas as pd
import pytest

from mosquitojax.core.errors import MosquitoJaxError, MosquitoJaxWarning

VALUES = [5, 9, 3, 12, 7, 4, 15, 2, 8, 6]
SUNDAYS = pd.date_range("2019-01-06", periods=10, freq="7D")


def table(header, starts, values=VALUES):
    return "\n".join([header, *(f"{a},{b}" for a, b in zip(starts, values, strict=True))])


@pytest.mark.parametrize(
    ("name", "days"), [("rain days", VALUES), ("days", [31, 28, 31, 30, 31, 30, 31, 31, 30, 31])]
)
def test_a_number_of_days_is_not_the_day_of_the_month(read, name, days):
    text = table(f"year,month,{name},y", [f"2019,{m},{d}" for m, d in enumerate(days, 1)])
    assert list(read(text, "y").index) == list(pd.date_range("2019-01", periods=10, freq="MS"))


@pytest.mark.parametrize(
    ("header", "times", "doubt"),
    [
        ("TIME_PERIOD", range(2010, 2020), "model time"),
        ("time", [2019 + k / 20 for k in range(10)], "model time"),
        ("time", range(1546300800, 1547164800, 86400), "model time"),
        ("date", range(17902, 17972, 7), "from 1970"),
        ("year,season_week", [f"2019,{week}" for week in range(1, 11)], "start of a season"),
        ("year,age in months", [f"{2010 + k},{k % 7 + 1}" for k in range(10)], "a measurement"),
        ("ano,sem", [f"{2010 + k // 2},{k % 2 + 1}" for k in range(10)], "half-years"),
    ],
)
def test_doubtful_times_are_warned_of(read, header, times, doubt):
    with pytest.warns(MosquitoJaxWarning, match=doubt):
        read(table(f"{header},y", times), "y")


def test_six_digit_dates_are_not_weeks(read):
    with pytest.raises(MosquitoJaxError, match="two-digit year"):
        read(table("date,y", SUNDAYS.strftime("%y%m%d")))


def test_a_short_year_on_either_side_of_a_months_name(read):
    year_first = table("date,y", SUNDAYS.strftime("%y-%b-%d"))
    with pytest.raises(MosquitoJaxError, match="date_order"):
        read(year_first)
    assert list(read(year_first, date_order="ymd").index) == list(SUNDAYS)
    assert list(read(table("date,y", SUNDAYS.strftime("%d-%b-%y"))).index) == list(SUNDAYS)


def test_german_weeks_are_iso(read):
    text = table("Meldejahr,Meldewoche,Fälle", [f"2019,{week}" for week in range(1, 11)])
    assert read(text).index[0] == pd.Timestamp("2018-12-31")


@pytest.mark.parametrize("code", [-9.9, -888, -6999, -7777])
def test_an_unusual_negative_code_is_warned_of(read, code):
    rain = [value + 0.2 if k % 4 else code for k, value in enumerate(VALUES)]
    with pytest.warns(MosquitoJaxWarning, match=f"holds {code}"):
        read(table("date,rain", SUNDAYS.date, rain))


def test_labels_like_max_are_not_dropped_in_silence(read):
    rows = [f"{day},{label}" for day in SUNDAYS.date[:2] for label in ("max", "min", "rain")]
    text = table("date,kind,y", rows, VALUES[:6])
    assert list(read(text, by="kind")) == ["max", "min", "rain"]
    with pytest.warns(MosquitoJaxWarning, match="left out as summaries"):
        read(text, aggregate="mean")


def test_fortnights_are_not_weeks_in_silence(read):
    times = [f"{2010 + k // 26},{k % 26 + 1}" for k in range(52)]
    with pytest.warns(MosquitoJaxWarning, match="fortnights"):
        read(table("year,biweek,y", times, (VALUES * 6)[:52]), "y", time="year,biweek")


def test_a_region_called_se_is_not_the_week(read):
    text = table("year,month,SE,NE", [f"2019,{m},{n}" for m, n in enumerate(VALUES, 1)])
    with pytest.warns(MosquitoJaxWarning, match="do not fall in the weeks"):
        monthly = read(text, "NE")
    assert list(monthly.index) == list(pd.date_range("2019-01", periods=10, freq="MS"))


def test_the_suggested_column_is_no_counter_of_weeks(read):
    rows = [f"{day},{week}" for week, day in enumerate(SUNDAYS.date, 1)]
    with pytest.raises(MosquitoJaxError, match="--value cases"):
        read(table("date,season_week,cases", rows))


def test_days_since_a_start_are_model_time(read):
    text = table("days since start,eggs,y", [f"{3 * k},2" for k in range(10)])
    assert list(read(text, "y").index) == list(range(0, 30, 3))


@pytest.mark.parametrize(
    ("unit", "dates"),
    [
        ("month", pd.date_range("2019-01", periods=10, freq="MS")),
        ("week", SUNDAYS - pd.Timedelta(weeks=1)),
    ],
)
def test_a_wind_direction_is_not_the_day_of_the_year(read, unit, dates):
    wind = [250, 310, 200, 15, 290, 45, 90, 355, 120, 180]
    text = table(f"year,{unit},dd,y", [f"2019,{k},{d}" for k, d in enumerate(wind, 1)])
    assert list(read(text, "y").index) == list(dates)


def test_a_day_of_the_year_that_agrees_with_the_month_is_used(read):
    text = table("year,month,doy,y", [f"2019,{day.month},{day.day_of_year}" for day in SUNDAYS])
    assert list(read(text, "y").index) == list(SUNDAYS)
