import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj

OWN_MODEL = """
import mosquitojax as mj

class Weekly(mj.Model):
    states = {"adults": 10.0}
    controls = {"spray": (0, 1)}
    time_unit = "week"
    arrivals: mj.Parameter = mj.parameter(5.0)

    def rates(self, t, x, u):
        return {"adults": self.arrivals - (0.1 + u.spray) * x.adults}
"""


def test_without_options_it_solves_the_published_problem(cli):
    facts = cli("control", "indoor-outdoor", "--json").json
    assert facts["cost"] == pytest.approx(25692.5414, rel=1e-5)
    assert facts["baseline_cost"] == pytest.approx(53576.50655, rel=1e-6)
    assert len(facts["calendar"]) == 24 and facts["warnings"] == []


def test_a_written_plan_is_followed_by_simulate(cli, tmp_path):
    done = cli("control", "indoor-outdoor", "--out", tmp_path)
    assert done.code == 0 and "saving" in done.out and "larvicide" in done.out
    assert (tmp_path / "plan.png").stat().st_size > 10_000
    assert len(pd.read_csv(tmp_path / "calendar.csv")) == 24
    planned = pd.read_csv(tmp_path / "trajectory.csv")["total"].iloc[-1]
    final = cli("simulate", tmp_path / "plan.json", "--json").json["final"]
    assert final["total"] == pytest.approx(planned, rel=1e-5)


def test_a_dated_fit_of_an_own_model_gives_a_calendar_after_its_data(cli, tmp_path):
    (tmp_path / "own.py").write_text(OWN_MODEL)
    exec(OWN_MODEL, namespace := {"__name__": "own"})
    weeks, noise = np.arange(20), np.random.default_rng(0).normal(size=20)
    dates = pd.date_range("2024-01-07", periods=20, freq="7D")
    data = pd.Series(60 - 50 * np.exp(-0.1 * weeks) + noise, dates)
    fit = mj.fit(namespace["Weekly"](), data, observe="adults", free={"arrivals": (1, 20)})
    mj.save(fit, tmp_path / "fit.json")
    command = ["control", tmp_path / "fit.json", "--model-file", tmp_path / "own.py"]
    command += ["--horizon", 8, "--every", "spray=2", "--linear", "spray=1", "--draws", 5]
    command += ["--budget", 3]
    facts = cli(*command, "--limit", "adults=40@2024-06-17", "--json").json
    assert [row["date"] for row in facts["calendar"]][:2] == ["2024-05-20", "2024-06-03"]
    assert facts["constraints"][0]["reached"] == pytest.approx(40, rel=1e-5)
    later = cli(*command, "--limit", "adults=40@4", "--start", "2024-12-02")
    assert "2024-12-16" in later.out and "5 draws" in later.out and "spending" in later.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("indoor-outdoor --every fog=7", "Unknown control 'fog'"),
        ("indoor-outdoor --off fog", "Unknown control 'fog'"),
        ("indoor-outdoor --every aerosol=2 --duration 3", "overlap"),
        ("indoor-outdoor --days aerosol=1,x", "needs a number"),
        ("indoor-outdoor --intervals 5 --every aerosol=7", "not both"),
        ("indoor-outdoor --limit adults", "NAME=LEVEL@FROM"),
        ("indoor-outdoor --limit adults=1", "infeasible"),
        ("indoor-outdoor --draws 5", "saved fit"),
        ("indoor-outdoor --price aerosol=2", "needs --budget"),
        ("indoor-outdoor --start soon", "not a date"),
        ("life-cycle --free-days", "need pulses"),
        ("life-cycle --horizon 30", "covers no part"),
        ("dengue-ir", "no controls"),
    ],
)
def test_a_mistake_gives_a_message_and_no_plan(cli, arguments, message):
    done = cli("control", *arguments.split())
    assert (done.code, done.out) == (2, "")
    assert message in done.err
