import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.forecasting import LEVELS, weighted_interval_score

pytestmark = pytest.mark.filterwarnings("ignore:There is no forecast for 1 of 5")
OPTIONS = {"horizon": 2, "paths": 400, "harmonics": 1, "free": {}}


class Fever(mj.Model):
    states = {"ill": 50.0}
    time_unit = "month"
    infection: mj.Parameter = mj.parameter(100.0)

    def rates(self, t, x, u):
        return {"ill": self.infection - 2 * x.ill}


@pytest.fixture(scope="module")
def ahead(districts):
    cases, rain = districts
    with pytest.warns(mj.MosquitoJaxWarning, match="no forecast for 1 of 5 places: .empty"):
        return mj.forecast(Fever(), cases[:"2015"], weather={"rain": rain}, **OPTIONS)


@pytest.fixture(scope="module")
def past(districts):
    return mj.backtest(
        Fever(), districts[0], start="2016", weather={"rain": districts[1]}, **OPTIONS
    )


def test_an_empty_place_has_a_status_and_stops_no_other(ahead):
    assert ahead.status["status"].tolist() == ["ok"] * 4 + ["failed"]
    assert list(ahead) == ["north", "south", "east", "west"] and ahead.quantiles.shape == (8, 23)
    with pytest.raises(mj.MosquitoJaxError, match="values are missing"):
        ahead["empty"]


def test_the_weathers_lag_is_found_and_pays(past):
    assert past.weights.filter(like="rain", axis=0).idxmax().tolist() == [
        "rain, lag 1",
        "rain, lag 0",
    ]
    wis = past.scores["wis"].groupby("method").mean()
    assert len(wis) == 6 and wis["model"] < 0.9 * wis.drop("model").min()
    assert (
        past.calibration["model"][0.95] >= 0.9 and past.scores["log_score"].idxmax()[0] == "model"
    )


def test_pooled_scores_are_those_of_the_rows_written(past, districts):
    rows = past.to_frame().query("horizon == 2")
    made = rows.pivot(
        index=["target_end_date", "location"], columns="output_type_id", values="value"
    )
    by_last_day = districts[0].set_axis(districts[0].index + pd.offsets.MonthEnd())
    truth = by_last_day.stack().reindex(made.index).dropna()
    assert tuple(made) == LEVELS and past.scores["forecasts"]["model", 2] == len(truth) == 4 * 34
    expected = weighted_interval_score(made.loc[truth.index], truth).mean()
    assert past.scores["wis"]["model", 2] == pytest.approx(expected)


def test_a_saved_forecast_updates_to_the_backtests_which_later_data_cannot_change(
    ahead, past, districts, tmp_path, compilations
):
    mj.save([ahead, past], tmp_path / "saved.json")
    opened, scored = mj.load(tmp_path / "saved.json")
    assert (str(opened), str(scored)) == (str(ahead), str(past))
    later = opened.updated(districts[0]["2016":"2017-03"])
    assert later["east"].params == ahead["east"].params
    made = past.quantiles.xs(pd.Timestamp("2017-03-01"), level="reference_date")
    np.testing.assert_array_equal(later.quantiles, made)
    assert compilations == []


def test_a_late_place_is_forecast_for_the_same_periods_and_less_surely(ahead, districts):
    new = districts[0]["2016-01":"2016-03"]
    with pytest.warns(mj.MosquitoJaxWarning, match="no report for the last 3 months"):
        late = ahead.updated(new.drop(columns="north"))
    assert list(late["north"].quantiles.index) == list(pd.to_datetime(["2016-04", "2016-05"]))
    widths = [
        np.log(f["north"].quantiles[0.9] / f["north"].quantiles[0.1])
        for f in (late, ahead.updated(new))
    ]
    assert widths[0].iloc[0] > widths[1].iloc[0] and late.status["status"]["north"] == "warning"


def test_hub_rows_have_each_task_once_and_whole_samples(ahead):
    rows = ahead.to_frame(samples=5, target="inc case")
    assert list(rows)[5:] == ["location", "target", "target_end_date"]
    assert not rows.duplicated(["location", "horizon", "output_type", "output_type_id"]).any()
    assert (rows["target_end_date"].dt.month == rows["horizon"]).all()
    assert rows["target_end_date"].dt.is_month_end.all()
    samples = rows.query("output_type == 'sample'").groupby("output_type_id")
    assert len(samples) == 20 and (samples["location"].nunique() == 1).all()
    paths = set(map(tuple, ahead["west"].paths.T.to_numpy()))
    assert tuple(samples.get_group("west-3")["value"]) in paths


def test_the_outlook_compares_with_the_same_months_of_earlier_years(ahead, districts):
    seen = districts[0]["south"][:"2015"]
    usual = seen[seen.index.month <= 2].groupby(lambda date: date.year).sum().quantile(0.75)
    row = ahead.outlook().loc["south"]
    assert (row["usual"], row["chance"]) == (usual, np.mean(ahead["south"].paths.sum() > usual))
    assert len(mj.plot(ahead).axes) == 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c, r: mj.forecast(Fever(), c, drift="biting"), "No place could.*biting"),
        (lambda c, r: mj.forecast({"nord": Fever()}, c), "none for 'north'"),
        (lambda c, r: mj.forecast(Fever(), c, weather=r), "by name"),
        (
            lambda c, r: mj.forecast(Fever(), c, weather={"r": r.resample("D").ffill()}),
            "each period",
        ),
        (lambda c, r: mj.forecast(Fever(), c["north"], weather={"r": r}), "several places"),
        (lambda c, r: mj.forecast({"north": Fever()}, c["north"]), "one column for each"),
    ],
)
def test_mistakes_are_named(call, message, districts):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        call(*districts)


def test_pooling_stays_bounded_where_the_data_say_little():
    class Yard(mj.Model):
        states = {"adults": 50.0}
        emergence: mj.Parameter = mj.parameter(5.0)

        def rates(self, t, x, u):
            return [self.emergence - 0.1 * x.adults]

    random, days = np.random.default_rng(0), np.arange(7.0, 400, 7)
    levels = 50 * random.lognormal(0, 0.3, 8)
    counts = pd.DataFrame(random.poisson(levels, (len(days), 8)), days)
    with pytest.warns(mj.MosquitoJaxWarning, match="only 1.1 years"):
        found = mj.forecast(Yard(), counts, horizon=1)
    assert not found.status["message"].str.contains("converge").any()
    assert [found[place].quantiles[0.5].iloc[0] for place in found] == pytest.approx(
        levels, rel=0.2
    )
