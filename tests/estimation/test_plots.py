import dataclasses

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mosquitojax as mj
from mosquitojax.core.paths import with_fields


def drawn(result, kind=None):
    return mj.plot(result, kind, ax=Figure().subplots())


def test_each_plot_of_a_fit_shows_its_numbers(logistic):
    fit = logistic.fit(starts=3)
    shown = {
        "fit": (1, fit.predicted),
        "residuals": (0, fit.residuals),
        "waterfall": (0, np.sort(fit.start_costs) - fit.start_costs.min()),
        "convergence": (0, fit.history - fit.history.min()),
    }
    for kind, (line, expected) in shown.items():
        np.testing.assert_allclose(drawn(fit, kind).axes[0].lines[line].get_ydata(), expected)
    assert [ax.get_xlabel() for ax in drawn(fit.profiles()).axes] == ["growth", "capacity"]


def test_a_spectrum_marks_its_periods(logistic):
    spectrum = mj.spectrum(logistic.noisy() * 0 + np.sin(2 * np.pi * logistic.days / 8), leading=1)
    assert drawn(spectrum).axes[0].lines[1].get_xdata() == pytest.approx([8], rel=0.01)


SEASONS = np.append(np.linspace(0, 8, 41), np.linspace(32, 40, 40))


@pytest.fixture(scope="module")
def seasons(logistic):
    noise = np.random.default_rng(0).normal(0, 1, len(SEASONS))
    return pd.Series(logistic.curve(days=SEASONS) + noise, SEASONS, name="adults")


def reopened(fit, folder):
    mj.save(fit, folder / "fit.json")
    return mj.load(folder / "fit.json", classes=[type(fit.model)])


@pytest.mark.parametrize("dated", [False, True])
def test_a_saved_fit_is_drawn_through_the_unobserved_season(logistic, seasons, dated, tmp_path):
    start, day = pd.Timestamp("2020-01-01"), pd.Timedelta(days=1)
    fit = logistic.fit(seasons.set_axis(start + SEASONS * day) if dated else seasons)
    times, curve = drawn(reopened(fit, tmp_path)).axes[0].lines[1].get_data()
    days = np.asarray((pd.DatetimeIndex(times) - start) / day) if dated else times
    assert np.diff(days).max() < 0.1
    np.testing.assert_allclose(curve, logistic.curve(**fit.params, days=days), rtol=1e-5)


def test_a_curve_that_cannot_be_computed_is_broken_at_the_gap(logistic, seasons, tmp_path):
    fit = logistic.fit(seasons)
    lost = with_fields(fit.statement, {"observe": lambda run: run["adults"]})
    ax = drawn(reopened(dataclasses.replace(fit, statement=lost), tmp_path)).axes[0]
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), np.insert(fit.predicted, 41, np.nan))


@pytest.mark.parametrize("scale", [None, 0.5])
def test_catches_are_drawn_per_unit_of_effort(logistic, scale):
    rate = (scale or 1) * logistic.noisy(spread=1)
    effort = pd.Series(np.resize([1.0, 4.0, 2.0], len(rate)), rate.index)
    effort.iloc[10] = np.nan
    fit = logistic.fit(rate * effort.rename("adults"), effort=effort, scale=scale)
    ax = drawn(fit).axes[0]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), rate + 0 * effort)
    days, curve = ax.lines[1].get_data()
    expected = (scale or 1) * logistic.curve(**fit.params, days=days)
    np.testing.assert_allclose(curve, expected, rtol=1e-5)
    assert ax.collections[0].get_datalim(ax.transData).y1 < 1.1 * rate.max()
    assert ax.get_ylabel() == "adults per unit of effort"
    seen = (rate + 0 * effort).dropna()
    share = 1 - ((seen - fit.predicted / effort) ** 2).sum() / ((seen - seen.mean()) ** 2).sum()
    assert f"{share:.3f}" in ax.get_title("left")
