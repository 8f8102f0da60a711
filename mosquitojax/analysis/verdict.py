"""Will it persist? The long-run verdict, in words."""

import dataclasses
from typing import Literal

import numpy as np
import pandas as pd

from mosquitojax.analysis.effective import numbers_along
from mosquitojax.analysis.numerics import time_dependence
from mosquitojax.analysis.numerics.sizes import is_too_large
from mosquitojax.analysis.numerics.time_dependence import MOST_CYCLES, Cycle
from mosquitojax.analysis.numerics.treated import Repeating, doses_of, under, untreated
from mosquitojax.analysis.periodic.floquet import attractor_from
from mosquitojax.analysis.reproduction import checked_threshold
from mosquitojax.analysis.steady.equilibrium import Equilibria, equilibria
from mosquitojax.core.arrays import is_traced
from mosquitojax.core.controls import ControlLike
from mosquitojax.core.errors import MosquitoJaxError, warn
from mosquitojax.core.lineage import DIES_OUT, NOT_FITTED, Lineage
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import reproducing_mask
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.core.types import Bounds, DateLike, FloatArray
from mosquitojax.forcings import measured_in
from mosquitojax.solvers import simulate

Outcome = Literal[
    "persists", "dies out", "burns out", "immune", "imported", "established", "too few"
]
Basis = Literal["constant", "periodic", "unaligned", "record"]
_VERDICTS = {
    "persists": "It persists: a few individuals grow in number, and it never dies out.",
    "dies out": "It dies out: a few individuals leave ever fewer behind.",
    "burns out": (
        "An outbreak can grow, but it burns out, because those who can be infected are used up "
        "and not replaced. For a run of many years, give the model births or loss of immunity."
    ),
    "immune": (
        "No outbreak can grow from this initial state, because too few can be infected, and they "
        "are not replaced."
    ),
    "imported": "It persists whatever that number is, because new members arrive from outside.",
    "established": (
        "It persists from this initial state, though a few individuals would die out: once "
        "established, it keeps itself going. mj.continuation finds what ends it."
    ),
    "too few": (
        "It dies out from this initial state, but larger numbers could keep themselves going. "
        "mj.continuation finds the value of a parameter beyond which they cannot."
    ),
}
_BASES = {
    "constant": "",
    "periodic": "It is exact for rates that repeat every {length:.6g} {unit}s.",
    "unaligned": (
        f"The cycles do not repeat together within {MOST_CYCLES} of the longest, so it comes "
        "from the long-run rate of growth."
    ),
    "record": "It is for the measured {length:.6g} {unit}s, as if they repeated.",
}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Persistence(Summarised):
    """Whether a population or a disease lasts, and why.

    Attributes:
        model: The model that was judged.
        origin: The date of its time 0, or None.
        persists: Whether the reproducing states stay present in the long run.
        reproduction_number: The exact one.
        outcome: "persists", "dies out", "burns out" (above 1, but nobody susceptible is
            replaced), "immune" (the same, but too few are susceptible at the start), "imported",
            or, below 1 where large numbers can last, "established" or "too few" by the initial
            state.
        basis: The rates are "constant", "periodic", "unaligned" cycles, or a measured "record".
        period: The length of the cycle or the record, or None.
        averaged_number: The reproduction number of `model.averaged()`, where that differs.
        interval: The 95% limits of the reproduction number, for a fitted model.
        lineage: What is kept of the fit that the model came from.
        warnings: Reasons for doubt.
        effective_number: R(0), at the initial state, where the susceptible are not replaced.
        treated: Whether it is for the model under a control.
    """

    model: Model
    origin: pd.Timestamp | None
    persists: bool
    reproduction_number: float
    outcome: Outcome
    basis: Basis
    period: float | None = None
    averaged_number: float | None = None
    interval: Bounds | None = None
    lineage: Lineage = NOT_FITTED
    warnings: tuple[str, ...] = ()
    effective_number: float | None = None
    treated: bool = False

    def summary(self) -> Summary:
        number, averaged = self.reproduction_number, self.averaged_number
        meaning = "new cases or offspring from one individual over a full cycle"
        opening = "Under this control the" if self.treated else "The"
        headline = f"{opening} reproduction number R0, the {meaning}, is {number:.7g}"
        if self.interval is not None:
            headline += " (95% interval {:.5g} to {:.5g})".format(*self.interval)
        basis = _BASES[self.basis].format(length=self.period, unit=self.model.time_unit)
        findings = [f"{headline}. {basis}".strip(), _VERDICTS[self.outcome]]
        if self.effective_number is not None:
            findings.append(
                f"With those who are immune at the start, R is {self.effective_number:.4g}."
            )
        warnings = list(self.warnings)
        if averaged is not None and (averaged > 1) != (number > 1):
            findings.append(
                f"Averaging the rates gives {averaged:.7g}, on the wrong side of 1: the timing of "
                "the seasons decides here."
            )
        elif averaged is not None and abs(averaged - number) > 1e-6 * number:
            findings.append(f"Averaging the rates would give {averaged:.7g}.")
        if self.interval is not None and self.interval[0] <= 1 <= self.interval[1]:
            warnings.append("The interval includes 1, so the data do not settle the verdict.")
        if abs(number - 1) < 1e-7:
            warnings.append("R0 is 1 to within rounding, so the verdict could go either way.")
        if self.lineage.always_present and not (self.persists or self.treated):
            warnings.append(DIES_OUT.format("The fitted model dies out"))
        warnings += self.lineage.inherited_warnings()
        title = f"Will it persist? {type(self.model).__name__}"
        return Summary(title, tuple(findings), {}, tuple(warnings))


