"""Plots of plans, feedback laws and Pareto fronts."""

import numpy as np
from matplotlib.axes import Axes

from mosquitojax.control.calendars.calendar import Calendar, bernstein
from mosquitojax.control.feedback.gain_search import FeedbackPlan
from mosquitojax.control.feedback.linearization import FeedbackLaw
from mosquitojax.control.pareto import ParetoFront
from mosquitojax.control.plan import Plan
from mosquitojax.core.paths import with_fields
from mosquitojax.core.quantities import controls_of, is_accumulated, states_of
from mosquitojax.core.types import Numbers
from mosquitojax.reporting.plots.solvers import draw_series
from mosquitojax.reporting.plots.style import BLUE, GREY, ORANGE, legend_below, literal, time_label

_MOST_STRIPS = 6
_DOSE_COLOURS = ("#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def overview(plan: Plan, ax: Axes, name: str | None = None) -> None:
    """One quantity with and without the plan, above a strip of doses for each control."""
    name = name or _headline(plan)
    _compare(plan, ax, name)
    names = _used_controls(plan)
    if len(names) > _MOST_STRIPS:  # The kind "doses" shows them.
        ax.set_title("Effect of the plan")
        return
    height = min(0.2, 0.5 / len(names))
    low, high = ax.get_ylim()
    low = min(low, 0) if low < 0.5 * high else low
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.spines["left"].set_bounds(low, high)
    ax.set_ylim(high - (high - low) / (1 - height * len(names)), high)
    for row, control in enumerate(reversed(names)):
        strip = ax.inset_axes((0, row * height + 0.015, 1, 0.68 * height), sharex=ax)
        _dose(plan, strip, control, _DOSE_COLOURS[(len(names) - 1 - row) % len(_DOSE_COLOURS)])
        if strip.dataLim.y0 == strip.dataLim.y1 == 0:  # An unused control has no negative doses.
            strip.set_ylim(-0.05, 1)
        strip.patch.set_visible(False)
        strip.tick_params(bottom=False, labelbottom=False, labelsize="x-small")
        strip.spines[["left", "bottom"]].set_visible(False)
        strip.spines["right"].set_visible(True)
        strip.yaxis.tick_right()
        strip.yaxis.set_label_position("right")
        strip.locator_params(axis="y", nbins=2)
        strip.set_ylabel(control, rotation=0, ha="left", va="center", size="small")
    ax.set_title("Feedback law" if isinstance(plan, FeedbackPlan) else "Treatment plan")


def doses(plan: Plan, ax: Axes) -> None:
    """Each control over time. Many, such as one for each patch, are the rows of a chart."""
    if len(_used_controls(plan)) > _MOST_STRIPS:
        _dose_chart(plan, ax)
        return
    for row, name in enumerate(_used_controls(plan)):
        _dose(plan, ax, name, _DOSE_COLOURS[row % len(_DOSE_COLOURS)], opacity=0.12)
    ax.set(xlabel=_time_label(plan), ylabel="dose", title="Doses")
    legend_below(ax)


def effect(plan: Plan, ax: Axes, name: str | None = None) -> None:
    """One state or output with and without the plan."""
    _compare(plan, ax, name or _headline(plan))
    ax.set_title("Effect of the plan")


def states(plan: Plan, ax: Axes) -> None:
    """Every state under the plan."""
    draw_series(plan.trajectory, ax, _axis(plan, plan.trajectory.times))
    ax.set(xlabel=_time_label(plan), ylabel="number", title="States under the plan")
    legend_below(ax, 3)


def costates(plan: Plan, ax: Axes) -> None:
    """What one more of each state would add to the cost."""
    values = {"times": plan.costates.index, "values": plan.costates.to_numpy()}
    run = with_fields(plan.trajectory, values | {"outputs": {}, "controls": {}})
    draw_series(run, ax, _axis(plan, plan.costates.index))
    ax.set(xlabel=_time_label(plan), ylabel="cost of one more", title="Costates")
    legend_below(ax, 3)


def front(result: ParetoFront, ax: Axes, label: str | None = None) -> None:
    """Effort against population, each point marked with its level."""
    table = result.table.dropna().sort_index()
    ax.plot(table["effort"], table["population"], "o-", label=label)
    for level, row in table.iterrows():
        point = (row["effort"], row["population"])
        ax.annotate(f"{level:g}", point, (5, 4), textcoords="offset points", size="small")
    ax.set(xlabel="effort", ylabel=f"{result.name}, added up over time")
    ax.set_title(f"Least effort for each limit on {result.name}")
    if label:
        ax.legend()


def _compare(plan: Plan, ax: Axes, name: str) -> None:
    accumulated, fitted = is_accumulated(plan.model, name), plan.lineage
    scale = fitted.scale if name == fitted.observe else 1.0
    for run, colour, label in (
        (plan.baseline, GREY, "no control"),
        (plan.trajectory, BLUE, "plan"),
    ):
        if run is not None:
            total = scale * np.asarray(run[name]).reshape(len(run.times), -1).sum(axis=1)
            values = np.cumsum(total) if accumulated else total
            ax.plot(_axis(plan, run.times), values, color=colour, label=label)
    limits = [each for each in plan.constraints if each["name"] == name and not accumulated]
    for number, each in enumerate(limits):
        times, caption = _axis(plan, [each["start"], each["end"]]), None if number else "limit"
        style = "--" if each["end"] > each["start"] else "D"
        ax.plot(times, [scale * each["level"]] * 2, style, color=ORANGE, label=caption)
    unit = " per unit of effort" if fitted.per_effort else ", as the data count it"
    label = (f"{name} so far" if accumulated else name) + ("" if scale == 1 else unit)
    ax.set(xlabel=_time_label(plan), ylabel=label)
    legend_below(ax)


def _dose(plan: Plan, ax: Axes, name: str, colour: str, opacity: float = 0.5) -> None:
    if isinstance(plan.control, Calendar):
        track = plan.control.tracks[plan.control.names.index(name)]
        if track.at_once:
            ax.vlines(
                _axis(plan, track.starts), 0, track.amounts(), colour, linewidth=2, label=name
            )
            return
        shares = np.linspace(0, 1, 2 if track.doses.shape[1] < 3 else 12)
        times = np.linspace(track.starts, track.ends, shares.size, axis=1)
        values = bernstein(track.doses[:, None], shares) + np.zeros(times.shape)
        # Down to 0 and along it wherever there is a pause.
        paused = np.append(track.starts[1:] - track.ends[:-1] > 1e-9, True)
        first, last = (
            np.where(np.roll(paused, 1), 0, values[:, 0]),
            np.where(paused, 0, values[:, -1]),
        )
        times = np.column_stack([track.starts, times, track.ends]).ravel()
        values = np.column_stack([first, values, last]).ravel()
    else:
        times, values = np.asarray(plan.trajectory.times), np.asarray(plan.trajectory[name])
    ax.fill_between(_axis(plan, times), values, color=colour, alpha=opacity, linewidth=0)
    ax.plot(_axis(plan, times), values, color=colour, linewidth=1, label=name)


def _dose_chart(plan: Plan, ax: Axes) -> None:
    frame = plan.to_frame()
    names = _used_controls(plan)
    given = frame[frame["amount"] > 1e-6 * frame["amount"].max()]
    rows, amounts = given["control"].map(names.index), given["amount"].to_numpy()
    dots = ax.scatter(_axis(plan, given["start"]), rows, c=amounts, cmap="Oranges", vmin=0, s=24)
    dots.set(edgecolor=GREY, linewidth=0.4)
    shown = sorted(set(rows))[:: -(-rows.nunique() // 20) or 1]
    ax.set_yticks(shown, [literal(names[row]) for row in shown], fontsize="small")
    ax.set(xlabel=_time_label(plan), ylim=(len(names), -1), title="Where and when to treat")
    ax.figure.colorbar(dots, ax=ax, label="amount")


def _headline(plan: Plan) -> str:
    """What is limited, or was observed, or an output; else the state that falls most."""
    model = plan.model
    limited = [
        each["name"]
        for each in plan.constraints
        if each["name"] and each["name"] not in controls_of(model)
    ]
    if plan.effect is not None and not limited:
        return str(plan.lineage.observe)
    if limited or model.outputs() or plan.baseline is None:
        counted = [name for name in model.outputs() if is_accumulated(model, name)]
        return [*limited, *counted, *model.outputs(), *model.states][0]
    treated, idle = (np.abs(run.values).mean(axis=0) for run in (plan.trajectory, plan.baseline))
    return states_of(model).names[int(np.argmin((treated + 1e-300) / (idle + 1e-300)))]


def _used_controls(plan: Plan) -> list[str]:
    if isinstance(plan.control, FeedbackLaw):
        return [controls_of(plan.model).names[plan.control.system.input]]
    assert isinstance(plan.control, Calendar)
    return [
        n for n, t in zip(plan.control.names, plan.control.tracks, strict=True) if len(t.starts)
    ]


def _axis(plan: Plan, times: Numbers) -> np.ndarray:
    dates = plan.dates(np.asarray(times))
    return np.asarray(times if dates is None else dates)


def _time_label(plan: Plan) -> str:
    return time_label(plan.model.time_unit) if plan.origin is None else "date"


_KINDS = {
    "plan": overview,
    "doses": doses,
    "effect": effect,
    "states": states,
    "costates": costates,
}
PLOTS = {Plan: _KINDS, FeedbackPlan: _KINDS, ParetoFront: {"front": front}}
