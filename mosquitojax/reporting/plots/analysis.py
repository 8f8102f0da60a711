"""Plots of orbits, multipliers, equilibria, bifurcation diagrams and elasticities."""

import itertools
from collections.abc import Callable
from typing import Literal, TypeVar, get_args

import numpy as np
from matplotlib.axes import Axes

from mosquitojax.analysis import Diagram, Elasticities, Equilibria, Equilibrium, Orbit, Persistence
from mosquitojax.analysis.elasticity import NEGLIGIBLE
from mosquitojax.core.errors import MosquitoJaxError, unknown_name, whole_number
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import states_of
from mosquitojax.reporting.plots.solvers import states
from mosquitojax.reporting.plots.style import BLUE, GREEN, GREY, ORANGE, legend_below, literal

Against = Literal["value", "reproduction_number"]
_MARKERS = {"threshold": "o", "fold": "s", "hopf": "D", "branch point": "^"}
_Batched = TypeVar("_Batched", Orbit, Elasticities)
_RIM = 1.6  # Multipliers beyond it are drawn on it, so that the unit circle stays readable.


def orbit(result: Orbit, ax: Axes, names: list[str] | None = None) -> None:
    """Each state over one period."""
    states(_single(result).trajectory(), ax, names)
    ax.set_title(f"One period of the solution ({result.verdict})")


def multipliers(result: Orbit, ax: Axes) -> None:
    """The Floquet multipliers and the unit circle."""
    turn = np.exp(1j * np.linspace(0, 2 * np.pi, 241))
    ax.plot(turn.real, turn.imag, color=GREY, linewidth=1)
    logs = np.asarray(_single(result).exponents) * float(result.period)
    shown = np.exp(np.minimum(logs.real, np.log(_RIM)) + 1j * logs.imag)
    resolved, neutral = np.asarray(result.resolved), np.asarray(result.neutral)
    groups = (
        ("fades", resolved & ~neutral & (logs.real < 0), BLUE, "o"),
        ("grows", resolved & ~neutral & (logs.real >= 0), ORANGE, "o"),
        ("neutral", neutral, GREEN, "s"),
        ("below the noise", ~resolved, GREY, "x"),
    )
    for label, chosen, colour, marker in groups:
        if chosen.any():
            points = np.where(resolved, shown, 0)[chosen]
            ax.plot(points.real, points.imag, marker, color=colour, label=label)
    if logs[0].real > np.log(_RIM):
        size = f"{abs(complex(result.multipliers[0])):.4g}\n(off scale)"
        ax.annotate(
            size, (shown[0].real, shown[0].imag), (0, 8), textcoords="offset points", ha="center"
        )
    ax.set(xlabel="real part", ylabel="imaginary part", title="Floquet multipliers", aspect="equal")
    ax.set(xlim=(-2, 2), ylim=(-1.8, 1.8) if np.abs(shown.imag).max() > 1.1 else (-1.2, 1.2))
    legend_below(ax)


def phase(result: Orbit, ax: Axes, names: list[str] | None = None) -> None:
    """One state against another. By default the first and the last."""
    every = list(states_of(result.model).names)
    if len(names := names or [every[0], every[-1]]) != 2:
        raise MosquitoJaxError(f"names must be two of: {', '.join(every)}.")
    run = _single(result).trajectory()
    ax.plot(run[names[0]], run[names[1]], label="orbit")
    ax.plot(run[names[0]][0], run[names[1]][0], "o", label="time 0")
    ax.set(xlabel=names[0], ylabel=names[1], title="The orbit in the plane of two states")
    legend_below(ax)