def persistence(
    model: Model,
    *,
    control: ControlLike | None = None,
    period: float | None = None,
    origin: DateLike | None = None,
) -> Persistence:
    """Say whether the population or the disease lasts, from its exact reproduction number.

    Args:
        model: A model that declares `reproducing` and `new_terms`.
        control: A constant or repeating one, as `mj.reproduction_number` describes.
        period: The period of the rates, where the model's forcings do not tell it.
        origin: The date of the model's time 0. By default that of its weather, if it has any.
    """
    found, slip = checked_threshold(model := under(model, control, period), period)
    effective = None
    if is_traced(found):
        raise MosquitoJaxError("A verdict in words cannot be traced. Use mj.reproduction_number.")
    if slip:
        warn(slip)
    number, cycle, steady = (
        float(found.number),
        time_dependence.cycle_of(model, period),
        averaged_model(model),
    )
    if found.imported:
        outcome: Outcome = "imported"
    elif number <= 1:
        outcome = _below_threshold(model, steady, cycle)
    elif found.closed and not _lasts(steady):
        effective = number * _susceptible_share(model, found.state)
        outcome = "burns out" if effective > 1 else "immune"
    else:
        outcome = "persists"
    if origin is None:
        origin = next((each.origin for each in measured_in(model) if each.dated), None)
    return Persistence(
        untreated(model),
        None if origin is None else pd.Timestamp(origin),
        outcome in ("persists", "imported", "established"),
        number,
        outcome,
        _basis(model, cycle),
        float(cycle.length) if cycle is not None and cycle.repeats else None,
        None if cycle is None else _number_of(steady),
        warnings=(slip,) if slip else (),
        effective_number=effective,
        treated=control is not None,
    )


def averaged_model(model: Model) -> Model | None:
    """The model with constant rates in place of its forcings, or None if there is no such."""
    use = time_dependence.time_use(model)
    try:
        return None if use.explicit else model.averaged() if use.forcings else model
    except MosquitoJaxError:
        return None


def _basis(model: Model, cycle: Cycle | None) -> Basis:
    if cycle is None:
        return "constant"
    if time_dependence.record_of(model) is not None:
        return "record"
    return "periodic" if cycle.repeats else "unaligned"


def _number_of(steady: Model | None) -> float | None:
    try:
        return None if steady is None else float(checked_threshold(steady)[0].number)
    except MosquitoJaxError:
        return None


def _present(steady: Model) -> Equilibria:
    """The equilibria that have reproducing states, the smallest first."""
    wanted = reproducing_mask(steady)
    return Equilibria(each for each in equilibria(steady) if each.state[wanted].any())


def _susceptible_share(model: Model, free: FloatArray) -> float:
    """R at the initial state, over R where nobody is immune."""
    states = np.stack([model.initial_state, free])
    now, at_first = numbers_along(model, np.zeros(2), states, None)
    return float(now / at_first) if at_first > 0 else 1.0


def _lasts(steady: Model | None) -> bool:
    """Whether the reproducing states can last at constant rates."""
    if steady is None:
        return False
    if not is_too_large(steady, "The search for all equilibria"):
        return bool(_present(steady))
    state = attractor_from(steady, steady.initial_state, None)
    return state is not None and bool(state[reproducing_mask(steady)].any())


def _below_threshold(model: Model, steady: Model | None, cycle: Cycle | None) -> Outcome:
    """A saddle among the equilibria parts two fates, and then the initial state decides."""
    if is_too_large(model, "The search for all equilibria"):
        return "established" if _lasts(steady) else "dies out"
    if isinstance(doses_of(model), Repeating) and cycle is not None and cycle.repeats:
        # Pulses do less than their mean would, so the equilibria of the mean may miss what lasts.
        state = attractor_from(model, model.initial_state, cycle)
        if state is not None and state[reproducing_mask(model)].any():
            return "established"
    present = _present(steady) if steady is not None else []
    if len(present) < 2 and all(each.stable for each in present):
        return "dies out"
    rates = np.abs(np.concatenate([each.eigenvalues for each in present]))
    horizon = min(100 / np.min(rates), 1e5 / np.max(rates))
    if cycle is not None:
        record = time_dependence.record_of(model)
        horizon = max(horizon, 10 * float(cycle.length)) if record is None else record[1]
    run = simulate(model, np.linspace(0.9 * horizon, horizon, 200))
    late = np.max(run.values, axis=0)[reproducing_mask(model)].sum()
    saddle = present[0].state[reproducing_mask(model)].sum()
    return "established" if late > saddle / 2 else "too few"
