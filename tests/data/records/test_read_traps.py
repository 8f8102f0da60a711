"""Trap records as districts and archives publish them. Any warning not asked for is a failure."""

import io

import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj

pytestmark = pytest.mark.quick

RECORDS = """date,zone,site,trap type,hours,species,sex,n
2024-06-03,north,A,CO2,12,alpha,F,50
2024-06-03,north,A,CO2,12,alpha,F,7
2024-06-03,north,A,CO2,12,alpha,M,2
2024-06-03,north,A,CO2,12,beta,F,3
2024-06-04,south,B,gravid,24,beta,F,4
2024-06-11,south,B,gravid,10,,,0
2024-06-25,north,A,CO2,12,beta,F,1
2024-06-25,south,B,gravid,12,alpha,F,6
"""
WEEKS = ["2024-06-02", "2024-06-09", "2024-06-23"]
ALPHA = {"species": "alpha"}


def traps(text, value="n", **options):
    return mj.read_traps(io.BytesIO(text.replace(" / ", "\n").encode()), value, **options)


def weekly(text=RECORDS, **options):
    return traps(text, **{"trap": "site", "effort": "hours", "per": "week"} | options)


def pairs(table):
    return [tuple(row) for row in table[["count", "effort"]].to_numpy().tolist()]


def doubted(match, text, **options):
    with pytest.warns(mj.MosquitoJaxWarning, match=match):
        return pairs(traps(text, **options))


def test_effort_counts_once_and_an_absent_species_is_zero():
    found = weekly(where=ALPHA | {"sex": "F"})
    assert pairs(found) == [(57, 36), (0, 10), (6, 24)]
    assert list(found.index.astype(str)) == WEEKS  # The week without traps is no zero.
    said = " ".join(found.attrs["reading"])
    assert "5 collections, with 3 zeros" in said and "may not list empty traps" in said
    assert pairs(weekly(where={"species": ["alpha", "beta"]})) == [(66, 36), (0, 10), (7, 24)]
    assert pairs(weekly(per="month")) == [(73, 70)]
    assert pairs(weekly(per=None)) == [(62, 12), (4, 24), (0, 10), (7, 24)]
    assert pairs(weekly(trap=None)) == pairs(weekly())


def test_only_picks_the_collections_and_each_filter_doubts_the_others_work():
    assert pairs(weekly(where=ALPHA, only={"trap type": "CO2"})) == [(59, 12), (0, 12)]
    assert pairs(weekly(where=ALPHA, until="2024-06-20", only={"site": "B"})) == [(0, 24), (0, 10)]
    with pytest.warns(mj.MosquitoJaxWarning, match='only={"trap type": "CO2"}'):
        weekly(where={"trap type": "CO2"})
    with pytest.warns(mj.MosquitoJaxWarning, match='where={"species": "alpha"}'):
        weekly(only=ALPHA)


def test_zones_have_their_own_effort_and_species_share_it():
    zones = weekly(where=ALPHA, by="zone")
    np.testing.assert_equal(zones["count"].to_numpy(), [[59, 0], [np.nan, 0], [0, 6]])
    assert zones["effort"].to_dict("list") == {"north": [12, 0, 12], "south": [24, 10, 12]}
    species = weekly(by="species")
    assert species["count"].to_dict("list") == {"alpha": [59, 0, 6], "beta": [7, 0, 1]}
    assert species["effort"]["alpha"].tolist() == species["effort"]["beta"].tolist() == [36, 10, 24]


def test_traps_that_share_a_name_are_told_apart():
    text = "date,zone,trap,n / 2024-06-03,north,1,5 / 2024-06-03,south,1,2"
    assert doubted(r'trap=\["trap", "zone"\]', text, trap="trap") == [(7, 1)]
    assert pairs(traps(text, trap=["trap", "zone"])) == pairs(traps(text)) == [(7, 2)]
    assert traps(text, trap="trap", by="zone")["effort"].to_numpy().tolist() == [[1, 1]]
    spelt = "date,trap,species,n / 2024-06-03,T1,a,5 / 2024-06-03,t 1,b,2"
    assert pairs(traps(spelt, trap="trap")) == [(7, 1)]


