import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.forecasting import LEVELS, weighted_interval_score


@pytest.fixture(scope="module")
def san_juan(cli, data_dir, tmp_path_factory):
    """The printed WIS by horizon and method, the rows of forecast.csv, and the test weeks."""
    file, out = data_dir / "dengue" / "san_juan_testing_data.csv", tmp_path_factory.mktemp("out")
    options = "--value", "total_cases", "--population", 2.4e6, "--horizon", 12, "--json"
    arguments = "forecast", "dengue-ir", file, *options, "--backtest-from", "2009-04-30"
    scores = pd.DataFrame(cli(*arguments, "--out", out).json["scores"])
    cases = pd.read_csv(file, index_col="week_start_date")["total_cases"][988:]
    wis = scores.pivot(index="horizon", columns="method", values="wis")
    return wis, pd.read_csv(out / "forecast.csv"), cases


@pytest.mark.parametrize("horizon", [1, 4, 12])
@pytest.mark.slow
def test_on_san_juan_the_written_forecasts_beat_the_baselines_and_cover(san_juan, horizon):
    wis, rows, cases = san_juan
    assert list(rows) == [
        *("reference_date", "horizon", "output_type", "output_type_id", "value"),
        *("location", "target", "target_end_date"),
    ]
    made = rows[rows["horizon"] == horizon].pivot(index="reference_date", columns="output_type_id")
    assert list(made.index) == list(cases.index) and tuple(made["value"].columns) == LEVELS
    truth, made = cases.to_numpy()[horizon:], made["value"][:-horizon]
    assert weighted_interval_score(made, truth).mean() == pytest.approx(wis["model"][horizon])
    assert wis.loc[horizon].idxmin() == "model"
    assert 0.88 <= np.mean((made[0.025] <= truth) & (truth <= made[0.975])) <= 0.98


@pytest.mark.slow
def test_on_san_juan_the_scores_match_a_simple_filters(data_dir):
    """That filter was scored with each of the 208 test weeks forecast at every horizon."""
    model, cases = mj.models.DengueIR(population=2.4e6), mj.datasets.load("san-juan")
    scores = mj.backtest(model, cases, start="2009-04-30", horizon=52, same_targets=True).scores
    assert (scores["forecasts"] == 208).all()
    for horizon, target in {1: 7.15, 4: 12.32, 12: 23.65}.items():
        at = scores.xs(horizon, level="horizon")
        assert at["wis"]["model"] < 1.03 * target and at["wis"].idxmin() == "model"
        assert 0.88 <= at["coverage_95"]["model"] <= 0.98
    assert scores["log_score"]["model"].mean() > -5.10


def test_mistakes_end_with_status_2(cli, tmp_path):
    dates = pd.date_range("2020-01-05", periods=30, freq="W", name="date")
    pd.Series(5, dates, name="cases").to_csv(file := tmp_path / "cases.csv")
    for model, options, message in [
        ("dengue-ir", ["--backtest-from", "soon"], "must be a date"),
        ("dengue-ir", ["--backtest-from", "2031-01-01"], "both sides"),
        ("dengue-ir", ["--backtest-from", "2020-05-01", "--threshold", 9], "cannot go with"),
        ("dengue-ir", ["--population", -1], "above 0"),
        ("indoor-outdoor", ["--population", 9], "Unknown parameter"),
    ]:
        outcome = cli("forecast", model, file, *options)
        assert outcome.code == 2 and message in outcome.err