def diagram(
    result: Diagram, ax: Axes, state: str | None = None, against: Against = "value"
) -> None:
    """A state on every branch, against the parameter's "value" or the "reproduction_number"."""
    model = result.model
    state = state or _default_state(model)
    state = states_of(model).names[states_of(model).index(state)]
    if against not in get_args(Against):
        raise unknown_name("axis", against, get_args(Against))
    labels = {True: "stable", False: "not stable"}
    dashed = np.zeros((0, 2))  # Where the zero line is drawn: a second set of dashes would fill it.
    for branch in result.branches:
        # A special point is itself neutral, and belongs to the stable stretch that it ends.
        stable, first = branch["stable"].to_numpy(), 0
        for holds, run in itertools.groupby(map(bool, stable[:-1] | stable[1:])):
            part = branch.iloc[first : (first := first + len(list(run))) + 1]
            if not holds and not part[state].any():
                low, high = part[against].min(), part[against].max()
                if np.any((dashed[:, 0] <= low) & (high <= dashed[:, 1])):
                    continue
                dashed = np.vstack([dashed, [low, high]])
            style, colour = ("-", BLUE) if holds else ("--", ORANGE)
            ax.plot(part[against], part[state], style, color=colour, label=labels.pop(holds, None))
    for kind, points in result.points.groupby("kind", sort=False):
        label = "Hopf point" if kind == "hopf" else kind
        ax.plot(points[against], points[state], _MARKERS[kind], color="black", label=label)
    title = "Bifurcation diagram" + (f" ({result.direction})" if result.direction else "")
    across = literal(result.parameter) if against == "value" else "reproduction number"
    ax.set(xlabel=across, ylabel=f"{state} at equilibrium", title=title)
    legend_below(ax, 5)


def elasticities(result: Elasticities, ax: Axes, most: int = 15) -> None:
    """A bar for each of the parameters that matter most."""
    values = _single(result).to_frame()["elasticity"].head(whole_number("most", most))
    values = values[values.abs() > NEGLIGIBLE][::-1]
    bars = ax.barh([*map(literal, values.index)], values, color=np.where(values > 0, ORANGE, BLUE))
    ax.bar_label(bars, fmt="{:.3g}", padding=3, fontsize="small")
    ax.axvline(0, color=GREY, linewidth=1)
    ax.margins(x=0.15)
    ax.set(xlabel="% change of R0 for a 1% rise", title="Elasticities of the reproduction number")


def eigenvalues(result: Equilibria | Equilibrium, ax: Axes) -> None:
    """The eigenvalues of each equilibrium. Any to the right of the line makes it unstable."""
    found = result if isinstance(result, list) else [result]
    for number, (each, marker) in enumerate(zip(found, itertools.cycle("os^Dv")), 1):
        values, label = each.eigenvalues, f"{number}: {each.verdict}"
        ax.plot(values.real, values.imag, marker, fillstyle="none", label=label)
    ax.axvline(0, color=GREY, linewidth=1)
    ax.set(xlabel="real part", ylabel="imaginary part", title="Eigenvalues at equilibrium")
    if found:
        legend_below(ax)


def numbers(result: Persistence, ax: Axes) -> None:
    """The reproduction number beside 1, with its interval and the averaged model's number."""
    rows = {"averaged rates": result.averaged_number, "exact": result.reproduction_number}
    shown = {label: value for label, value in rows.items() if value is not None}
    for row, value in enumerate(shown.values()):
        ax.plot(value, row, "o", color=BLUE if row == len(shown) - 1 else GREY)
        ax.annotate(f"{value:.5g}", (value, row), (0, 8), textcoords="offset points", ha="center")
    if result.interval is not None:
        ax.plot(result.interval, [len(shown) - 1] * 2, color=BLUE, label="95% interval")
    ax.axvline(1, color=ORANGE, linestyle="--", label="threshold")
    ax.set_yticks(range(len(shown)), list(shown))
    ax.margins(x=0.15)
    title = f"Long-run outcome: {result.outcome}"
    ax.set(xlabel="reproduction number", ylim=(-0.7, len(shown) - 0.3), title=title)
    legend_below(ax)


def _default_state(model: Model) -> str:
    """The last stage of a population, or the first state that stands for a disease."""
    if set(model.reproducing) in (set(), set(model.states)):
        return states_of(model).names[-1]
    name = "infectious" if "infectious" in model.reproducing else model.reproducing[0]
    return states_of(model).elements([name])[0]


def _single(result: _Batched) -> _Batched:
    if np.ndim(result.status) or result.status != 0:
        raise MosquitoJaxError("Only one result that succeeded can be drawn, not a batch.")
    return result


def _orbit_kinds(result: Orbit) -> dict[str, Callable[..., None]]:
    kinds: dict[str, Callable[..., None]] = {"orbit": orbit, "multipliers": multipliers}
    return kinds | {"phase": phase} if len(states_of(result.model)) > 1 else kinds


PLOTS = {
    Diagram: {"diagram": diagram},
    Elasticities: {"elasticities": elasticities},
    Equilibria: {"eigenvalues": eigenvalues},
    Equilibrium: {"eigenvalues": eigenvalues},
    Orbit: _orbit_kinds,
    Persistence: {"numbers": numbers},
}
