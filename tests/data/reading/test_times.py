"""Times: every spelling, what the whole column decides, and what it cannot."""

import pandas as pd
import pytest
from epiweeks import Week

from mosquitojax.core.errors import MosquitoJaxError, MosquitoJaxWarning


def column(name, times):
    return f"{name};cases\n" + "\n".join(f"{time};{i % 7}" for i, time in enumerate(times))


def days(series):
    return series.index.strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize(("name", "written", "first"), [
    ("date", "2019-03-14", "2019-03-14"), ("date", "14/03/2019", "2019-03-14"),
    ("date", "3/14/2019", "2019-03-14"), ("date", "14.03.2019", "2019-03-14"),
    ("date", "20190314", "2019-03-14"), ("date", "14-Mar-19", "2019-03-14"),
    ("date", "14mar2019", "2019-03-14"), ("date", "Thursday, March 14th, 2019", "2019-03-14"),
    ("fecha", "14 de marzo de 2019", "2019-03-14"), ("data", "14/mar/2019", "2019-03-14"),
    ("date", "2019-03-14T23:00:00-05:00", "2019-03-14"), ("date", "43538", "2019-03-14"),
    ("date", "1552521600", "2019-03-14"), ("when", "14/03/2019 - 20/03/2019", "2019-03-14"),
    ("SE", "201911", "2019-03-10"), ("when", "2019-W11", "2019-03-10"),
    ("when", "2019w11", "2019-03-10"), ("when", "2019-S11", "2019-03-10"),
    ("when", "SE 11/2019", "2019-03-10"), ("week", "2019-11", "2019-03-10"),
    ("iso_week", "2019-W11", "2019-03-11"), ("semana", "11/2019", "2019-03-10"),
    ("month", "2019-11", "2019-11-01"), ("mes", "201911", "2019-11-01"),
    ("when", "2019M11", "2019-11-01"), ("when", "Nov-19", "2019-11-01"),
    ("when", "dez/2019", "2019-12-01"), ("when", "Diciembre de 2019", "2019-12-01"),
    ("when", "2019 Q2", "2019-04-01"), ("year", "2019", "2019-01-01"),
    ("year", "2019.5", "2019-07-02"), ("year", "2019 (p)", "2019-01-01"),
])  # fmt: skip
def test_spellings(read, name, written, first):
    assert days(read(column(name, [written]))) == [first]


def test_an_open_date_order_is_refused_and_can_be_given(read):
    text = column("date", ["01/02/2024", "03/02/2024", "04/05/2024"])
    with pytest.raises(MosquitoJaxError, match=r"day first or month first.*--date-order"):
        read(text)
    assert days(read(text, date_order="dmy"))[0] == "2024-02-01"
    assert days(read(text, date_order="mdy"))[0] == "2024-01-02"


def test_rows_outside_the_filter_settle_the_date_order(read):
    text = "date,city,n / 01/02/2024,a,1 / 03/02/2024,a,2 / 25/02/2024,b,3"
    assert days(read(text, where={"city": "a"})) == ["2024-02-01", "2024-02-03"]


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y"])
def test_firsts_of_months_show_their_order_even_with_a_gap(read, pattern):
    months = pd.date_range("2019-01-01", periods=30, freq="MS").delete(7)
    assert read(column("date", months.strftime(pattern))).index.tolist() == months.tolist()


@pytest.mark.parametrize("pattern", ["%y-%m-%d", "%d-%m-%y"])
def test_two_digit_years_at_either_end(read, pattern):
    weeks = pd.date_range("2019-01-06", periods=30, freq="7D")
    assert read(column("date", weeks.strftime(pattern))).index.tolist() == weeks.tolist()
    with_gap = column("date", weeks.delete(slice(8, 20)).strftime("%y-%m-%d"))
    with pytest.raises(MosquitoJaxError, match="year first"):
        read(with_gap)


@pytest.mark.parametrize(
    ("name", "times", "message"),
    [
        ("date", ["13/01/2024", "14/01/2024", "01/15/2024"], "Row 4.*one order"),
        ("date", ["2023-02-27", "2023-02-29", "2023-03-01"], "Row 3.*does not exist"),
        ("date", ["2023-02-27", "soon", "2023-03-01"], "Row 3.*'soon'"),
        ("week", ["2013-W52", "2013-W53", "2014-W01"], "Row 3.*52 such weeks"),
        ("when", ["2010-01", "2010-02", "2010-03"], "weeks or months.*--time-step"),
        ("when", ["2010-11", "2011-12", "2012-13"], "seasons"),
        ("when", ["Jan 06", "Jan 13", "Jan 20"], "day or a year"),
        ("when", ["1-Jan", "1-Feb", "1-Mar"], "day or a year"),
        ("week", ["2019.1", "2019.2", "2019.11"], "several ways"),
        ("date", ["14032019", "21032019", "28032019"], "several ways"),
        ("week", ["Semana 01", "Semana 02"], "no year.*--year"),
        ("place", ["here", "there"], "no column of dates.*--time"),
    ],
)
def test_refusals(read, name, times, message):
    with pytest.raises(MosquitoJaxError, match=message):
        read(column(name, times))


