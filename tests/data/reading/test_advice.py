"""Each refusal or warning that names an option leads, when it is followed, to the right answer."""

import ast
import dataclasses
import inspect
import io
import re
import warnings
import zipfile

import openpyxl
import pandas as pd
import pytest

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data import read_series, read_traps

NAN = float("nan")


@dataclasses.dataclass
class Case:
    """A file, the words of the complaint, and the answer once its advice is taken.

    `follow` names the options to take from the message. `own` are those whose values the user
    knows: one of several offered, or any where there is no example.
    """

    source: str | bytes
    words: str
    follow: str
    values: list[float]
    first: str | None = None
    given: dict = dataclasses.field(default_factory=dict)
    own: dict = dataclasses.field(default_factory=dict)


def rows(header, times, values):
    return "\n".join([header, *(f"{t},{v}" for t, v in zip(times, values, strict=True))])


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for name, table in sheets.items():
        sheet = book.create_sheet(name.strip("_"))
        for row in table:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(f"export/{name}.csv", text)
    return buffer.getvalue()


DAYS = pd.date_range("2021-01-03", periods=21).date
TEN = [5, 9, 3, 12, 7, 4, 15, 2, 8, 6]
TWO = "date,cases / 2021-01-03,3 / 2021-01-10,8"
TOWNS = "date,town,cases / 2021-01-03,a,3 / 2021-01-03,b,1 / 2021-01-10,a,8 / 2021-01-10,b,2"
YEARS = workbook(
    _2019=[["Month", "n"], ["Nov", 3], ["Dec", 1]], _2020=[["Month", "n"], ["Jan", 8], ["Feb", 2]]
)
ZIP = zipped(cases=TWO.replace(" / ", "\n"), rain="date,mm\n2021-01-03,1.5\n")
ONSETS = [f"2021-01-{day:02}" for day in range(3, 19) for _ in range(2)]
COUNT = {"aggregate": "count", "per": "week"}

