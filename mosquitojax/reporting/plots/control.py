"""Plots of plans, feedback laws and Pareto fronts."""

import numpy as np
from matplotlib.axes import Axes

from mosquitojax.control.calendars.calendar import Calendar, bernstein
from mosquitojax.control.feedback.gain_search import FeedbackPlan
from mosquitojax.control.feedback.linearization import FeedbackLaw
from mosquitojax.control.pareto import ParetoFront
from mosquitojax.control.plan import Plan
from mosquitojax.core.types import Numbers
from mosquitojax.reporting.plots.style import BLUE, GREY, ORANGE, legend_below, time_label

_DOSE_COLOURS = ("#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def overview(plan: Plan, ax: Axes, name: str | None = None) -> None:
    """One quantity with and without the plan, above a strip of doses for each control."""
    name = name or _headline(plan)
    _compare(plan, ax, name)
    names = _used_controls(plan)
    height = min(0.2, 0.5 / len(names))
    low, high = ax.get_ylim()
    low = min(low, 0) if low < 0.5 * high else low
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.spines["left"].set_bounds(low, high)
    ax.set_ylim(high - (high - low) / (1 - height * len(names)), high)
    for row, control in enumerate(reversed(names)):
        strip = ax.inset_axes((0, row * height + 0.015, 1, 0.68 * height), sharex=ax)
        _dose(plan, strip, control, _DOSE_COLOURS[(len(names) - 1 - row) % len(_DOSE_COLOURS)])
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
    """Each control over time."""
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
    for name in plan.trajectory.states:
        ax.plot(_axis(plan, plan.trajectory.times), plan.trajectory[name], label=name)
    ax.set(xlabel=_time_label(plan), ylabel="number", title="States under the plan")
    legend_below(ax, 3)


def costates(plan: Plan, ax: Axes) -> None:
    """What one more of each state would add to the cost."""
    for name, values in plan.costates.items():
        ax.plot(_axis(plan, plan.costates.index), values.to_numpy(), label=name)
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
    accumulated = getattr(plan.model.outputs().get(name), "accumulated", False)
    for run, colour, label in (
        (plan.baseline, GREY, "no control"),
        (plan.trajectory, BLUE, "plan"),
    ):
        if run is not None:
            values = np.cumsum(run[name]) if accumulated else run[name]
            ax.plot(_axis(plan, run.times), values, color=colour, label=label)
    limits = [each for each in plan.constraints if each["name"] == name and not accumulated]
    for number, each in enumerate(limits):
        times, caption = _axis(plan, [each["start"], each["end"]]), None if number else "limit"
        ax.plot(times, [each["level"]] * 2, "--", color=ORANGE, label=caption)
    ax.set(xlabel=_time_label(plan), ylabel=f"{name} so far" if accumulated else name)
    legend_below(ax)


def _dose(plan: Plan, ax: Axes, name: str, colour: str, opacity: float = 0.5) -> None:
    if isinstance(plan.control, Calendar):
        track = plan.control.tracks[plan.control.names.index(name)]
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


def _headline(plan: Plan) -> str:
    """What is limited, or the model's first output, or else the state that the plan lowers most."""
    model = plan.model
    limited = [
        each["name"] for each in plan.constraints if each["name"] not in (None, *model.controls)
    ]
    if limited or model.outputs() or plan.baseline is None:
        return [*limited, *model.outputs(), *model.states][0]
    treated, idle = (np.abs(run.values).mean(axis=0) for run in (plan.trajectory, plan.baseline))
    return list(model.states)[int(np.argmin((treated + 1e-300) / (idle + 1e-300)))]


def _used_controls(plan: Plan) -> list[str]:
    if isinstance(plan.control, FeedbackLaw):
        return [list(plan.model.controls)[plan.control.system.input]]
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
