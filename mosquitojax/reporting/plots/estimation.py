"""Plots of fits, profiles and comparisons of methods."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mosquitojax.core.errors import check_known, unknown_name
from mosquitojax.core.quantities import states_of
from mosquitojax.estimation import Comparison, Fit, Fits, JointFit, Posterior, Profiles
from mosquitojax.estimation.findings.effort import effort_of, r_squared_per_effort
from mosquitojax.reporting.plots.curves import broken_at_gaps, fitted_curve
from mosquitojax.reporting.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    legend_below,
    literal,
    panels,
    time_label,
)

_MOST_PANELS = 12


def fit_and_data(fit: Fit, ax: Axes) -> None:
    """The data, the fitted curve, and the band that should hold 95% of observations.

    Where the fit has an effort, all three are per unit of it.
    """
    several, effort, rows = fit.data.ndim > 1, effort_of(fit.statement), fit.predict()
    rows /= np.repeat(effort, rows.shape[1] // effort.shape[1], axis=1)
    data, rows = fit.data / effort.reshape(fit.data.shape), rows.dropna(how="all")
    curves = fitted_curve(fit, rows)
    # How far a catch strays depends on its effort, which is known only at the data's own times.
    bands = curves if fit.statement.exposure() is None else broken_at_gaps(rows)
    for number, (name, observed) in enumerate(_columns(data)):
        curve, band = (curves[name], bands[name]) if several else (curves, bands)
        size, colour = 2 if observed.count() > 400 else 4, f"C{number}"
        dots, label = (colour, None) if several else (GREY, "observed")
        ax.plot(observed.index, observed, ".", markersize=size, alpha=0.7, color=dots, label=label)
        ax.plot(curve["predicted"], color=colour, label=literal(name) if several else "fitted")
        floor = 0 if observed.min() >= 0 else -np.inf
        label = None if several else "95% of observations"
        limits = np.maximum(band["lower"], floor), band["upper"]
        ax.fill_between(band.index, *limits, color=colour, alpha=0.18, linewidth=0, label=label)
    peaks = np.nanmax(np.abs(fit.mean / effort), axis=0)
    if peaks.max() > 30 * peaks.min() > 0:
        ax.set_yscale("symlog", linthresh=peaks.min() / 10)
    ylabel = "observed" if several or fit.data.name is None else literal(fit.data.name)
    per = "" if fit.statement.exposure() is None else " per unit of effort"
    per = " per trial" if fit.statement.effort is None and per else per
    ahead = " one step ahead" if fit.drift else ""
    title = f"Fit and data{per} (R²{ahead} {r_squared_per_effort(fit.statement, fit.mean):.3f})"
    ax.set(xlabel=_time_label(fit), ylabel=ylabel + per, title=title)
    legend_below(ax)


def through_time(fit: Fit, ax: Axes, names: list[str] | None = None) -> None:
    """With drift: the rate and R(t), or the `names` of any states, each with its 95% band."""
    table = fit.through_time()
    names = names or list(table.columns.unique(0))[len(states_of(fit.model)) :]
    check_known("state", names, list(table.columns.unique(0)))
    for panel, name in zip(panels(ax, len(names), columns=1), names, strict=True):
        panel.plot(table[name, "estimate"], color=BLUE, linewidth=1)
        limits = table[name, "lower"], table[name, "upper"]
        panel.fill_between(table.index, *limits, color=BLUE, alpha=0.2, linewidth=0)
        panel.set_ylabel("R(t)" if name == table.columns[-1][0] != fit.drift else literal(name))
        if panel.get_ylabel() == "R(t)" and table[name, "lower"].min() < 2:
            panel.axhline(1, color=ORANGE, linewidth=0.8)
        if name == names[0]:
            panel.set_title("Through time, given all the data (95% bands)")
    panel.set_xlabel(_time_label(fit))


def marginals(posterior: Posterior, ax: Axes, names: list[str] | None = None) -> None:
    """Each parameter's draws, with an outline for each chain. Chains should agree."""
    check_known("parameter", names or (), list(posterior.samples))
    names = names or list(posterior.samples)[:_MOST_PANELS]
    for panel, name in zip(panels(ax, len(names)), names, strict=True):
        draws = posterior.samples[name].unstack().to_numpy()
        low, high = np.quantile(draws, [0.002, 0.998])
        wide = low > 0 and high > 30 * low
        bins = (np.geomspace if wide else np.linspace)(low, high + 1e-12 * abs(high), 31)
        panel.hist(draws.T, bins.tolist(), histtype="step", color=[BLUE] * len(draws), alpha=0.6)
        panel.set(xlabel=literal(name), yticks=[], xscale="log" if wide else "linear")
        if not wide:
            panel.xaxis.set_major_locator(MaxNLocator(3))


