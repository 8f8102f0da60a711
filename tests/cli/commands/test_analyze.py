import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj

OWN = """
import mosquitojax as mj

class Crowded(mj.Model):
    states = {"adults": 5.0}
    births: mj.Parameter = mj.parameter(0.5)

    def rates(self, t, x, u):
        return [(self.births - 0.2 - x.adults / 100) * x.adults]

class Breeding(Crowded):
    reproducing = ("adults",)

    def new_terms(self, t, x, u):
        return {"adults": self.births * x.adults}
"""


@pytest.fixture
def own_file(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    return tmp_path / "own.py"


def test_a_seasonal_population(cli):
    facts = cli("analyze", "indoor-outdoor", "--json").json
    assert facts["reproduction_number"] == pytest.approx(5.585735581)
    assert facts["persists"] and facts["orbit"]["stable"]
    assert facts["orbit"]["multipliers"][0]["real"] == pytest.approx(0.09052498256)
    assert facts["published"]["basic_offspring_number"] == pytest.approx(1.798911747)
    assert [each["stable"] for each in facts["equilibria"]] == [False, True]


def test_words_where_the_average_misleads(cli):
    changes = ["--set", "egg_laying.mean=0.54", "--set", "egg_laying.amplitude=0.513"]
    words = " ".join(cli("analyze", "indoor-outdoor", *changes).out.split())
    assert "is 0.9574264" in words and "It dies out" in words and "wrong side of 1" in words


def test_cycles_that_never_align(cli):
    facts = cli("analyze", "dengue-ir", "--json").json
    assert facts["reproduction_number"] == pytest.approx(1.009364029)
    assert facts["basis"] == "unaligned" and facts["lyapunov_exponent"] < 0


def test_a_diagram_is_written_and_the_result_is_a_model(cli, tmp_path):
    options = ["--set", "host_disease_death=0.3", "--vary", "vector_to_host=0.05:0.4"]
    facts = cli("analyze", "host-vector", *options, "--json", "--out", tmp_path).json
    assert facts["bifurcation"]["direction"] == "backward"
    assert facts["bifurcation"]["elimination_number"] == pytest.approx(0.7724529168)
    assert {"report.html", "bifurcation.png", "bifurcation.csv"} <= {
        p.name for p in tmp_path.iterdir()
    }
    again = cli("analyze", tmp_path / "analysis.json", "--json").json
    assert again["reproduction_number"] == facts["reproduction_number"]


def test_a_model_without_new_terms_gets_equilibria_and_no_number(cli, own_file):
    facts = cli("analyze", f"{own_file}:Crowded", "--json").json
    assert facts["reproduction_number"] is None and "new_terms" in facts["warnings"][0]
    assert facts["equilibria"][1]["state"] == pytest.approx({"adults": 30})


def test_a_saved_fit_gets_an_interval(cli, own_file, tmp_path):
    names = {"__name__": "own"}
    exec(OWN, names)
    times = np.arange(30.0)
    counts = 30 / (1 + 5 * np.exp(-0.3 * times)) + np.random.default_rng(0).normal(0, 1, 30)
    free = {"births": (0.3, 1)}
    fit = mj.fit(names["Breeding"](), pd.Series(counts, times), observe="adults", free=free)
    mj.save(fit, tmp_path / "fit.json")
    options = ["--model-file", own_file, "--elasticities", "--json"]
    facts = cli("analyze", tmp_path / "fit.json", *options).json
    limits = fit.intervals().loc["births", ["lower", "upper"]]
    assert facts["interval"] == pytest.approx(list(limits / 0.2), rel=1e-3)
    assert facts["elasticities"] == pytest.approx({"births": 1})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["host-vector", "--vary", "vector_to_host=0.4"], "NAME=LOW:HIGH"),
        (["host-vector", "--vary", "vector_to_hots=0:1"], "Did you mean"),
        (["indoor-outdoor", "--vary", "egg_laying.amplitude=0:1"], "averaged model"),
        (["host-vector", "--period", "-1"], "above 0"),
        (["host-vector", "--weather-fill", "mean"], "needs --weather"),
    ],
)
def test_mistakes(cli, arguments, message):
    outcome = cli("analyze", *arguments)
    assert outcome.code == 2 and message in outcome.err
