"""Whole paths on the command line, each command taking an earlier one's saved result."""

import contextlib
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.control.calendars.start import default_start

TUTORIAL = Path(__file__).parents[2] / "docs" / "getting-started.md"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", TUTORIAL.read_text(encoding="utf-8"), re.DOTALL)


TRAPS = """
mosquitojax read traps.csv --value females
mosquitojax fit indoor-outdoor traps.csv --value females --out fit
mosquitojax analyze fit/fit.json --out analysis
mosquitojax control analysis/analysis.json --start 2026-05-04 --horizon 84 \
    --every larvicide=14 --every aerosol=7 --linear adults=1 --budget 6 --out plan
mosquitojax simulate plan/plan.json --out treated
mosquitojax forecast fit/fit.json traps.csv --value females --horizon 8 --out forecast
"""


def run_all(cli, commands):
    for line in commands.strip().replace("\\\n", "").splitlines():
        outcome = cli(*shlex.split(line)[1:])
        assert outcome.code == 0, outcome.err


@pytest.mark.slow
def test_the_tutorial_leads_from_real_cases_to_a_dated_plan(cli, tmp_path, data_dir):
    with contextlib.chdir(tmp_path):
        exec(blocks("python")[0], {})
        run_all(cli, "".join(blocks("sh")))
        fit, plan = mj.load("fit/fit.json"), mj.load("plan/plan.json")
        assert abs(fit.residuals.autocorr()) < 0.2 and fit.share_from_data()["R0"] < 0.5
        calendar = pd.read_csv("plan/calendar.csv", parse_dates=["date"])
        assert pd.Timestamp("2013-04-23") < calendar["date"].min() <= pd.Timestamp("2013-05-01")
        assert calendar["amount"].sum() == pytest.approx(6, rel=1e-3)
        cases = plan.effect.table["estimate"]
        assert 0 < cases["averted"] < cases["no control"]
        assert "aerosol_kill" in plan.effect.assumed


# One test, so that parallel workers do not each repeat the path.
@pytest.mark.slow
def test_a_file_leads_to_a_fit_an_analysis_a_plan_and_a_forecast(cli, tmp_path):
    with contextlib.chdir(tmp_path):
        weeks = pd.date_range("2023-01-01", periods=156, freq="W", name="date")
        usual = 30 * np.exp(0.8 * np.cos(2 * np.pi * (weeks.day_of_year - 190) / 365))
        counts = np.random.default_rng(0).negative_binomial(10, 10 / (10 + usual))
        pd.Series(counts, weeks, name="females").to_csv("traps.csv")
        run_all(cli, TRAPS)
        for folder in ("fit", "analysis", "plan", "treated", "forecast"):
            assert "To reproduce this" in Path(folder, "report.html").read_text(encoding="utf-8")

        fit = mj.load("fit/fit.json")
        assert fit.converged and 180 <= fit.predicted["2025"].idxmax().day_of_year <= 200

        analysis = mj.load("analysis/analysis.json")
        assert analysis.persists and default_start(analysis) == pd.Timestamp("2025-12-22")
        assert analysis.lineage.scale == fit.params["scale"]
        assert analysis.interval[0] < analysis.reproduction_number < analysis.interval[1]

        plan, calendar = mj.load("plan/plan.json"), pd.read_csv("plan/calendar.csv")
        assert plan.model["egg_laying.phase"] == fit.params["egg_laying.phase"]
        assert calendar["date"].min() == "2026-05-04" and plan.saving > 0
        assert calendar["amount"].sum() == pytest.approx(6, rel=1e-4)

        end = pd.read_csv("treated/simulation.csv").iloc[-1]
        assert end["date"] == "2026-07-27"
        assert end["adults"] == pytest.approx(plan.trajectory["adults"][-1], rel=1e-4)

        ahead = mj.load("forecast/forecast.json").quantiles
        usual = 30 * np.exp(0.8 * np.cos(2 * np.pi * (ahead.index.day_of_year - 190) / 365))
        assert f"{ahead.index[0]:%Y-%m-%d}" == "2025-12-28"
        np.testing.assert_allclose(ahead[0.5], usual, rtol=0.3)