def test_without_a_column_for_the_trap():
    one = "date,species,n / 2024-06-03,a,5 / 2024-06-03,b,2 / 2024-06-10,b,1"
    assert pairs(traps(one, where={"species": "a"})) == [(5, 1), (0, 1)]
    assert doubted("separate traps", "date,n / 2024-06-03,5 / 2024-06-03,2") == [(7, 2)]
    foreign = "date,Falle,n / 2024-06-03,X,5 / 2024-06-03,X,1 / 2024-06-03,Y,2"
    doubted('trap="Falle"', foreign)
    assert pairs(traps(foreign, trap="Falle")) == [(8, 2)]


def test_times_of_day():
    text = """when,plot,hours,species,n
2024-06-03T07:10Z,P1,14,a,5
2024-06-03T07:11Z,P1,14,b,1
2024-06-03T17:30Z,P1,10,b,2
2024-06-03T07:40Z,P2,14,a,3""".replace("when", "collectDate")
    assert pairs(traps(text, trap="plot", effort="hours")) == [(11, 38)]
    assert doubted("several times of day|effort of 1", text, trap="plot") == [(11, 2)]
    visits = text.replace("07:11", "07:10").replace("hours", "height")
    assert pairs(traps(visits, trap=["plot", "collectDate"])) == [(11, 3)]


def test_an_empty_count_is_never_a_silent_zero():
    text = "date,trap,species,n / 2024-06-03,A,a,5 / 2024-06-03,B,a, / 2024-06-03,C,b,1"
    assert doubted("left out with their effort", text) == [(6, 2)]
    assert pairs(traps(text, blank="missing")) == [(6, 2)]
    assert pairs(traps(text, blank="zero")) == [(6, 3)]
    assert pairs(traps(text, where={"species": "b"})) == [(1, 3)]
    empty = text.replace("B,a,", "B,,")
    assert doubted("nothing caught", empty, where={"species": "a"}) == [(5, 3)]
    assert pairs(traps(empty, where={"species": "a"}, blank="missing")) == [(5, 2)]
    broken = text.replace("B,a,", "B,,broken")
    assert pairs(traps(broken, where={"species": "a"}, missing="broken")) == [(5, 2)]


def test_a_column_for_each_species():
    text = "date,trap,alpha,beta / 2024-06-03,A,5, / 2024-06-03,B,,2 / 2024-06-10,A,,1"
    assert doubted("nothing caught", text, value="alpha") == [(5, 2), (0, 1)]
    both = traps(text, ["alpha", "beta"], blank="zero")
    assert both["count"].to_dict("list") == {"alpha": [5, 0], "beta": [2, 1]}
    assert both["effort"].to_dict("list") == {"alpha": [2, 1], "beta": [2, 1]}


def test_a_column_for_each_date():
    text = "trap,2024-06-03,2024-06-10,2024-06-17 / A,5,0,1 / B,2,,4 / Total,7,0,5"
    assert pairs(traps(text, None, trap="trap")) == [(7, 2), (0, 1), (5, 2)]


def test_efforts_that_are_zero_empty_or_at_odds():
    def read(rows, match=None):
        text = f"date,trap,nights,species,n / 2024-06-03,A,2,a,5 / {rows}"
        return (
            doubted(match, text, effort="nights") if match else pairs(traps(text, effort="nights"))
        )

    assert read("2024-06-03,A,,b,1") == [(6, 2)]
    assert read("2024-06-03,B,0,,") == [(5, 2)]
    assert read("2024-06-03,B,0,a,3", "a catch but an effort of 0") == [(5, 2)]
    assert read("2024-06-03,B,,a,3", "left out") == [(5, 2)]
    assert read("2024-06-03,B,,a,3 / 2024-06-03,C,1,a,1", "effort of 1") == [(9, 4)]
    with pytest.raises(mj.MosquitoJaxError, match=r"disagree on 'nights' \(rows 2-3\)"):
        read("2024-06-03,A,3,b,1")
    with pytest.raises(mj.MosquitoJaxError, match="Row 3, column 'nights': -2 is below 0"):
        read("2024-06-03,B,-2,b,1")
    assert doubted('effort="hours"', RECORDS, per="month") == [(73, 5)]


