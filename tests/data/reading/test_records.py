"""Tables with a row for each patient, or for each trap, night and species."""

import io

import numpy as np
import pandas as pd
import pytest

from mosquitojax.core.errors import MosquitoJaxError, MosquitoJaxWarning
from mosquitojax.data import read_series
from mosquitojax.data.reader import read_with_account
from mosquitojax.data.reading.request import Request

pytestmark = pytest.mark.quick

LIST = """case_id,name,born,onset,sex,age
    K71,Ana Reis,1990-02-11,2023-05-08,F,33 / K72,Bo Lima,1961-07-19,2023-05-09,M,61
    K73,Cy Dias,2015-01-30,2023-05-09,F,8 / K74,Di Melo,1977-11-02,2023-05-23,M,45"""
TRAPS = """date,trap,species,trap_nights,count
    2022-07-05,A,aegypti,2,8 / 2022-07-05,A,pipiens,2,1 / 2022-07-05,B,pipiens,1,3
    2022-07-12,A,pipiens,2,5 / 2022-07-12,B,pipiens,1,2
    2022-07-19,A,aegypti,2,4 / 2022-07-19,A,aegypti,2,6 / 2022-07-19,B,aegypti,1,2"""


@pytest.mark.parametrize("seed", range(3))
def test_a_shuffled_list_gives_the_counts_it_was_made_from(seed):
    rng = np.random.default_rng(seed)
    weeks = pd.date_range("2022-12-04", periods=12, freq="7D")
    counts = np.concatenate([[1], rng.poisson(0.9, 10), [1]])
    onset = weeks.repeat(counts) + rng.integers(7, size=counts.sum()).astype("m8[D]")
    people = pd.DataFrame({"onset": onset, "age": rng.integers(90, size=len(onset))})
    found = read_series(people.sample(frac=1, random_state=seed), aggregate="count", per="week")
    assert found.to_dict() == dict(zip(weeks, counts, strict=True))


def test_a_list_is_recognised_and_no_age_is_added(read):
    with pytest.raises(MosquitoJaxError, match="a row for each case"):
        read(LIST)
    with pytest.warns(MosquitoJaxWarning, match="rows were counted"):
        assert read(LIST, aggregate="sum", per="week").tolist() == [3, 0, 1]
    with pytest.warns(MosquitoJaxWarning, match="'age' was added up"):
        read(LIST, "age", aggregate="sum")


@pytest.mark.parametrize("name", ["edad", "NU_IDADE_N", "id", "No.", "Case number", "zip code"])
def test_ages_and_identifiers_are_never_the_value(read, name):
    rows = " / ".join(f"2023-05-0{1 + n // 2},{11 + n}" for n in range(5))
    with pytest.warns(MosquitoJaxWarning, match="rows were counted"):
        assert read(f"date,{name} / {rows}", aggregate="sum").tolist() == [2, 2, 1]


def test_counts_by_age_are_no_list(read):
    text = "date,age,cases / 2023-05-07,4,2 / 2023-05-07,5,2 / 2023-05-14,4,7"
    assert read(text, aggregate="sum").tolist() == [4, 7]


@pytest.mark.parametrize("name", ["case", "number", "dengue_patient", "birth_rate", "sex ratio"])
def test_a_plain_series_is_no_list_whatever_its_name(read, name):
    rows = " / ".join(f"2023-05-0{n},{n}" for n in range(1, 5))
    assert read(f"date,{name} / {rows}").tolist() == [1, 2, 3, 4]


def test_a_measurement_of_patients_is_not_added(read):
    with pytest.raises(MosquitoJaxError, match="a row for each case"):
        read("date,sex,stay / 2023-05-01,F,3 / 2023-05-01,F,5 / 2023-05-02,M,1", aggregate="sum")