def test_year_and_number_are_weeks_or_months_by_the_whole_column(read):
    months = [f"{year}-{month:02}" for year in (2010, 2011) for month in range(1, 13)]
    assert days(read(column("date", months)))[1] == "2010-02-01"
    assert days(read(column("date", [f"2010-{n:02}" for n in range(1, 20)])))[1] == "2010-01-10"
    assert days(read(column("date", months[:3]), time_step="week"))[1] == "2010-01-10"


def test_weeks_joined_to_the_year_without_a_zero(read):
    series = read(column("epiweek", [f"2019{week}" for week in range(1, 53)]))
    assert series.index.tolist() == pd.date_range("2018-12-30", periods=52, freq="7D").tolist()


@pytest.mark.parametrize(
    ("year", "start", "said"), [(2014, "2014-12-28", "Sunday"), (2015, "2015-12-28", "ISO")]
)
def test_week_53_shows_the_convention(read, year, start, said):
    series = read(column("week", [f"{year}-W52", f"{year}-W53", f"{year + 1}-W01"]))
    assert days(series)[1] == start
    assert any(said in line and "week 53" in line for line in series.attrs["reading"])


def test_an_empty_week_53_that_pads_a_year_is_left_out(read):
    series = read("year,week,n / 2013,52,4 / 2013,53,0 / 2015,53,6")
    assert days(series) == ["2013-12-23", "2015-12-28"]


@pytest.mark.parametrize("numbers", [range(53), range(1, 54)])
def test_weeks_cut_at_new_year_are_counted_from_january(read, numbers):
    text = column("date", [f"{year}-{n:02}" for year in (2018, 2019) for n in numbers])
    with pytest.warns(MosquitoJaxWarning, match="counted from 1 January"):
        series = read(text)
    assert days(series)[51:55] == ["2018-12-24", "2018-12-31", "2019-01-01", "2019-01-08"]
    assert read(text, week_system="january").equals(series)


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("weekday", [0, 6])
def test_iso_weeks_beside_calendar_years_are_put_in_their_place(read, weekday, newest_first):
    mondays = pd.date_range("2003-06-02", periods=200, freq="7D")
    rows = [
        f"{day:%Y},{day:%V},{i % 9}" for i, day in enumerate(mondays + pd.Timedelta(days=weekday))
    ]
    text = "year,weekofyear,cases\n" + "\n".join(rows[:: -1 if newest_first else 1])
    with pytest.warns(MosquitoJaxWarning, match="stands among the weeks"):
        series = read(text)
    assert series.index.tolist() == mondays.tolist()
    assert series.tolist() == [i % 9 for i in range(200)]


def test_a_year_that_stands_for_a_season_is_doubted(read):
    rows = [f"2018,{week},{week % 5}" for week in (*range(40, 53), *range(1, 21))]
    with pytest.warns(MosquitoJaxWarning, match="season that crosses New Year"):
        read("year,week,cases\n" + "\n".join(rows))


def test_weeks_that_cross_new_year_under_one_title(read):
    text = "Season 2018\n" + column("week", [f"Week {n}" for n in (51, 52, 1, 2)])
    with pytest.raises(MosquitoJaxError, match="span two years"):
        read(text)
    assert days(read(text, year=2018))[-1] == str(Week(2019, 2).startdate())


def test_a_date_of_printing_is_not_the_year_of_the_weeks(read):
    text = "Dengue 2019\nPrinted 03/02/2021\n" + column("week", [1, 2])
    assert days(read(text)) == ["2018-12-30", "2019-01-06"]


def test_weeks_with_no_year_are_model_time_with_a_warning(read):
    with pytest.warns(MosquitoJaxWarning, match="model that counts in weeks"):
        assert read(column("week", [1, 2, 4])).index.tolist() == [1, 2, 4]
    assert days(read(column("week", [1, 2, 4]), year=2019))[-1] == "2019-01-20"