def sites(fit: JointFit, ax: Axes, names: list[str] | None = None) -> None:
    """The first series at some sites, per unit of effort, with the fit and the same untreated."""
    every = list(fit.curves)
    check_known("site", names or (), every)  # type: ignore[arg-type]
    chosen = names or every[:: -(-len(every) // _MOST_PANELS)]
    for panel, name in zip(panels(ax, len(chosen)), chosen, strict=True):
        curves = fit.curves[name].sort_index()
        panel.plot(curves["observed"], ".", color=GREY, markersize=3)
        treated = not np.allclose(curves["untreated"], curves["fitted"], equal_nan=True)
        if treated:
            panel.plot(curves["untreated"], "--", color=ORANGE, linewidth=1)
        panel.plot(curves["fitted"], color=BLUE, linewidth=1)
        panel.set_title(literal(f"{name}{' (dashed: untreated)' if treated else ''}"), size="small")
        panel.tick_params(labelsize="x-small")
        panel.tick_params(axis="x", labelrotation=30)


def residuals(fit: Fit, ax: Axes) -> None:
    """Residuals over time. A good fit leaves no pattern, and few beyond 2."""
    for name, series in _columns(fit.residuals):
        ax.plot(series.index, series, ".", markersize=3, label=literal(name))
    ax.axhspan(-2, 2, color=GREY, alpha=0.12, linewidth=0)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set(xlabel=_time_label(fit), ylabel="standard deviations", title="Observed minus fitted")
    if fit.data.ndim > 1:
        legend_below(ax)


def waterfall(fit: Fit, ax: Axes) -> None:
    """Where each start ended, best first. A plateau is an optimum that several starts found."""
    costs = np.sort(fit.start_costs[np.isfinite(fit.start_costs)])
    lost, best = _in_log_likelihood(fit, costs - costs[0]), fit.starts_at_best
    ranks = np.arange(1, len(costs) + 1)
    ax.plot(ranks[:best], lost[:best], "o", color=BLUE, label="reached the best")
    ax.plot(ranks[best:], lost[best:], "o", color=ORANGE, label="ended elsewhere")
    ax.set_yscale("symlog", linthresh=1)
    ax.set_ylim(-0.2, 2 * lost[-1] + 1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    failed = len(fit.start_costs) - len(costs)
    title = "Where each start ended" + (f" ({failed} failed)" if failed else "")
    ax.set(xlabel="start, best first", ylabel="log-likelihood below the best", title=title)
    legend_below(ax)


def convergence(fit: Fit, ax: Axes) -> None:
    """How the best start's cost fell."""
    left = _in_log_likelihood(fit, fit.history - fit.history.min())
    ax.plot(left, marker="." if len(left) < 60 else None)
    ax.set_yscale("symlog", linthresh=1e-3)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    xlabel = "generation" if fit.method in ("ga", "differential_evolution") else "step"
    ax.set(xlabel=xlabel, ylabel="log-likelihood still to gain", title="Convergence")


def profiles(result: Profiles, ax: Axes, name: str | None = None) -> None:
    """Each profile with its threshold, in a panel of its own; or that of one `name`."""
    if name is not None and name not in result.curves:
        raise unknown_name("profile", name, result.curves)
    names = [name] if name else list(result.curves)[:_MOST_PANELS]
    for panel, each in zip(panels(ax, len(names)), names, strict=True):
        curve, row = result.curves[each], result.intervals.loc[each]
        panel.plot(curve, marker=".")
        panel.axhline(result.threshold, color=ORANGE, linestyle="--", linewidth=1)
        if curve.index[0] > 0 and curve.index[-1] > 30 * curve.index[0]:
            panel.set_xscale("log")
        else:
            panel.xaxis.set_major_locator(MaxNLocator(3))
        panel.set_ylim(min(curve.min(), 0) - 0.2, 1.6 * result.threshold)
        panel.set_title(row["verdict"], fontsize="medium")
        panel.set(xlabel=literal(each), ylabel="deviance")


def accuracy_and_time(comparison: Comparison, ax: Axes) -> None:
    """Each run's distance from the optimum against its time."""
    for method, runs in comparison.runs.groupby("method", sort=False):
        distances = runs["distance"].clip(lower=1e-10)
        ax.loglog(runs["seconds"], distances, "o", alpha=0.8, label=literal(method))
    ax.set(xlabel="seconds, warm", ylabel="distance from the optimum", title="Accuracy and time")
    legend_below(ax, 3)


def agreement(fits: Fits, ax: Axes) -> None:
    """R² of each series, best first."""
    shares = fits.to_frame().reindex(columns=["r_squared"])["r_squared"].dropna().sort_values()
    named = len(shares) <= 30
    ax.barh(range(len(shares)), shares.clip(lower=0), height=0.7 if named else 1)
    ax.set_yticks(range(len(shares)) if named else [], map(literal, shares.index) if named else [])
    ax.set(xlabel="R²", xlim=(0, 1), title="How well each series is fitted")


def _columns(data: pd.Series | pd.DataFrame) -> list[tuple[Hashable, pd.Series]]:
    return list(data.items()) if data.ndim > 1 else [(data.name, data)]


def _time_label(fit: Fit) -> str:
    return time_label(fit.model.time_unit) if fit.origin is None else "date"


def _in_log_likelihood(fit: Fit, costs: np.ndarray) -> np.ndarray:
    squares = fit.statement.likelihood == "least_squares" and fit.from_priors is None
    return costs / fit.noise[0, 0] if squares else costs


def _kinds_of_fit(fit: Fit) -> dict[str, Callable[..., None]]:
    kinds = {"residuals": residuals, "waterfall": waterfall, "convergence": convergence}
    return {"fit": fit_and_data, **({"drift": through_time} if fit.drift else {}), **kinds}


PLOTS = {
    Fit: _kinds_of_fit,
    JointFit: {"sites": sites},
    Posterior: {"marginals": marginals},
    Fits: {"agreement": agreement},
    Profiles: {"profiles": profiles},
    Comparison: {"accuracy": accuracy_and_time},
}