def test_undated_patients_are_told_from_headers_totals_and_notes(read):
    text = """Name,Onset,Ward / Ana Reis,not known,East / Bo Lima,2023-05-01,West
        Cy Dias,2023-05-03,East / Max,,All / Di Melo,, / Total,5, / Source: the clinic,,"""
    with pytest.warns(MosquitoJaxWarning, match="3 of 5 cases, in rows 2, 5-6"):
        assert read(text, aggregate="count").tolist() == [1, 0, 1]


def test_undated_rows_are_reported_and_no_cell_is_kept():
    text = LIST + " / K75,Ed Paz,1950-03-04,,M,73 / K76,Fe Luz,1999-09-19,unknown,F,24"
    source = io.StringIO(text.replace(" / ", "\n"))
    series, account = read_with_account(source, Request.checked(aggregate="count", per="week"))
    assert series.tolist() == [3, 0, 1]
    assert account.doubts == ["Undated, and so not counted: 2 of 6 cases, in rows 6-7."]
    said = repr((account, series.attrs))
    cells = [cell for row in text.replace(" / ", "\n").split("\n")[1:] for cell in row.split(",")]
    assert [cell for cell in cells if len(cell) > 2 and cell.strip() in said] == []


def test_an_empty_cell_is_not_that_of_the_patient_above(read):
    text = (
        "date,result / 2023-05-01,pos / 2023-05-02, / 2023-05-03, / 2023-05-04,neg / 2023-05-05,pos"
    )
    assert read(text, aggregate="count", where={"result": "pos"}).tolist() == [1, 0, 0, 0, 1]


def test_a_span_keeps_its_zeros_and_no_part_of_a_week(read):
    found = read(LIST, aggregate="count", per="week", start="2023-05-09")
    assert found.to_dict() == {pd.Timestamp("2023-05-14"): 0, pd.Timestamp("2023-05-21"): 1}


def test_a_case_listed_twice_is_doubted(read):
    more = "".join(f" / K8{n},Gi,2001-01-0{n},2023-05-1{n},F,2{n}" for n in (1, 2, 3, 3))
    with pytest.warns(MosquitoJaxWarning, match="'case_id' repeats an earlier row's in row 9"):
        read(LIST + more, aggregate="count")


def test_a_collection_without_the_species_caught_none(read):
    chosen = {"value": "count", "where": {"species": "aegypti"}}
    for how, expected in (("mean", [4, 0, 6]), ("sum", [8, 0, 12])):
        with pytest.warns(MosquitoJaxWarning, match="Of 6 collections, 3 had no row.*--trap trap"):
            assert read(TRAPS, aggregate=how, **chosen).tolist() == expected


@pytest.mark.parametrize("where", [None, {"species": "aegypti"}])
def test_effort_counts_once_for_each_collection(read, where):
    with pytest.warns(MosquitoJaxWarning, match="counted once.*read_traps"):
        assert read(TRAPS, "trap_nights", where=where, aggregate="sum").tolist() == [3, 3, 3]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TRAPS + " / 2022-07-26,A,pipiens,2,1", {"aggregate": "sum"}, "1 to 2 collections"),
        (TRAPS, {"aggregate": "mean"}, "no catch per trap"),
        (TRAPS, {"aggregate": "sum", "by": "species"}, "Zeros are missing"),
        (TRAPS, {"where": {"species": "pipiens", "trap": "A"}}, "Zeros are missing"),
        ("date,count / 2022-07-05,1 / 2022-07-05,2 / 2022-07-12,5", {"aggregate": "sum"}, "2 rows"),
    ],
)
def test_what_cannot_be_mended_is_doubted(read, text, options, message):
    with pytest.warns(MosquitoJaxWarning) as caught:
        read(text, "count", **options)
    assert any(message in str(w.message) and "read_traps" in str(w.message) for w in caught)


def test_a_steady_set_of_traps_is_added_in_peace(read):
    assert read(TRAPS, "count", aggregate="sum").tolist() == [12, 7, 12]