# fmt: off
CASES = [
    # The file and its header
    Case(ZIP, "several files", "member", [3, 8]),
    Case(YEARS, "Several sheets", "sheet", [3, 1], "2019-11-01"),
    Case(YEARS, "give a list", "", [3, 1, 8, 2], "2019-11-01", own={"sheet": [2019, 2020]}),
    Case(TWO, "has no sheets", "", [3, 8], given={"sheet": "a"}, own={"sheet": None}),
    Case(TWO, "is no zip", "", [3, 8], given={"member": "a"}, own={"member": None}),
    Case("date,niños\n2021-01-03,3\n".encode("cp1252"), "not utf-8",
         "encoding", [3], given={"encoding": "utf-8"}),
    Case(TWO.replace(",", "~"), "no rows of data", "", [3, 8], own={"separator": "~"}),
    Case(TWO + "\n\ndate,rain / 2021-01-04,8 / 2021-01-05,9", "second table", "header", [3, 8]),
    Case("\n" + TWO, "Row 1 is empty", "", [3, 8], given={"header": 1}, own={"header": 2}),
    # Columns
    Case("date,trap_hours,count / 2021-01-03,12,3 / 2021-01-10,12,8", "Several columns hold",
         "value", [3, 8]),
    Case("place,2018 Cases,2018 Deaths,2019 Cases,2019 Deaths / a,9,1,8,0", "Each time has",
         "value", [9, 8]),
    Case("onset,report,n / 2021-01-03,2021-01-20,3 / 2021-01-10,2021-01-21,8", "give the time",
         "time", [3, 8], "2021-01-03"),
    Case("x,when,n / a,5,3 / b,6,8", "no column of dates", "", [3, 8], own={"time": "when"}),
    Case(rows("year,age in months,y", [f"{2010 + k},{k % 7 + 1}" for k in range(10)], TEN),
         "a measurement", "time", TEN, "2010-01-01", {"value": "y"}),
    Case(rows("date,year,week,n", [f"2021-03-{k:02},2021,{k + 20}" for k in range(1, 11)], TEN),
         "do not fall in the weeks", "time", TEN, "2021-05-23"),
    Case(rows("year,period,n", [f"2021,{k}" for k in range(11, 21)], TEN), "years were not used",
         "", TEN, "2021-03-14", own={"time": "year,period"}),
    # Times
    Case("date,n / 01/02/2021,3 / 02/02/2021,8", "could be day first", "date_order", [3, 8],
         "2021-02-01"),
    Case("date,n / 21-Jan-03,3 / 21-Jan-10,8", "year first or day first", "date_order", [3, 8],
         "2021-01-03"),
    Case("period,n / 2021-01,3 / 2021-02,8", "weeks or months", "time_step", [3, 8], "2021-01-03"),
    Case("2021 / town,1,2,3 / a,3,8,6", "could be weeks or months", "time_step", [3, 8, 6],
         "2021-01-03"),
    Case(rows("year,week,n", [f"{2010 + k // 26},{k % 26 + 1}" for k in range(30)], TEN * 3),
         "stop at 26", "time_step", TEN * 3, "2010-01-03"),
    Case("week,n / Week 1,3 / Week 2,8", "have no year", "", [3, 8], "2021-01-03",
         own={"year": 2021}),
    Case(rows("week,eggs", range(1, 71), TEN * 7), "model time", "", TEN * 7, "2021-01-03",
         own={"year": 2021}),
    Case("Dengue 2020 / month,n / Nov,3 / Dec,8 / Jan,1 / Feb,2", "span two years", "year",
         [3, 8, 1, 2], "2020-11-01"),
    Case("season,week,n / 2020-21,1,3 / 2020-21,2,8", "choose one season", "", [3, 8], "2021-01-03",
         own={"where": {"season": "2020-21"}, "year": 2021}),
    Case(TWO, "was not used", "", [8], given={"year": 2021},
         own={"year": None, "start": "2021-01-04"}),
    Case("year,week,n / 2021,0,3 / 2021,1,8", "week 0", "week_system", [3, 8], "2021-01-01"),
    Case("year,week,n / 2015,52,3 / 2015,53,8", "has 52 such", "week_system", [3, 8], "2015-12-21",
         {"week_system": "epi"}),
    Case(TWO + " / 2021-02-30,1", "does not exist", "missing", [3, 8]),
    Case(TWO, "Cannot read 'May'", "", [3], given={"until": "May"}, own={"until": "2021-W01"}),
    # Values
    Case('date;n / 2021-01-03;1,234 / 2021-01-10;2,500', "decimals or thousands", "decimal",
         [1234, 2500]),
    Case("date;casos / 2021-01-03;1.234 / 2021-01-10;2.501", "read as thousands", "decimal",
         [1234, 2501]),
    Case("date,n / 2021-01-03,3 / 2021-01-10,- / 2021-01-17,8", "may mean zero", "dash", [3, 0, 8]),
    Case(rows("date,n", DAYS[:10], [-888, *TEN[1:]]), "holds -888", "missing", [NAN, *TEN[1:]]),
    Case(TWO + " / 2021-01-17,lost", "not a number", "missing", [3, 8, NAN]),
    Case(TWO + " / 2021-01-17,12*", "such as 12, or to lose", "missing", [3, 8, NAN]),
    Case("date,Tavg / 2021-01-03,77 / 2021-01-04,86", "°F", "unit", [25, 30]),
    Case("date,t2m / 2021-01-03,298.15 / 2021-01-04,303.15", "kelvin", "unit", [25, 30]),
    Case("date,TMAX / 2021-01-03,150 / 2021-01-04,305", "tenths", "unit", [15, 30.5]),
    # Rows that share a time
    Case(TOWNS, "Times repeat", "where", [3, 8]),
    Case(TOWNS, "Times repeat", "by", [3, 1, 8, 2]),
    Case(TOWNS, "Times repeat", "aggregate", [4, 10]),
    Case(TOWNS.replace("cases", "temp"), "Times repeat", "aggregate", [2, 5]),
    Case("date,trap,n / 2021-01-03,a,3 / 2021-01-03,b,5 / 2021-01-10,a,4", "trap records",
         "aggregate", [4, 4]),
    Case("t,y / 1,3 / 1,4", "keep each", "", [3, 4], own={"aggregate": "keep"}),
    Case("2021 / Place,Jan,Feb / N,3,5 / a,1,4 / b,2,1 / S,1,6 / c,1,6 / Total,4,11",
         "Times repeat", "aggregate", [4, 11]),
    Case(TOWNS[:-1], "sum is missing too", "aggregate", [4, 8], given={"aggregate": "sum"}),
    Case(TOWNS + " / 2021-01-17,a,0", "1 to 2 labels", "absent", [4, 10, 0],
         given={"aggregate": "sum"}),
    Case("city,date,n / sj,2021-01-03,4 / iq,2021-01-04,9", "joins rows", "where", [4]),
    Case("t,host,n / 1,humans.,3 / 1,birds,1 / 2,humans,4", "another spelling", "where aggregate",
         [3, 4], given={"where": {"host": "humans"}}),
    Case("t,zone,n / 1,Alta,3 / 1,Media,1", "as summaries", "", [4], given={"aggregate": "sum"},
         own={"where": {"zone": ["Alta", "Media"]}}),
    Case(rows("t,place,n", [f"{t},{p}" for t in (1, 2, 3) for p in "abZ"],
              [1, 2, 3, 4, 1, 5, 2, 2, 4]),
         "equals the sum", "", [3, 5, 4], given={"aggregate": "sum"},
         own={"where": {"place": ["a", "b"]}}),
    Case("time,n / 2021-01-03 10:05,3 / 2021-01-03 10:31,1 / 2021-01-10 09:50,8"
         " / 2021-01-10 11:02,2", "time of day", "aggregate", [4, 10], "2021-01-03"),
    # Periods
    Case(rows("date,y", DAYS[:7], [0.5] * 7), "Say how", "aggregate", [3.5], given={"per": "week"}),
    Case(rows("date,y", DAYS[:7], [80] * 7), "for their mean", "aggregate", [80],
         given={"per": "week"}),
    Case(rows("date,n", [*DAYS[:9], *DAYS[10:]], [1] * 20), "A part is missing", "absent",
         [7, 6, 7], given={"per": "week"}),
    Case(rows("date,n", [*DAYS[:9], *DAYS[10:]], [1] * 20), "A part is missing", "aggregate",
         [7, 6, 7], given={"per": "week"}),
    Case(rows("date,cases", DAYS[[0, 3, 16]], [1, 2, 1]), "times each", "absent", [3, 0, 1],
         given={"per": "week"}),
    Case(rows("date,n", DAYS[[0, 3, 16]], [1, 2, 1]), "times each", "aggregate", [1.5, 1],
         given={"per": "week"}),
    Case("week,n / 2021-W01,3 / 2021-W02,8", "cannot be split", "", [3, 8], given={"per": "day"},
         own={"per": None}),
    # Lists of cases
    Case("onset,age / 2021-01-03,31 / 2021-01-04,9 / 2021-01-20,44", "a row for each case",
         "aggregate per", [2, 0, 1]),
    Case("id,date,dengue / 7,2021-01-03,3 / 8,2021-01-03,1", "no such list", "value", [4],
         given={"aggregate": "sum"}),
    Case("onset,district / 2021-01-03,a / 2021-01-05,b", "each row is one case",
         "aggregate", [1, 0, 1]),
    Case(TOWNS, "counted as one", "value aggregate", [4, 10], given={"aggregate": "count"}),
    Case("\n".join(["onset", *ONSETS]), "last week may be partial", "until", [14, 14], given=COUNT),
    Case("\n".join(["onset", *ONSETS[10:28]]), "first week may be partial", "start", [14],
         given=COUNT),
    Case("\n".join(["onset", "2012-01-05", *ONSETS[:28]]), "far from all", "start", [14, 14],
         given=COUNT),
]
# fmt: on