@pytest.mark.parametrize("turned", ["%b-%y", "%Y-%m-%d"])
def test_weeks_that_a_spreadsheet_made_months(read, turned):
    times = [
        f"{pd.Timestamp(2010, n, 1):{turned}}" if n < 13 else f"2010-{n}" for n in range(1, 53)
    ]
    with pytest.warns(MosquitoJaxWarning, match="turned weeks 1 to 12 into months"):
        series = read(column("Date", times))
    assert series.index.tolist() == pd.date_range("2010-01-03", periods=52, freq="7D").tolist()


def test_dates_that_a_spreadsheet_swapped(read):
    weeks = pd.date_range("2019-01-06", periods=20, freq="7D")
    times = [f"{day:%Y-%d-%m}" if day.day < 13 else f"{day:%d/%m/%Y}" for day in weeks]
    with pytest.warns(MosquitoJaxWarning, match="swapped back"):
        assert read(column("date", times)).index.tolist() == weeks.tolist()


@pytest.mark.parametrize(
    ("name", "times", "message"),
    [
        ("date", ["5779-01-05", "5779-01-12"], "another era"),
        (
            "date",
            [f"{y}-01-{d:02}" for y in (2018, 2019) for d in range(1, 13)],
            "firsts of months",
        ),
        ("time", [43466, 43473], "spreadsheet's dates"),
        ("date", [*(f"2019-01-0{n}" for n in range(1, 9)), "2091-01-09"], "far from all"),
        ("date", ["2019-01-01", "unknown", "2019-01-03"], "no time were left out: row 3"),
    ],
)
def test_doubts(read, name, times, message):
    with pytest.warns(MosquitoJaxWarning, match=message):
        read(column(name, times))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Report 2020 / season,week,n / 2018-19,51,1 / 2018-19,52,2", "calendar year.*'2018-19'"),
        ("Report 2020 / year,month,n / 1397,1,1 / 1397,2,2", "calendar year.*'1397'"),
        ("Year,Month,Week,n / 2019,Jun,1,3 / 2019,Jun,2,4", "2019-06-01.*differ in 'Week'"),
    ],
)
def test_other_calendars_are_not_taken_for_ours(read, text, message):
    with pytest.raises(MosquitoJaxError, match=message):
        read(text, "n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("yy,week,n / 19,1,1 / 19,2,2", "two-digit years"),
        ("ano,periodo,n / 2019,1,3 / 2019,2,4", "years were not used"),
        ("year,week,sent,n / 2019,7,2019-04-01,3 / 2019,8,2019-04-09,4", "--time year,week"),
    ],
)
def test_doubts_about_several_columns(read, text, message):
    with pytest.warns(MosquitoJaxWarning, match=message):
        read(text, "n")


def test_rival_dates_must_be_chosen(read):
    text = """
        onset,report,n / 2019-01-01,2019-01-09,1
        2019-01-02,2019-01-05,2 / 2019-01-03,2019-01-20,3"""
    with pytest.raises(MosquitoJaxError, match=r"'onset', 'report'.*--time"):
        read(text)
    assert read(text, time="report").tolist() == [2, 1, 3]


def test_time_columns_named_in_another_language(read):
    text = "年,週,病例 / 2019,1,3 / 2019,2,0 / 2019,30,5 / 2019,31,2"
    assert days(read(text, time=["年", "週"])) == days(read(text, time="年,週"))
    assert days(read(text, time="年,週"))[:2] == ["2018-12-30", "2019-01-06"]


def test_a_clock_column_can_be_named_and_a_visit_time_is_not_one(read):
    text = "date,hour,n / 2019-01-01,07:10,1 / 2019-01-02,09:45,2"
    assert read(text).index.hour.tolist() == [0, 0]
    assert read(text, time="date,hour").index.hour.tolist() == [7, 9]


@pytest.mark.parametrize(
    ("span", "count"),
    [
        ({"start": 2019}, 8), ({"until": 2018}, 2), ({"until": "2019-W02"}, 4),
        ({"start": "2019-01-06", "until": pd.Timestamp("2019-01-20")}, 3),
        ({"until": "Jan 2019"}, 7),
    ],
)  # fmt: skip
def test_spans_include_all_of_both_ends(read, span, count):
    weeks = ["2018-W51", "2018-W52", *(f"2019-W0{n}" for n in range(1, 9))]
    assert len(read(column("week", weeks), **span)) == count


@pytest.mark.parametrize(
    ("span", "message"),
    [({"start": 2030}, "runs from"), ({"until": "01/02/2019"}, "Write it like")],
)
def test_bad_spans(read, span, message):
    with pytest.raises(MosquitoJaxError, match=message):
        read(column("date", ["2019-01-01"]), **span)
