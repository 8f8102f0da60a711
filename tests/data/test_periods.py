"""Days, weeks and months, against pandas and the epiweeks calendar."""

import numpy as np
import pandas as pd
import pytest
from epiweeks import Week

from mosquitojax.core.errors import MosquitoJaxError, MosquitoJaxWarning
from mosquitojax.data import read_series
from mosquitojax.data.periods import every_step, period_ends, period_starts

pytestmark = pytest.mark.quick

DAYS = pd.date_range("2020-12-30", "2022-03-02", name="date")
CASES = pd.Series(np.random.default_rng(0).poisson(4, len(DAYS)), DAYS, name="cases", dtype=float)


@pytest.mark.parametrize(("system", "calendar"), [(None, "cdc"), ("epi", "cdc"), ("iso", "iso")])
def test_weeks_start_where_the_calendar_says(system, calendar):
    expected = [Week.fromdate(day, calendar).startdate() for day in DAYS.date]
    assert period_starts(DAYS, "week", system).date.tolist() == expected


def test_weeks_from_january_leave_no_short_week():
    starts = period_starts(pd.date_range("2020-01-01", "2021-12-31"), "week", "january").unique()
    lengths = (period_ends(starts, "week", "january") - starts).days
    assert lengths.tolist() == [7] * 51 + [9] + [7] * 51 + [8]


@pytest.mark.parametrize("step", ["D", "7D", "14D", "MS", "ME", "QS", "YS", "6h"])
def test_skipped_steps_are_found(step):
    every = pd.date_range("2019-01-01", periods=12, freq=step)
    assert every_step(every[[0, 1, 3, 4, 8, 9, 11]]).tolist() == every.tolist()


@pytest.mark.parametrize(("per", "rule"), [("week", "W-SUN"), ("month", "MS")])
@pytest.mark.parametrize("how", ["sum", "mean"])
def test_whole_periods_equal_those_of_pandas(per, rule, how):
    expected = CASES.resample(rule, closed="left", label="left").agg(how).iloc[1:-1]
    found = read_series(CASES, per=per, aggregate=how)
    assert found.to_dict() == pytest.approx(expected.to_dict())
    assert sum(f"partial {per}" in line for line in found.attrs["reading"]) == 2


def test_counts_are_added_and_temperatures_averaged_unless_told():
    assert read_series(CASES, per="month").iloc[0] == CASES["2021-01"].sum()
    heat = read_series(CASES.rename("Tavg"), per="month")
    assert heat.iloc[0] == pytest.approx(CASES["2021-01"].mean())


def test_a_week_with_a_day_missing_is_no_low_count():
    for holed in (CASES.drop(DAYS[6]), CASES.mask(DAYS[6] == DAYS)):
        with pytest.warns(MosquitoJaxWarning, match="1 week, first that of 2021-01-03"):
            assert read_series(holed, per="week").isna().tolist()[:2] == [True, False]


def test_weeks_are_shared_among_months_with_no_saw_tooth():
    weekly = pd.Series(70.0, pd.date_range("2020-12-27", periods=30, freq="7D"), name="cases")
    monthly = read_series(weekly, per="month")
    assert monthly.tolist() == [310, 280, 310, 300, 310, 300]
    uneven = read_series(CASES, per="week").loc["2021-08-01":"2022-01-30"]
    shared = read_series(uneven, per="month")
    assert (shared % 1 == 0).all()
    assert shared.sum() == uneven.iloc[:-1].sum() + round(uneven.iloc[-1] * 2 / 7)


def test_hours_make_whole_days():
    hours = pd.date_range("2021-06-01 18:00", periods=60, freq="h")
    assert read_series(pd.Series(0.5, hours, name="rain"), per="day").tolist() == [12, 12]


def test_each_label_has_its_own_zeros(read):
    text = "date,town,cases / 2021-01-03,a,1 / 2021-01-17,b,2 / 2021-01-24,a, / 2021-01-31,a,4"
    found = read(text, by="town", absent="zero")
    np.testing.assert_array_equal(found.T, [[1, 0, 0, np.nan, 4], [0, 0, 2, 0, 0]])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("week,n / 2021-W01,1 / 2021-W02,5", {"per": "day"}, "weeks cannot be split"),
        ("month,n / 2021-01,1 / 2021-02,5 / 2021-03,2", {"per": "week"}, "months cannot be split"),
        ("t,n / 1,1 / 2,5", {"per": "week"}, "needs dates"),
        ("date,n / 2021-01-05,1 / 2021-01-06,5", {"per": "week"}, "no whole week"),
        ("t,n / 1,1 / 2,5", {"absent": "zero", "aggregate": "keep"}, "cannot keep"),
        ("t,n / 1,1 / 1.7,5 / 2,3", {"absent": "zero"}, "no regular step"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(MosquitoJaxError, match=message):
        read(text, **options)
