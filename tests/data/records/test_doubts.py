"""Records that would mislead are read right or warned of, and the advice then gives the answer."""

import io

import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.data.chap import read_chap
from mosquitojax.data.records.doses import read_doses

pytestmark = pytest.mark.quick


def warned(text):
    return pytest.warns(mj.MosquitoJaxWarning, match=text)


def series(text, **options):
    return mj.read_series(io.StringIO(text), **options)


def traps(text, **options):
    return mj.read_traps(io.StringIO(text), "count", trap="trap", **options).to_numpy().tolist()


@pytest.mark.parametrize("age", ["อายุ", "tuổi", "Alter", "Età"])
def test_ages_are_never_added_up(age):
    text = f"date,{age},sex\n2024-03-04,33,M\n2024-03-04,21,F\n2024-03-05,40,F\n2024-03-05,4,M\n"
    with warned("rows were counted"):
        assert series(text, aggregate="sum").tolist() == [2, 2]


def test_weeks_that_are_dated_by_their_end_are_shared_backwards():
    weeks = pd.DataFrame({"week_ending": pd.date_range("2024-01-06", periods=10, freq="7D")})
    weeks["cases"] = [7, 7, 7, 7, 70, 7, 7, 7, 7, 7]
    assert mj.read_series(weeks, per="month").tolist() == [67, 56]


def test_a_placeholder_date_in_many_rows_is_doubted():
    days = [f"2024-03-{1 + i % 31:02}" if i % 20 else "1900-01-01" for i in range(200)]
    with warned("far from all the others"):
        mj.read_series(pd.DataFrame({"onset": days}), aggregate="count", per="month")


def test_a_column_of_ones_and_zeros_in_a_list_of_cases():
    text = "onset,age,confirmed\n2024-03-03,3,1\n2024-03-05,4,0\n2024-03-28,41,1\n2024-03-30,9,0\n"
    with warned("absent"):
        series(text, value="confirmed", aggregate="sum", per="week")
    options = {"aggregate": "sum", "per": "week", "absent": "zero"}
    assert series(text, value="confirmed", **options).tolist() == [1, 0, 0, 1]
    with warned("'0' were counted too"):
        series(text, value="confirmed", aggregate="count", per="week")
    assert series(text, where={"confirmed": 1}, aggregate="count", per="week").sum() == 2


def test_onsets_that_a_spreadsheet_left_as_serial_numbers():
    found = series("age,onset\n3,45354\n41,45355\n9,45361\n", time="onset", aggregate="count")
    assert found.index[0] == pd.Timestamp("2024-03-03")


@pytest.mark.parametrize("other", ["Ae. aegypti", "Aedes aegypti (L.)", "Aedes aegyptii"])
def test_another_spelling_of_the_species_is_no_silent_zero(other):
    text = f"date,trap,species,count\n2024-06-03,A,Aedes aegypti,2\n2024-06-03,B,{other},3\n"
    with warned("another spelling"):
        traps(text, where={"species": "Aedes aegypti"})
    assert traps(text, where={"species": ["Aedes aegypti", other]}) == [[5, 2]]


def test_totals_are_told_from_traps_and_species():
    rows = [f"2024-06-03,A,{row}" for row in ("aeg,2", "cx,3", "All species,5")]
    assert traps("\n".join(["date,trap,species,count", *rows])) == [[5, 1]]
    text = "date,trap,count\n2024-06-03,A,5\n2024-06-03,Total station,2\n2024-06-03,B,9\n"
    with warned("too small for one"):
        traps(text)
    assert traps(text, only={"trap": ["A", "B", "Total station"]}) == [[16, 3]]


@pytest.mark.parametrize(
    ("name", "good", "bad"), [("status", "ok", "fan failed"), ("trap_problem_bit", "False", "True")]
)
def test_a_trap_that_failed_is_no_true_zero(name, good, bad):
    text = f"date,trap,{name},count\n2024-06-03,A,{good},20\n2024-06-03,B,{bad},0\n"
    with warned("did not work"):
        traps(text)
    assert traps(text, only={name: good}) == [[20, 1]]


@pytest.mark.parametrize(
    ("name", "cells"),
    [("noches", "17"), ("hrs", "17"), ("date set", ["2024-06-02", "2024-05-27"])],
)
def test_an_effort_that_varies_is_noticed(name, cells):
    text = f"date,trap,{name},count\n2024-06-03,A,{cells[0]},4\n2024-06-03,B,{cells[1]},28\n"
    with warned("effort of 1, though"):
        traps(text, time="date")


def doses(tmp_path, text):
    (tmp_path / "doses.csv").write_text(text)
    return read_doses(tmp_path / "doses.csv", ["larvicide", "aerosol"], {}, at_once=False)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("date,aerosol\n2024-05-06,0.3\n,0.4\n2024-06-16,0.3\n2024-06-26,0.3\n", "row 3"),
        ("start,end,aerosol\n2024-05-06,2024-05-20,1\n2024-06-16,2024-06-30,1\n", "'end' was not"),
        ("date,zone,aerosol\n2024-05-06,N,0.3\n2024-05-06,S,0.3\n", "differ in 'zone'"),
    ],
)
def test_what_a_record_of_doses_loses_is_said(tmp_path, text, doubt):
    assert doubt in " ".join(doses(tmp_path, text)[1])


def test_only_a_blank_is_no_dose(tmp_path):
    found, doubts = doses(tmp_path, "date,larvicide,aerosol\n2024-05-06,,1\n2024-05-20,,0.5\n")
    assert [found["larvicide"].count(), found["aerosol"].sum(), doubts] == [0, 1.5, []]
    with pytest.raises(mj.MosquitoJaxError, match="'x' is no dose"):
        doses(tmp_path, "date,aerosol\n2024-05-06,x\n2024-05-20,1\n2024-05-27,1\n")


def test_chaps_weather_survives_a_missing_value_and_is_not_lost_in_silence(tmp_path):
    def table(cell, place="A"):
        rows = f"2024-01,A,1,5\n2024-02,A,2,6\n2024-03,{place},3,{cell}\n"
        (tmp_path / "t.csv").write_text(f"time_period,location,disease_cases,rainfall\n{rows}")
        return read_chap(tmp_path / "t.csv")

    assert table("n/a").weather["rainfall"]["A"].sum() == 11
    with warned("left out of the weather"):
        table("inf")
    with warned("separate places"):
        table(7, "A ")