def test_darwin_core():
    text = """id,eventID,eventDate,samplingEffort,scientificName,individualCount,occurrenceStatus
o1,e1,2024-06-03/2024-06-04,1 trap night,Aedes a,5,present
o2,e1,2024-06-03/2024-06-04,1 trap night,Culex b,2,present
o3,e2,2024-06-03/2024-06-05,2 trap-nights,Aedes a,,absent"""
    options = {"value": None, "effort": "samplingEffort", "where": {"scientificName": "aedes a"}}
    assert pairs(traps(text, **options)) == [(5, 3)]
    with pytest.raises(mj.MosquitoJaxError, match="several units"):
        traps(text.replace("2 trap-nights", "48 hours"), **options)


def test_efforts_multiply():
    text = "date,site,num_trap,trap_nights,n / 2024-06-03,A,2,3,5 / 2024-06-03,B,1,1,2"
    doubted(r"\['trap_nights', 'num_trap'\]", text, effort="trap_nights")
    assert pairs(traps(text, None, effort=["trap_nights", "num_trap"])) == [(7, 7)]


def test_merged_cells_and_totals_of_a_spreadsheet():
    text = """date,trap,species,n
2024-06-03,A,a,5
,,b,1
,,Total,6
,B,b,2
,,Total,2
,Total,,8
2024-06-10,A,a,1
,,Total,1
,B,Total,0"""
    assert pairs(traps(text, trap="trap")) == [(8, 2), (1, 2)]
    assert pairs(traps(text, trap="trap", where={"species": "a"})) == [(5, 2), (1, 2)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trap": "sit"}, "Did you mean 'site'"),
        ({"where": {"species": "alfa"}}, "alpha"),
        ({"only": "CO2"}, "only must be a dict"),
        ({"per": "year"}, 'per="day"'),
        ({"blank": 0}, 'blank="zero"'),
        ({"effort": "n"}, "neither the trap nor the effort"),
        ({"effort": "zone"}, "not a number"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        weekly(**options)


@pytest.mark.parametrize("seed", range(5))
def test_shuffled_pools_give_back_the_collections_that_they_came_from(seed):
    random = np.random.default_rng(seed)
    days = pd.date_range("2023-12-01", periods=60)
    every = pd.MultiIndex.from_product([days, list("ABCD")], names=["date", "trap"])
    truth = every.to_frame(index=False).sample(80, random_state=seed)
    truth = truth.assign(nights=random.integers(1, 4, 80), a=random.poisson(1, 80) * 40)
    rows = [
        (date, trap, nights, species, n)
        for date, trap, nights, a in truth.itertuples(index=False)
        for species, n in [("b", 3), *(("a", min(50, left)) for left in range(a, 0, -50))]
    ]
    records = pd.DataFrame(rows, columns=["date", "trap", "nights", "species", "n"])
    options = {"where": {"species": "a"}, "trap": "trap", "effort": "nights", "per": "week"}
    found = mj.read_traps(records.sample(frac=1, random_state=seed), **options)
    weeks = truth.groupby(truth["date"].dt.to_period("W-SAT").dt.start_time)[["a", "nights"]].sum()
    assert list(found.index) == list(weeks.index)
    np.testing.assert_array_equal(found, weeks)
    assert found.attrs["zeros"] == (truth["a"] == 0).sum()


def test_chicago(data_dir):
    file = data_dir / "records" / "chicago_west_nile_traps.csv"
    options = {"time": "Date", "trap": "Trap", "per": "week"}
    every = mj.read_traps(file, "Mosquito number", **options)
    assert (len(every), *every.sum()) == (214, 201_224, 11_608)
    pipiens = mj.read_traps(file, "Mosquito number", where={"Species": "Culex pipiens"}, **options)
    assert (len(pipiens), *pipiens.sum()) == (214, 61_364, 11_608)
