"""Choosing columns and rows, repeated times, and tables that are out of shape."""

import numpy as np
import pytest

from mosquitojax.core.errors import MosquitoJaxError, MosquitoJaxWarning

LONG = """
    date,District,Age,Cases,Deaths
    2019-01-13,São José,child,1,0 / 2019-01-13,São José,adult,2,0 / 2019-01-13,Lima,child,4,1
    2019-01-06,São José,child,8,0 / 2019-01-06,São José,adult,16,1 / 2019-01-06,Lima,child,32,0
    2019-01-06,Total,,56,1 / 2019-01-13,Total,,7,1"""
WIDE = "Dengue 2019 / District,Jan,Feb,Mar,Total / Lima,1,2,3,6 / Piura,4,,6,10 / Total,5,2,9,16"


def test_names_match_whatever_the_case_accents_and_spaces(read):
    series = read(LONG, " CASES", where={"district": "saojose", "AGE": "Child"})
    assert (series.name, series.tolist()) == ("Cases", [8, 1])


def test_signs_in_labels_are_not_ignored(read):
    text = "t,age,n / 1,<5,1 / 1,>5,2 / 1,1-4,3 / 1,14,4"
    assert [read(text, where={"age": age}).item() for age in ("<5", ">5", "1-4", 14)] == [
        1,
        2,
        3,
        4,
    ]


def test_repeated_times_name_the_columns_that_tell_rows_apart(read):
    with pytest.raises(MosquitoJaxError, match=r"'District'.*'Age'.*--where.*--aggregate"):
        read(LONG, "cases")


def test_aggregating_leaves_out_the_totals(read):
    assert read(LONG, "cases", aggregate="sum").tolist() == [56, 7]
    assert read(LONG, "cases", where={"age": "child"}, aggregate="mean").tolist() == [20, 2.5]
    assert read(LONG, "cases", where={"district": "total"}, aggregate="sum").tolist() == [56, 7]


def test_the_row_of_totals_can_be_chosen_when_small_counts_look_like_weeks(read):
    text = "Dengue 2019 / Town,Week 1,Week 2,Total / a,1,2,3 / b,4,1,5 / Total,5,3,8"
    assert read(text, "Total").tolist() == [5, 3]


def test_replicates_can_be_kept(read):
    text = "t,y / 2,5 / 1,3 / 1,4"
    with pytest.raises(MosquitoJaxError, match="No other column tells"):
        read(text)
    assert list(read(text, aggregate="keep").items()) == [(1, 3), (1, 4), (2, 5)]


def test_a_sum_with_a_missing_part_is_missing(read):
    with pytest.warns(MosquitoJaxWarning, match="At 1 time some rows have no value"):
        np.testing.assert_array_equal(read(WIDE, aggregate="sum"), [5, np.nan, 9])


def test_an_unmarked_total_among_the_parts_is_doubted(read):
    rows = [
        f"{t},{place},{n * t}" for t in (1, 2, 3) for place, n in (("a", 1), ("b", 2), ("Peru", 3))
    ]
    with pytest.warns(MosquitoJaxWarning, match="equals the sum of the rest"):
        read("t,place,n\n" + "\n".join(rows), aggregate="sum")


def test_places_whose_times_do_not_meet_are_not_joined_in_silence(read):
    with pytest.warns(MosquitoJaxWarning, match="--where city=sj"):
        read("city,date,n / sj,2019-01-01,4 / sj,2019-01-08,2 / iq,2019-01-03,9")


def test_several_series_give_a_frame(read):
    lima = read(LONG, ["deaths", "cases"], where={"district": "Lima"})
    assert lima.to_dict("list") == {"Deaths": [0, 1], "Cases": [32, 4]}
    each = read(LONG, "cases", by="district", aggregate="sum")
    assert each.to_dict("list") == {"São José": [24, 3], "Lima": [32, 4]}
    two = read(LONG, "cases", where={"district": ["Lima", "Total"]})
    assert two.to_dict("list") == {"Lima": [32, 4], "Total": [56, 7]}
    assert (
        list(read(WIDE, ["Lima", "Piura"])) == list(read(WIDE, by="District")) == ["Lima", "Piura"]
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LONG, {}, "Several columns hold values: 'Cases', 'Deaths'.*--value"),
        (LONG, {"value": "csaes"}, "Did you mean 'Cases'"),
        (LONG, {"value": "cases", "where": {"district": "Lina"}}, "Did you mean 'Lima'"),
        (LONG, {"value": "district"}, "Row 2.*not a number"),
        (LONG, {"value": "date", "time": "date"}, "cannot be both"),
        (LONG, {"aggregate": "max"}, '"sum" or "mean"'),
        (LONG, {"where": "Lima"}, "must be a dict"),
        (
            "place,2018 Cases,2018 Deaths,2019 Cases,2019 Deaths / a,9,1,8,0",
            {},
            "'Cases', 'Deaths'",
        ),
        (WIDE, {}, "'Lima', 'Piura'"),
        (WIDE, {"value": "Pura"}, "Did you mean 'Piura'"),
        ("date,n,n / 2019-01-01,1,2", {"value": "n"}, r"n \(column 2\), n \(column 3\)"),
        ("date,n / 2019-01-01,1 / 2019-01-02,1,234 / 2019-01-03,5", {}, "Row 3 has 3 fields"),
        ('date,n / 2019-01-01,"1 / 2019-01-02,2 / 2019-01-03,5', {}, "Row 2 opens a quote"),
        ("date,n / 2019-01-01,1 / ,2 / ,3 / 2019-01-09,4", {}, "no time in rows 3-4"),
        ("date,n", {}, "no rows of data"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(MosquitoJaxError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "value", "message"),
    [
        ("t,a,b / 1,1,2 / 2,3,4 / 3,5", "a", "fewer fields than columns in row 4"),
        ("t,a,note / 1,1, / 2,1,234, / 3,5,", "a", "more fields than columns in row 3"),
        ("2019 / place,Oct,Nov,Dec prov. / Lima,1,2,3", "Lima", "'Dec prov.' could not be read"),
    ],
)
def test_doubts(read, text, value, message):
    with pytest.warns(MosquitoJaxWarning, match=message):
        read(text, value)


def test_two_tables_in_one_file_are_chosen_by_their_header(read):
    text = "date,cases / 2019-01-01,1 / 2019-01-02,2\n\ndate,rain / 2019-01-03,8 / 2019-01-04,9"
    with pytest.raises(MosquitoJaxError, match="Row 5 starts a second table"):
        read(text)
    assert read(text, header=1).tolist() == [1, 2]
    assert read(text, header=5).tolist() == [8, 9]
