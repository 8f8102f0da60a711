"""The options that every command reads a table with."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.cli.options.data import DataOptions

pytestmark = pytest.mark.quick

RECORDS = """date,zone,trap,hours,species,caught
2024-06-03,north,A,12,alpha,9
2024-06-03,north,A,12,beta,3
2024-06-03,south,B,24,beta,4
2024-06-10,south,B,10,beta,1
"""
CASES = """case_id,patient,onset,age
K7701,Ana Zorzal,2024-03-05,31
K7702,Rui Quental,2024-03-06,44
K7703,Eva Xavier,,9
K7704,Ivo Wendel,2024-03-21,60
"""


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return write


def test_read_gives_the_count_and_the_effort(cli, file, tmp_path):
    options = "--trap", "trap", "--effort", "hours", "--where", "species=alpha", "--per", "week"
    facts = cli("read", file(RECORDS), *options, "--json", "--out", tmp_path / "out").json
    names = "n_observations", "sum", "effort", "collections", "zeros", "warnings"
    assert [facts[name] for name in names] == [2, 9, 46, 3, 2, []]
    written = pd.read_csv(tmp_path / "out" / "series.csv").to_dict("list")
    assert written == {"date": ["2024-06-02", "2024-06-09"], "count": [9, 0], "effort": [36, 10]}
    assert (
        cli("read", file(RECORDS), *options, "--only", "zone=north", "--json").json["effort"] == 12
    )
    series = cli("read", file(RECORDS), *options, "--by", "zone", "--json").json["series"]
    assert series["effort south"]["sum"] == 34 and series["count north"]["sum"] == 9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--only", "north"), "--only takes COLUMN=LABEL"),
        (("--aggregate", "mean"), "Leave out --aggregate"),
        (("--absent", "zero"), "--absent does not apply"),
    ],
)
def test_options_that_do_not_suit_traps(cli, file, options, message):
    outcome = cli("read", file(RECORDS), "--trap", "trap", *options)
    assert outcome.code == 2 and message in outcome.err


def test_a_sum_over_species_counts_the_effort_once(file):
    asked = {"value": ["caught"], "aggregate": "sum", "effort": ["hours"]}
    for where, expected in [
        (None, [[16, 36], [1, 10]]),
        (["species=alpha"], [[9, 36], [0, 10]]),
        (["zone=north"], [[12, 12]]),
    ]:
        with pytest.warns(mj.MosquitoJaxWarning, match="give --trap"):
            found = DataOptions(**asked, where=where).read(file(RECORDS))
        assert found.to_numpy().tolist() == expected


def test_a_sum_that_goes_to_a_model_brings_the_number_of_traps(file):
    text = "date,trap,n\n2024-06-03,A,5\n2024-06-10,A,4\n2024-06-10,B,6\n"
    with pytest.warns(mj.MosquitoJaxWarning, match="number of collections, 1 to 2"):
        found = DataOptions(aggregate="sum").read(file(text))
    assert found.to_dict("list") == {"count": [5, 10], "effort": [1, 2]}
    assert DataOptions(trap=["trap"]).read(file(text)).equals(found)
    steady = DataOptions(aggregate="sum").read(file(text + "2024-06-03,B,1\n"))
    assert steady.tolist() == [6, 10]


def test_the_effort_of_a_finished_series_is_read_as_it_stands(file):
    text = "date,females,nights\n2024-06-03,5,2\n2024-06-10,4,3\n"
    found = DataOptions(effort=["nights"]).read(file(text))
    assert found.to_dict("list") == {"count": [5, 4], "effort": [2, 3]}
    assert found.attrs["counted"] == "females"


def test_sheets_members_and_absent_weeks(cli, tmp_path):
    with pd.ExcelWriter(tmp_path / "years.xlsx") as book:
        for year in (2022, 2023):
            table = pd.DataFrame({"date": pd.date_range(f"{year}-01-01", periods=3), "n": 2})
            table.to_excel(book, sheet_name=str(year), index=False)
    sheets = "--sheet", 2022, "--sheet", 2023, "--json"
    assert cli("read", tmp_path / "years.xlsx", *sheets).json["sum"] == 12
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as packed:
        packed.writestr("a.csv", RECORDS)
        packed.writestr("b.csv", "week,cases\n2024-W01,3\n2024-W02,1\n2024-W05,2\n")
    facts = cli(
        "read", tmp_path / "two.zip", "--member", "b.csv", "--absent", "zero", "--json"
    ).json
    assert (facts["n_observations"], facts["sum"]) == (5, 6)


def test_nothing_of_a_patient_is_kept_with_the_counts(cli, file, tmp_path):
    options = {"time": ["onset"], "aggregate": "count", "per": "week"}
    with pytest.warns(mj.MosquitoJaxWarning, match="Undated") as doubts:
        cases = DataOptions(**options).read(file(CASES))
    np.testing.assert_array_equal(cases, [2, 0, 1])
    flags = "--time", "onset", "--aggregate", "count", "--per", "week"
    printed = cli("read", file(CASES), *flags).out + cli("read", file(CASES), *flags, "--json").out
    kept = f"{cases.attrs} {[str(doubt.message) for doubt in doubts]} {printed}"
    for row in CASES.splitlines()[1:]:
        assert not any(cell in kept for cell in row.split(",")[:3] if cell)
