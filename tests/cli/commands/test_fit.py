import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj

FREE = ("--free", "egg_laying.amplitude=0:3", "--free", "indoor_share=0:1")


@pytest.fixture(scope="module")
def demo(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    return folder, cli("demo", "--out", folder)


def test_the_demo_says_that_it_is_simulated_and_recovers_the_truth(demo):
    folder, outcome = demo
    assert outcome.code == 0 and "simulated" in outcome.out and "upper" in outcome.out
    assert (folder / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert len(pd.read_csv(folder / "simulated.csv")) == 1511
    intervals = mj.load(folder / "fit.json").intervals(level=0.999)
    assert np.all((intervals["lower"] < [2, 0.4]) & (intervals["upper"] > [2, 0.4]))


def test_fit_prints_json_and_writes_its_files(cli, demo, tmp_path):
    arguments = ("fit", "indoor-outdoor", demo[0] / "simulated.csv", *FREE, "--starts", 3)
    facts = cli(*arguments, "--intervals", "profile", "--json", "--out", tmp_path).json
    assert facts["params"] == pytest.approx(mj.load(demo[0] / "fit.json").params, rel=1e-5)
    assert facts["converged"] and facts["n_observations"] == 1511 and facts["r_squared"] > 0.99
    assert facts["intervals"]["indoor_share"]["verdict"] == "closed"
    assert facts["log_likelihood"] == mj.load(tmp_path / "fit.json").log_likelihood
    table = pd.read_csv(tmp_path / "fitted.csv")
    assert list(table) == ["time", "observed", "predicted", "lower", "upper"]
    assert 0.93 < table["observed"].between(table["lower"], table["upper"]).mean() < 0.97
    assert {"fit.png", "profiles.png", "report.html"} <= {path.name for path in tmp_path.iterdir()}


def test_each_fits_every_series(cli, demo, tmp_path):
    table = pd.read_csv(demo[0] / "simulated.csv").rename(columns={"total": "north"})
    table.assign(south=mj.studies.recovery_data(seed=1).to_numpy()).to_csv(
        tmp_path / "two.csv", index=False
    )
    values = ("--value", "north", "--value", "south", "--observe", "total")
    facts = cli(
        "fit", "indoor-outdoor", tmp_path / "two.csv", *values, *FREE, "--each", "--json"
    ).json
    assert [row["status"] for row in facts["fits"].values()] == ["converged"] * 2
    assert facts["fits"]["north"]["indoor_share"] != facts["fits"]["south"]["indoor_share"]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("indoor-outdoor", ("--free", "indoor_share=1:0"), "reversed"),
        ("indoor-outdoor", ("--free", "indoor_share=0.5"), "LOW:HIGH"),
        ("indoor-outdoor", (*FREE, "--intervals", "profil"), "Did you mean 'profile'"),
        ("indoor-outdoor", (*FREE, "--method", "newton"), "Unknown method"),
        ("indoor-outdoor", ("--harmonics", 2), "dengue-ir"),
        ("dengue-ir", (), "--population"),
        ("dengue-ir", ("--population", 100), "too small"),
        ("life-cycle", (), "no recipe"),
    ],
)
def test_a_mistake_exits_with_2_and_its_cause(cli, demo, model, options, message):
    outcome = cli("fit", model, demo[0] / "simulated.csv", *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err and "Traceback" not in outcome.err


@pytest.mark.slow
def test_san_juan(cli, data_dir):
    file = data_dir / "dengue/san_juan_testing_data.csv"
    options = ("--value", "total_cases", "--population", 2400000, "--until", "2009-04-29")
    facts = cli("fit", "dengue-ir", file, *options, "--starts", 6, "--json").json
    assert facts["r_squared"] >= 0.65 and facts["converged"] and facts["n_observations"] == 988
    assert any("too narrow" in warning for warning in facts["warnings"])


@pytest.mark.slow
def test_key_west(cli, data_dir, tmp_path):
    file = data_dir / "traps/keywest_week_counts.csv"
    options = ("--value", "Ae_aegypti", "--missing", 0, "--json", "--out", tmp_path)
    facts = cli("fit", "indoor-outdoor", file, *options).json
    assert facts["r_squared"] >= 0.37 and facts["converged"] and facts["n_observations"] == 541
    peak = mj.load(tmp_path / "fit.json").predicted["2015"].idxmax()
    assert 25 <= peak.isocalendar().week <= 29
