"""What a plan does to the quantity that a fit's data count, in the data's own units."""

import warnings

import equinox as eqx
import numpy as np
import pandas as pd

from mosquitojax.control.calendars.start import Timing
from mosquitojax.control.costs import LinearCost, as_term
from mosquitojax.control.onward import run_on, state_at
from mosquitojax.core import paths
from mosquitojax.core.controls import Control
from mosquitojax.core.errors import MosquitoJaxError, MosquitoJaxWarning
from mosquitojax.core.lineage import Scenarios
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import is_accumulated
from mosquitojax.estimation.findings.doses import acting_with_doses
from mosquitojax.solvers import Adaptive

_SCENARIOS = 100
_SOLVER = Adaptive(rtol=1e-6, max_steps=200_000)


class PlanEffect(eqx.Module):
    """A plan in the data's units.

    Attributes:
        table: The rows "no control", "plan" and "averted", with the fit's `estimate` and the
            `lower` and `upper` ends of 95% of its draws. Each is a total over the plan for what
            accumulates, such as cases, and otherwise a mean.
        assumed: The parameters that set what the doses do, and were not fitted.
    """

    table: pd.DataFrame
    assumed: tuple[str, ...]


def effect_of(
    subject: object, timing: Timing, control: Control, span: np.ndarray, seed: int
) -> PlanEffect | None:
    """None unless the plan comes from a fit of one named quantity."""
    model, lineage = timing.model, timing.lineage
    if (
        lineage.observe is None
        or not hasattr(subject, "scenarios")
        or not hasattr(control, "tracks")
    ):
        return None
    term = as_term(model, LinearCost({lineage.observe: 1.0}), "cost")
    length = 1.0 if is_accumulated(model, lineage.observe) else span[1] - span[0]
    tracks = tuple(paths.with_fields(t, {"doses": 0 * t.doses}) for t in control.tracks)
    controls = paths.with_fields(control, {"tracks": tracks}), control

    def outcome(member: Model, scale: float, last_state: np.ndarray | None) -> np.ndarray:
        try:
            state = state_at(member, lineage, timing.start, last_state)
        except MosquitoJaxError:
            return np.full(3, np.nan)
        runs = [run_on(member, state, each, term, span, _SOLVER) for each in controls]
        idle, treated = (np.nan if status else float(total) for _, total, status in runs)
        return np.array([idle, treated, idle - treated]) * scale / length

    ends = np.full((2, 3), np.nan)
    if (drawn := _scenarios(subject, seed)) is not None:
        states = [None] * _SCENARIOS if drawn.states is None else drawn.states
        members = (_with_values(model, row) for _, row in drawn.values.iterrows())
        found = np.array(list(map(outcome, members, drawn.scales, states)))
        if (solved := np.isfinite(found).all(axis=1)).mean() > 0.95:
            ends = np.quantile(found[solved], [0.025, 0.975], axis=0)
    columns = {"estimate": outcome(model, lineage.scale, None), "lower": ends[0], "upper": ends[1]}
    table = pd.DataFrame(columns, ["no control", "plan", "averted"])
    used = np.array([np.any(track.doses) for track in control.tracks])
    acting = acting_with_doses(model, span[0], state_at(model, lineage, timing.start), used)
    fitted = {paths.split(path)[0] for path in lineage.fitted}
    return PlanEffect(table, tuple(name for name in acting if name not in fitted))


def _scenarios(subject: object, seed: int) -> Scenarios | None:
    try:
        # The fit's own doubts reach the plan through its lineage.
        with warnings.catch_warnings(action="ignore", category=MosquitoJaxWarning):
            return subject.scenarios(_SCENARIOS, seed)  # type: ignore[attr-defined]
    except MosquitoJaxError:
        return None


def _with_values(model: Model, values: pd.Series) -> Model:
    for path, value in values.items():
        model = paths.put(model, paths.numbered(model, str(path)), value, list(values.index))
    return model
