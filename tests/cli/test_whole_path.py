"""The tutorial's commands as they are written, each taking an earlier one's saved result."""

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


# One test, so that parallel workers do not each repeat the path.
def test_a_file_leads_to_a_fit_an_analysis_a_plan_and_a_forecast(cli, tmp_path):
    with contextlib.chdir(tmp_path):
        exec(blocks("python")[0], {})
        for line in "".join(blocks("sh")).replace("\\\n", "").splitlines():
            outcome = cli(*shlex.split(line)[1:])
            assert outcome.code == 0, outcome.err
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
