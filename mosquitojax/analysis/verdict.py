"""Will it persist? The long-run verdict, in words."""

import dataclasses
from typing import Literal

import numpy as np
import pandas as pd

from mosquitojax.analysis.numerics import time_dependence
from mosquitojax.analysis.numerics.time_dependence import MOST_CYCLES, Cycle
from mosquitojax.analysis.reproduction import checked_threshold
from mosquitojax.analysis.steady.equilibrium import Equilibria, equilibria
from mosquitojax.core.arrays import is_traced
from mosquitojax.core.errors import MosquitoJaxError, warn
from mosquitojax.core.lineage import NOT_FITTED, Lineage
from mosquitojax.core.model import Model
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.core.types import Bounds, DateLike
from mosquitojax.forcings import measured_in
from mosquitojax.solvers import simulate

Outcome = Literal["persists", "dies out", "burns out", "imported", "established", "too few"]
Basis = Literal["constant", "periodic", "unaligned", "record"]
_VERDICTS = {
    "persists": "It persists: a few individuals grow in number, and it never dies out.",
    "dies out": "It dies out: a few individuals leave ever fewer behind.",
    "burns out": (
        "An outbreak can grow, but it burns out, because those who can be infected are used up "
        "and not replaced. For a run of many years, give the model births or loss of immunity."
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
            replaced), "imported", or, below 1 where large numbers can last, "established" or
            "too few" by the initial state.
        basis: The rates are "constant", "periodic", "unaligned" cycles, or a measured "record".
        period: The length of the cycle or the record, or None.
        averaged_number: The reproduction number of `model.averaged()`, where that differs.
        interval: The 95% limits of the reproduction number, for a fitted model.
        lineage: What is kept of the fit that the model came from.
        warnings: Reasons for doubt.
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

    def summary(self) -> Summary:
        number, averaged = self.reproduction_number, self.averaged_number
        meaning = "new cases or offspring from one individual over a full cycle"
        headline = f"The reproduction number R0, the {meaning}, is {number:.7g}"
        if self.interval is not None:
            headline += " (95% interval {:.5g} to {:.5g})".format(*self.interval)
        basis = _BASES[self.basis].format(length=self.period, unit=self.model.time_unit)
        findings = [f"{headline}. {basis}".strip(), _VERDICTS[self.outcome]]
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
        warnings += self.lineage.inherited_warnings()
        title = f"Will it persist? {type(self.model).__name__}"
        return Summary(title, tuple(findings), {}, tuple(warnings))


def persistence(
    model: Model, *, period: float | None = None, origin: DateLike | None = None
) -> Persistence:
    """Say whether the population or the disease lasts, from its exact reproduction number.

    Args:
        model: A model that declares `reproducing` and `new_terms`.
        period: The period of the rates, where the model's forcings do not tell it.
        origin: The date of the model's time 0. By default that of its weather, if it has any.
    """
    found, slip = checked_threshold(model, period)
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
    elif found.closed and (steady is None or not _present(steady)):
        outcome = "burns out"
    else:
        outcome = "persists"
    if origin is None:
        origin = next((each.origin for each in measured_in(model) if each.dated), None)
    return Persistence(
        model,
        None if origin is None else pd.Timestamp(origin),
        outcome in ("persists", "imported", "established"),
        number,
        outcome,
        _basis(model, cycle),
        float(cycle.length) if cycle is not None and cycle.repeats else None,
        None if cycle is None else _number_of(steady),
        warnings=(slip,) if slip else (),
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
    return Equilibria(e for e in equilibria(steady) if any(e[name] for name in steady.reproducing))


def _below_threshold(model: Model, steady: Model | None, cycle: Cycle | None) -> Outcome:
    """A saddle among the equilibria parts two fates, and then the initial state decides."""
    present = _present(steady) if steady is not None else []
    if len(present) < 2 and all(each.stable for each in present):
        return "dies out"
    rates = np.abs(np.concatenate([each.eigenvalues for each in present]))
    horizon = min(100 / np.min(rates), 1e5 / np.max(rates))
    if cycle is not None:
        record = time_dependence.record_of(model)
        horizon = max(horizon, 10 * float(cycle.length)) if record is None else record[1]
    run = simulate(model, np.linspace(0.9 * horizon, horizon, 200))
    late = sum(float(np.max(run[name])) for name in model.reproducing)
    saddle = sum(present[0][name] for name in model.reproducing)
    return "established" if late > saddle / 2 else "too few"
