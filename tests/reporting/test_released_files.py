"""Files of each format, as make_fixtures.py once wrote them, must stay usable."""

import importlib
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.core.summary import Summarised
from mosquitojax.reporting.formats.encoding import encode
from mosquitojax.reporting.report import pictures_of

FILES = {path.stem: path for path in Path(__file__).parent.glob("format_*/*.json")}
NAMES = sorted(FILES)
WITHOUT_PLOT = ("models", "treated_models", "linearization", "critical_dose")


def opened(name):
    return mj.load(FILES[name])


def descendants(cls):
    return {found for child in cls.__subclasses__() for found in (child, *descendants(child))}


def test_every_kind_of_result_has_a_file():
    for module in pkgutil.walk_packages(mj.__path__, "mosquitojax."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    own = {cls for cls in descendants(Summarised) if cls.__module__.startswith("mosquitojax.")}
    kinds = {cls for cls in own if cls.summary is not Summarised.summary}
    assert len(kinds) >= 22 and kinds - {type(opened(name)) for name in NAMES} == set()


@pytest.mark.parametrize("name", NAMES)
def test_a_file_opens_prints_plots_and_saves_again(name, tmp_path):
    result = opened(name)
    if isinstance(result, Summarised):
        title = result.summary().title
        assert str(result).startswith(title) and repr(result) == str(result)
        assert result._repr_html_().startswith("<h3>")
    if hasattr(result, "to_frame"):
        assert len(result.to_frame())
    pictures = pictures_of(result)
    assert bool(pictures) == (name not in WITHOUT_PLOT)
    assert all(picture.startswith(b"\x89PNG") for _, picture in pictures)
    mj.save(result, tmp_path / "again.json")
    assert encode(mj.load(tmp_path / "again.json")) == encode(result)


@pytest.mark.parametrize("name", ["thermal_curve", "drifting_fit", "forecasts"])
def test_a_file_opens_in_a_program_that_has_imported_nothing_else(name):
    file = FILES[name]
    program = "import sys, mosquitojax as mj; mj.load(sys.argv[1])"
    subprocess.run([sys.executable, "-c", program, file], check=True)


def test_the_models_keep_their_values_and_their_weather():
    *published, driven = opened("models")
    for model in published:
        state = model.initial_state
        fresh = type(model)()
        np.testing.assert_array_equal(model.vector_field(3, state), fresh.vector_field(3, state))
    moved = driven.anchored("2021-01-06").replace({"adult_death.slope": 0.1})
    assert moved.at(0.0)["adult_death"] == pytest.approx(0.4 * np.exp(0.1 * (29 - 26)))


def test_a_fit_still_gives_intervals_draws_and_predictions():
    fit = opened("fit")
    row = fit.intervals().loc["adult_death"]
    assert row["lower"] < 0.4 < row["upper"]
    assert fit.draws(200)["adult_death"].mean() == pytest.approx(row["estimate"], abs=0.01)
    assert fit.origin == pd.Timestamp("2021-01-03")
    run = mj.simulate(fit.model, 7 * np.arange(12))
    np.testing.assert_allclose(fit.predicted, run["adults"], rtol=1e-5)
    assert opened("fits")["females"].params == pytest.approx(fit.params, rel=1e-3)


@pytest.mark.parametrize("name", ["plan", "feedback_plan"])
def test_a_plan_can_still_be_followed(name):
    plan = opened(name)
    run = mj.simulate(plan.model, plan.trajectory.times, plan.control)
    np.testing.assert_allclose(run.values, plan.trajectory.values, rtol=1e-3)
    assert not np.allclose(run.values, plan.baseline.values, rtol=1e-2)


def test_analyses_keep_the_published_answers():
    assert opened("persistence").reproduction_number == pytest.approx(60.17289102)
    assert opened("elasticities")["egg_laying"] == pytest.approx(1)
    empty, positive = opened("equilibria")
    assert positive.stable and not empty.stable
    assert opened("equilibrium")["mated"] == pytest.approx(4.25843629)
    assert opened("orbit")["adults"] == pytest.approx(32.21110008)
    assert opened("diagram").points["value"].iloc[0] == pytest.approx(6.353 / 60.17289102)
    numbers = opened("sweep").reproduction_number
    assert numbers.sel(egg_laying=6.353, mated_death=0.0319) == pytest.approx(60.17289102)


def test_a_linearization_still_makes_laws():
    form = opened("linearization")
    law = form.law(gains=[0.0265, 1.07], saturate=True)
    assert form.relative_degree == 2 and 0 < law(0.0, form.model.initial_state)[0] <= 100


def test_a_forecast_still_answers_questions():
    ahead = opened("forecast")
    median = ahead.quantiles[0.5].iloc[0]
    assert ahead.chance_above(median)["then"].iloc[0] == pytest.approx(0.5, abs=0.15)
    assert len(ahead.season()) == ahead.paths.shape[1]
    assert set(opened("backtest").scores.loc["model"].index) == {1, 2}
    assert not opened("backtest").same_targets


def test_a_front_keeps_its_plans_and_its_infeasible_levels():
    infeasible, plan = opened("front").plans
    assert infeasible is None and plan.trajectory["total"][-1] <= 9.3 * (1 + 1e-6)
