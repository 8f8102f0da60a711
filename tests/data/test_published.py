"""Real files, against answers that were worked out without this reader."""

import pandas as pd
import pytest

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data import read_series

MINAS = "published/tabnet_minas_gerais_2019_wide.csv"
BULLETIN = "published/singapore_moh_bulletin_2020.xlsx"
ALFENAS = "31001 Alfenas/Machado"

# fmt: off
ANSWERS = [
    ("dengue/san_juan_testing_data.csv", {"value": "total_cases"},
     1196, "1990-04-30", "2013-04-23", 46454),
    ("dengue/iquitos_testing_data.csv", {"value": "total_cases"},
     676, "2000-07-01", "2013-06-25", 5115),
    ("traps/keywest_week_counts.csv", {}, 572, "2010-01-03", "2020-12-20", 19962),
    ("traps/aedes_collections_florida.csv",
     {"value": "num_aegypti_collected", "where": {"county": "Lee", "trap_type": "BGS"}},
     80, "2013-03-01", "2019-12-01", 12998),
    ("weather/SanJuanRQW00011641.csv", {"value": "PRCP"},
     21620, "1956-01-01", "2015-03-14", 84587.6),
    ("weather/IquitosPE000084377.csv", {"value": "PRCP"},
     12039, "1973-01-02", "2015-03-14", 109087.8),
    ("weather/Iquitos_Precip.xlsx", {"value": "mm"}, 11287, "1983-01-01", "2014-03-31", 94113.51),
    ("weather/Iquitos_Precip.xlsx", {}, 11287, "1983-01-01", "2014-03-31", 94113.51),
    ("weather/key-west_temp_avgminmax.xlsx", {"value": "avg", "sheet": "MAIN"},
     4802, "2010-01-01", "2023-02-28", 122969.2556),
    ("published/infodengue_fortaleza.csv", {"value": "casos"},
     575, "2013-12-29", "2024-12-29", 271916),
    ("published/infodengue_fortaleza.csv", {"value": "casos", "time": "SE"},
     575, "2013-12-29", "2024-12-29", 271916),
    ("published/singapore_weekly_bulletin.csv", {"where": {"disease": "Dengue Fever"}},
     574, "2012-01-01", "2022-12-25", 164023),
    (BULLETIN, {"value": "Dengue", "sheet": 2019}, 52, "2018-12-30", "2019-12-22", 15910),
    ("published/opendengue_National_extract_SEARO_V1_3.zip",
     {"value": "dengue_total", "where": {"adm_0_name": "SRI LANKA", "T_res": "Week"}},
     455, "2010-01-03", "2019-12-22", 532343),
    ("published/tabnet_brasil_2025_weekly.csv", {"value": "Casos_Prováveis"},
     53, "2024-12-29", "2025-12-28", 1663284),
    (MINAS, {"value": ALFENAS}, 52, "2018-12-30", "2019-12-22", 2141),
    (MINAS, {"where": {"Reg Saude (CIR)/Municip Res": ALFENAS}},
     52, "2018-12-30", "2019-12-22", 2141),
    (MINAS, {"value": "Areado"}, 52, "2018-12-30", "2019-12-22", 66),
    ("published/philippines_monthly_2016_2020.csv",
     {"value": "Dengue_Cases", "where": {"Region": "NCR"}}, 60, "2016-01-01", "2020-12-01", 115966),
]
# fmt: on


@pytest.mark.parametrize(("file", "options", "count", "first", "last", "total"), ANSWERS)
def test_listed_answers(data_dir, file, options, count, first, last, total):
    series = read_series(data_dir / file, **options).dropna()
    assert len(series) == count
    assert (series.index[0], series.index[-1]) == (pd.Timestamp(first), pd.Timestamp(last))
    assert series.sum() == pytest.approx(total, abs=1e-4)


@pytest.mark.parametrize("year", range(2012, 2021))
def test_every_sheet_of_the_bulletin_has_the_weeks_of_the_long_table(data_dir, year):
    sheet = read_series(
        data_dir / BULLETIN, "Dengue Fever" if year < 2017 else "Dengue", sheet=year
    )
    assert len(sheet) == (53 if year in (2014, 2020) else 52)
    assert (sheet.index.day_of_week == 6).all()
    assert (sheet.index + pd.Timedelta(days=3)).year.unique().tolist() == [year]


def test_regions_are_not_added_to_their_own_towns(data_dir):
    state = read_series(data_dir / MINAS, aggregate="sum")
    assert state.tolist() == read_series(data_dir / MINAS, "Total").tolist()
    assert state.iloc[0] == 2230


def test_days_make_whole_weeks(data_dir):
    weekly = read_series(data_dir / "records/foz_daily_cases.csv", "notified", per="week")
    assert (len(weekly), weekly.sum()) == (660, 39735)


def test_a_partial_filter_names_the_column_that_is_left(data_dir):
    with pytest.raises(MosquitoJaxError, match="differ in 'trap_type'"):
        read_series(
            data_dir / "traps/aedes_collections_florida.csv",
            "num_aegypti_collected",
            where={"county": "Lee"},
        )
