import numpy as np
import pandas as pd
import pytest

MODEL = """
import mosquitojax as mj

class Tank(mj.Model):
    states = {"adults": 200.0}
    controls = {"spray": (0, 1)}
    reproducing = ("adults",)
    births: mj.Parameter = mj.parameter(0.3)
    kill: mj.Parameter = mj.parameter(1.0)

    def new_terms(self, t, x, u):
        return {"adults": self.births * x.adults}

    def rates(self, t, x, u):
        return [(self.births - 0.1 - 0.001 * x.adults - self.kill * u.spray) * x.adults]
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tank.py").write_text(MODEL)
    return tmp_path


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("date,release\n2024-03-01,1000\n2024-03-15,500\n", []),
        ("date,males\n2024-03-01,600\n2024-03-01,400\n2024-03-15,500\n", []),
        (
            "date,points,males\n2024-03-15,3,500\n2024-03-01,7,1000\n",
            ["--treatment", "release=males"],
        ),
        ("date,control,dose\n2024-03-01,release,1000\n2024-03-15,release,500\n", []),
    ],
)
def test_a_file_of_releases_is_followed(cli, folder, text, options):
    (folder / "doses.csv").write_text(text)
    arguments = "--treatments", "doses.csv", *options, "--horizon", 20, "--json"
    left = cli("simulate", "sterile-males", *arguments).json["final"]["sterile"]
    assert left == pytest.approx(1000 * np.exp(-0.12 * 20) + 500 * np.exp(-0.12 * 6), rel=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,a,b\n2024-03-01,1,2\n", "--treatment release="),
        ("date,release\n2024-03-01,-5\n", "from 0 to"),
        ("date,release\n2024-03-01,5\n2042-03-01,5\n", "2042"),
    ],
)
def test_a_wrong_file_of_treatments_is_named(cli, folder, text, message):
    (folder / "doses.csv").write_text(text)
    outcome = cli("simulate", "sterile-males", "--treatments", "doses.csv")
    assert outcome.code == 2 and message in outcome.err


@pytest.mark.slow
def test_a_kill_is_learnt_and_then_analysed_planned_and_forecast(cli, folder):
    dates, adults, counts = pd.date_range("2024", periods=200, name="date"), 200.0, []
    for day in range(200):
        counts.append(adults)
        adults *= np.exp(-0.8 * (day in (50, 120)))
        adults = 200 / (1 + (200 / adults - 1) * np.exp(-0.2))
    pd.Series(np.random.default_rng(0).poisson(counts), dates, name="adults").to_csv("traps.csv")
    pd.Series(1, dates[[50, 120]], name="spray").to_csv("doses.csv")
    doses, own = (
        ("--treatments", "doses.csv", "--treatment-duration", 0),
        ("--model-file", "tank.py"),
    )
    options = "--prior", "kill=0.1:5", "--likelihood", "poisson", "--drift", "births", "--json"
    facts = cli("fit", "tank.py:Tank", "traps.csv", *doses, *options, "--out", "fit").json
    kill = facts["params"]["kill"]
    assert kill == pytest.approx(0.8, abs=0.1) and facts["from_data"]["kill"] > 0.95
    assert "R_upper" in pd.read_csv("fit/through_time.csv")

    facts = cli(
        "analyze", "fit/fit.json", *own, "--critical", "spray", "--control", "spray=0.1", "--json"
    )
    assert facts.code == 2
    facts = cli("analyze", "fit/fit.json", *own, "--critical", "spray", "--json").json
    assert facts["critical_dose"]["dose"] == pytest.approx(0.2 / kill)

    aims = "--horizon", 14, "--every", "spray=7", "--terminal", "adults=1", "--budget", 1, "--json"
    facts = cli("control", "fit/fit.json", *own, *aims, "--out", "plan").json
    assert facts["start_date"] == "2024-07-19" and facts["effect"]["averted"]["lower"] > 0

    pd.Series(
        1, pd.DatetimeIndex([*dates[[50, 120]], "2024-07-19"], name="date"), name="spray"
    ).to_csv("doses.csv")
    facts = cli(
        "forecast",
        "fit/fit.json",
        "traps.csv",
        *own,
        *doses,
        "--horizon",
        2,
        "--harmonics",
        0,
        "--json",
    )
    before, after = facts.json["quantiles"]["0.5"]
    assert after / before == pytest.approx(0.5, abs=0.08)
