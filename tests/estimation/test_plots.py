import numpy as np
import pytest
from matplotlib.figure import Figure

import mosquitojax as mj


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
