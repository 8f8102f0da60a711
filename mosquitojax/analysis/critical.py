"""How much, how often, to eliminate it?"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np

from mosquitojax.analysis.numerics import time_dependence
from mosquitojax.analysis.numerics.disease_free import typical_state
from mosquitojax.analysis.numerics.shooting import chosen_solver
from mosquitojax.analysis.numerics.sizes import check_size
from mosquitojax.analysis.numerics.treated import Repeating, with_doses
from mosquitojax.analysis.periodic.floquet import attractor_from
from mosquitojax.analysis.reproduction import declares_new_terms, threshold
from mosquitojax.core.controls import as_control, check_proportional
from mosquitojax.core.errors import MosquitoJaxError, warn
from mosquitojax.core.lineage import NOT_FITTED, Lineage, lineage_of
from mosquitojax.core.model import Model, ModelSource
from mosquitojax.core.quantities import controls_of, dose_ranges, reproducing_mask, states_of
from mosquitojax.core.status import raise_on_failure
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.runtime.programs import jit
from mosquitojax.solvers.simulation import model_of

Kind = Literal["threshold", "fold", "none"]
_PRECISION = 1e-8
_TRACE_OF_A_DOSE = 1e-7
_GONE = 1e-9  # Of the untreated size.
_MOST_DOUBLINGS = 60
_REASONS = {
    "threshold": "That is a threshold: it takes the reproduction number to 1, and any less only "
    "lowers the numbers.",
    "fold": "That is a fold: with any less it settles at a lower level and stays, and with any "
    "more it collapses. Near that dose the collapse is slow.",
}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class CriticalDose(Summarised):
    """The least dose that ends an established population or disease, if it is kept up.

    Attributes:
        dose: The control's value: throughout, during each treatment, or as each amount at once.
        kind: "threshold" where R0 reaches 1; "fold" where the established state vanishes; "none"
            where it dies out untreated.
        control: The control's name.
        every, duration: Of the treatments. `every` is None for a constant dose.
        replaces: Whether the control adds to the reproducing states, as a release of Wolbachia
            does. The dose is then the least that makes them take over.
        warnings: Reasons for doubt.
    """

    model: Model
    dose: float
    kind: Kind
    control: str
    every: float | None
    duration: float
    replaces: bool = False
    warnings: tuple[str, ...] = ()
    lineage: Lineage = NOT_FITTED

    @property
    def mean_rate(self) -> float:
        """The amount that it takes in a unit of time."""
        return self.dose if self.every is None else self.dose * (self.duration or 1) / self.every

    def summary(self) -> Summary:
        aim = "makes the released kind take over" if self.replaces else "eliminates it"
        findings = [f"It dies out with no {self.control}."]
        if self.kind != "none":
            how = _described(self.model, self.every, self.duration)
            findings = [f"The least {self.control} that {aim} is {self.dose:,.7g}, {how}."]
            findings += [] if self.replaces else [_REASONS[self.kind]]
        if self.every is not None and self.dose:
            findings.append(f"That comes to {self.mean_rate:,.5g} a {self.model.time_unit}.")
        warnings = (*self.warnings, *self.lineage.inherited_warnings())
        return Summary(f"Critical dose: {type(self.model).__name__}", tuple(findings), {}, warnings)


def critical_dose(
    model: ModelSource,
    control: str,
    *,
    every: float | None = None,
    duration: float = 1.0,
    others: Mapping[str, float] | None = None,
    period: float | None = None,
) -> CriticalDose:
    """Find the least dose of one control that eliminates the population or the disease.

    The dose must bring R0 below 1, and also end the established state, which may outlast that. So
    that state is followed as the dose rises, until it is lost.

    Args:
        model: A model with controls, or a fit of one.
        control: Its name. An array of controls gets one dose in every element.
        every: The time from one treatment to the next. Without it, the dose is constant.
        duration: How long each treatment lasts; 0 for an amount at once.
        others: Constant doses of the other controls, by name.
        period: The period of the rates and the treatments together, if no forcing tells it.

    >>> import mosquitojax as mj
    >>> round(mj.critical_dose(mj.models.SterileMales(), "release").dose, 2)
    12665.17
    """
    lineage, model = lineage_of(model), model_of(model)
    time_dependence.check_analysable(model)
    treated, highest, column = _dosing(model, control, every, duration, others or {})
    cycle = time_dependence.cycle_of(treated(0.0), period)
    check_size(model, "The reproduction number" if cycle is None else "A periodic analysis")
    wanted = reproducing_mask(model) if model.reproducing else np.ones(len(states_of(model)), bool)
    replaces = bool(not wanted.all() and np.any(np.asarray(_adds(model, column))[wanted] > 0))
    repeats, doubts = cycle is None or bool(cycle.repeats), []
    if not repeats and (replaces or not declares_new_terms(model)):
        raise MosquitoJaxError(
            "The treatments and the seasons never repeat together. Round every= or the seasons' "
            "period, such as to 7 and 364 days."
        )

    def number(dose: float) -> float:
        found = threshold(treated(dose), cycle, chosen_solver(None))
        raise_on_failure(found.status, f"{type(model).__name__} has no R0 at the dose {dose:g}")
        return math.inf if found.imported else float(found.number)

    def refusal(detail: str = "") -> MosquitoJaxError:
        how = _described(model, every, duration)
        return MosquitoJaxError(
            f"Even the highest {control}, {highest:g} {how}, does not end it{detail}. Treat more "
            "often or for longer, or add another control with others=."
        )

    dose, kind = 0.0, "none"
    if declares_new_terms(model) and not replaces and number(0.0) > 1:
        dose, kind = _threshold_dose(number, highest), "threshold"
        if math.isinf(dose):
            raise refusal(f": R0 is still {number(min(highest, 1e12)):.4g}")
    if repeats:
        state = _Established.find(treated, cycle, wanted, replaces)
        lost, jumps = (0.0, False) if state is None else state.last_dose(dose, highest)
        if math.isinf(lost):
            raise refusal()
        if lost > dose:
            dose, kind = lost, "fold" if jumps else "threshold"
    else:
        doubts.append(
            "The treatments and the seasons never repeat together, so only R0 was followed. An "
            "established population may need more: round every= or the seasons' period to check."
        )
    for doubt in doubts:
        warn(doubt)
    parts = dose, kind, control, every, float(duration), replaces, tuple(doubts), lineage
    return CriticalDose(model, *parts)  # type: ignore[arg-type]


class _Established(NamedTuple):
    """The state that the untreated model keeps up, and how to follow it under a dose."""

    treated: Callable[[float], Model]
    cycle: time_dependence.Cycle | None
    wanted: np.ndarray
    replaces: bool
    untreated: np.ndarray

    @classmethod
    def find(
        cls,
        treated: Callable[[float], Model],
        cycle: time_dependence.Cycle | None,
        wanted: np.ndarray,
        replaces: bool,
    ) -> "_Established | None":
        """From the initial state, or failing that from far greater numbers."""
        start = np.asarray(treated(0.0).initial_state)
        seeded = np.where(wanted, np.asarray(typical_state(treated(0.0))), start)
        trials = [start * ~wanted] if replaces else [seeded, seeded * np.where(wanted, 100, 1)]
        for trial in trials:
            state = attractor_from(treated(0.0), trial, cycle)
            if state is not None and (replaces or np.any(state[wanted] > _GONE * trial[wanted])):
                return cls(treated, cycle, wanted, replaces, state)
        return None

    def under(self, dose: float, start: np.ndarray) -> np.ndarray | None:
        """The state that a dose leaves, or None if it is lost."""
        state = attractor_from(self.treated(dose), start, self.cycle)
        if state is None:
            return None
        size = state[self.wanted].sum()
        if self.replaces:
            return state if size < state[~self.wanted].sum() else None
        return state if size > _GONE * self.untreated[self.wanted].sum() else None

    def last_dose(self, least: float, highest: float) -> tuple[float, bool]:
        """The dose at which it is lost if that is above `least`, and whether it goes at once.

        A trial that fails may only have started too far away, so it is tried again from nearer.
        """
        low, state, top = 0.0, self.untreated, min(highest, 1e15)
        step = least * (1 + 1e-4) or (top / 64 if highest < math.inf else 1.0)
        growing = True
        while step > _PRECISION * low + 1e-14 * min(top, 1):
            if low >= top:
                return math.inf, False
            trial = min(low + step, top)
            if (found := self.under(trial, state)) is not None:
                low, state, step, growing = trial, found, step * (2 if growing else 1), True
            elif trial <= least * (1 + 2e-4) and trial - low <= 0.3 * least:
                return 0.0, False
            else:
                step, growing = (trial - low) / 4, False
        left = state[self.wanted].sum() / max(self.untreated[self.wanted].sum(), 1e-300)
        return low if low > least * (1 + 1e-5) else 0.0, self.replaces or bool(left > 1e-4)


def _threshold_dose(number: Callable[[float], float], highest: float) -> float:
    """The dose at which R0 falls to 1: 0 if any does it, and infinity if none does."""
    from scipy.optimize import brentq

    high = highest if highest < math.inf else 1.0
    for _ in range(_MOST_DOUBLINGS if math.isinf(highest) else 0):
        if number(high) < 1:
            break
        high *= 2
    if number(high) >= 1:
        return math.inf
    if number(low := _TRACE_OF_A_DOSE * high) <= 1:
        return 0.0
    return float(
        brentq(lambda dose: 1 / (number(dose) + 1) - 0.5, low, high, rtol=1e-10, xtol=1e-300)
    )


def _dosing(
    model: Model, name: str, every: float | None, duration: float, others: Mapping[str, float]
) -> tuple[Callable[[float], Model], float, np.ndarray]:
    """The model under each dose, the highest dose, and the elements that get it."""
    if name in others or any(callable(value) for value in others.values()):
        raise MosquitoJaxError(f"others takes a number for each control but {name}.")
    as_control(model, {name: lambda t: 0.0})
    constant = np.asarray(as_control(model, others)(0.0))
    column = controls_of(model).mask([name]).astype(float)
    highest = min(dose_ranges(model)[each][1] for each in controls_of(model).elements([name]))
    if every is None:
        return lambda dose: with_doses(model, constant + dose * column), highest, column
    spacing = float(time_dependence.checked_period(every, "every"))
    if not (isinstance(duration, (int, float, np.number)) and 0 <= duration <= spacing):
        raise MosquitoJaxError(f"duration must be from 0 to every, {spacing:g}; got {duration!r}.")
    if not duration:
        check_proportional(model, column)

    def treated(dose: float) -> Model:
        return with_doses(model, Repeating.pulses(dose * column, spacing, duration, constant))

    return treated, highest, column


@jit
def _adds(model: Model, doses: np.ndarray) -> jnp.ndarray:
    """What the doses add to each rate while the reproducing states are all but absent."""
    state = typical_state(model) * np.where(reproducing_mask(model), 1e-30, 1)
    added = model.vector_field(0.0, state, doses) - model.vector_field(0.0, state)
    return jnp.where(added > 1e-15, added, 0)


def _described(model: Model, every: float | None, duration: float) -> str:
    if every is None:
        return "at all times"
    unit = model.time_unit
    lasting = f"for {duration:g} {unit}{'' if duration == 1 else 's'}" if duration else "at once"
    return f"{lasting} every {every:g} {unit}s"
