"""Many places from one long file, for a ministry and for Chap."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.data.chap import read_chap, read_rows

MONTHS = pd.period_range("2015-01", periods=54, freq="M").astype(str)
PROJECT = (Path(__file__).parents[3] / "examples" / "chap" / "MLproject").read_text()


@pytest.fixture(scope="module")
def rows():
    random, parts = np.random.default_rng(0), []
    for name, level in {"01": 80, "NA": 20, "sparse": 0.02, "empty": 0}.items():
        cases = random.poisson(level * np.exp(np.sin(2 * np.pi * np.arange(54) / 12))).astype(float)
        cases[16] += 26 * (name == "sparse")
        columns = {"disease_cases": cases if level else np.nan, "population": 3e5}
        weather = {"rainfall": random.gamma(4, 20, 54)}
        parts.append(pd.DataFrame({"time_period": MONTHS, "location": name} | columns | weather))
    return pd.concat(parts)


@pytest.mark.slow
def test_chap_trains_once_and_gets_samples_for_every_row(cli, rows, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows[rows["time_period"] < MONTHS[48]].to_csv("train_data")
    rows[rows["time_period"] < MONTHS[51]].to_csv("historic_data")
    future = rows[rows["time_period"] >= MONTHS[51]].drop(columns="disease_cases")
    future = pd.concat([future, future[:3].assign(location="new")])[::-1]
    future.to_csv("future_data")
    for line in PROJECT.split("command: mosquitojax ")[1:]:
        words = shlex.split(line.splitlines()[0].replace("{", "").replace("}", ""))
        assert (outcome := cli(*words)).code == 0, outcome.err
    made = pd.read_csv("out_file", dtype={"location": str}, keep_default_na=False)
    assert made.iloc[:, :2].to_numpy().tolist() == future.iloc[:, :2].to_numpy().tolist()
    assert list(made)[2:] == [f"sample_{k}" for k in range(1000)]
    samples = made.set_index(["location", "time_period"]).sort_index()
    assert (samples >= 0).all(axis=None) and samples.loc["sparse"].quantile(
        0.975, axis=1
    ).max() < 26
    expected = 80 * np.exp(np.sin(2 * np.pi * np.arange(51, 54) / 12))
    assert list(samples.loc["01"].median(axis=1)) == pytest.approx(expected, rel=0.2)


@pytest.mark.slow
def test_places_are_forecast_reported_and_updated(cli, rows, tmp_path):
    rows = rows.replace({"location": {"01": "=north", "NA": "<south>"}})
    rows[rows["time_period"] < MONTHS[48]].to_csv(first := tmp_path / "first.csv", index=False)
    rows.to_csv(second := tmp_path / "second.csv", index=False)
    reading = "--by", "location", "--value", "disease_cases", "--json"
    options = "--population", "population", "--weather-column", "rainfall", "--horizon", 3
    out, more = tmp_path / "out", ("--paths", 1000, "--samples", 4)
    facts = cli("forecast", "dengue-ir", first, *reading, *options, *more, "--out", out).json
    assert facts["status"]["empty"]["status"] == "failed" and facts["dates"][0] == "2019-01-01"
    assert mj.load(out / "forecast.json")["<south>"].model.population == 3e5
    written = pd.read_csv(out / "forecast.csv")
    assert set(written["location"]) == {"'=north", "<south>", "sparse"} and len(written) == 9 * 27
    assert "&lt;south&gt;" in (out / "report.html").read_text()
    facts = cli("forecast", out / "forecast.json", second, *reading, "--update").json
    assert facts["dates"] == ["2019-07-01", "2019-08-01", "2019-09-01"]
    refused = cli("forecast", out / "forecast.json", second, *reading, "--update", "--harmonics", 1)
    assert refused.code == 2 and "drop --harmonics" in refused.err


@pytest.mark.quick
@pytest.mark.parametrize(
    ("period", "day"),
    [
        ("2021-01", "2021-01-01"),
        ("202101", "2021-01-01"),
        ("2020-W53", "2020-12-28"),
        ("2021W1", "2021-01-04"),
        ("2021SunW01", "2021-01-03"),
        ("2021-S01", "2021-01-03"),
        ("2021-01-04/2021-01-10", "2021-01-04"),
    ],
)
def test_chaps_periods(period, day, tmp_path):
    (file := tmp_path / "rows.csv").write_text(f"time_period,location\n{period},a\n")
    assert read_rows(file)["date"][0] == pd.Timestamp(day)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["2021-13,a,1"], "none of Chap's"),
        (["2021-01,a,1", "2021-01,a,2"], "two rows"),
        (["2021-01,a,1", "2021-02,a,few"], "no number"),
    ],
)
def test_a_file_that_is_not_chaps_is_refused(lines, message, tmp_path):
    (file := tmp_path / "rows.csv").write_text(
        "\n".join(["time_period,location,disease_cases", *lines])
    )
    with pytest.raises(mj.MosquitoJaxError, match=message):
        read_chap(file)