def read_or_complaints(source, options):
    content = source if isinstance(source, bytes) else source.replace(" / ", "\n").encode()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            data = read_series(io.BytesIO(content), **options)
        except MosquitoJaxError as error:
            return None, [str(error)]
    return data, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.words}: {case.follow}")
def test_following_the_advice_gives_the_right_answer(case):
    _, complaints = read_or_complaints(case.source, case.given)
    (message,) = (text for text in complaints if re.search(case.words, text))
    advised = {
        name: ast.literal_eval(re.search(rf'\b{name}=("[^"]*"|{{.*?}}|[-\d.]+)', message)[1])
        for name in case.follow.split()
    }
    assert all(f"{name}=" in message for name in case.own)
    data, complaints = read_or_complaints(case.source, case.given | advised | case.own)
    assert complaints == []
    assert data.to_numpy().ravel().tolist() == pytest.approx(case.values, nan_ok=True)
    assert case.first is None or data.index[0] == pd.Timestamp(case.first)


@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ({"aggregate": "sum"}, [8, 6]),
        ({"aggregate": "mean"}, [8, 6]),
        ({"where": {"species": "aegypti"}, "aggregate": "mean"}, [4, 0]),
    ],
)
def test_following_the_advice_to_read_traps_gives_catch_and_effort(options, counts):
    text = """date,plot,species,count / 2021-01-03,A,aegypti,4 / 2021-01-03,A,pipiens,1
        2021-01-03,B,pipiens,3 / 2021-01-10,A,pipiens,6"""
    _, complaints = read_or_complaints(text, options)
    (trap,) = {re.search(r'read_traps with trap="(\w+)"', message)[1] for message in complaints}
    with warnings.catch_warnings(action="ignore"):
        source = io.StringIO(text.replace(" / ", "\n"))
        traps = read_traps(source, "count", trap=trap, where=options.get("where"))
    assert (traps["count"].tolist(), traps["effort"].tolist()) == (counts, [2, 1])


def test_every_option_is_followed_somewhere():
    followed = {name for case in CASES for name in (*case.follow.split(), *case.own)}
    assert followed == set(inspect.signature(read_series).parameters) - {"source"}
