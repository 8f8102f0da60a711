"""Setting a model up as a random process: what is noisy in it, and the priors of that noise.

The priors of `outbreak_noise` were chosen on held-out years of five dengue series. Most are wide.
That of the reporting drift is not: a few years of data cannot show how far the level moves in ten,
and a fit that has learnt that it never moves is far too sure of itself.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import equinox as eqx
import numpy as np

from mosquitojax.core.controls import INSTANT, Control
from mosquitojax.core.errors import MosquitoJaxError, unknown_name
from mosquitojax.core.layout import whole_name
from mosquitojax.core.model import DAYS_PER_UNIT, Model
from mosquitojax.core.paths import with_fields
from mosquitojax.core.quantities import is_accumulated, states_of
from mosquitojax.core.types import Bounds, Scalar
from mosquitojax.estimation.filtering.jumps import find_jumps
from mosquitojax.estimation.filtering.kalman import Rows, run_filter
from mosquitojax.estimation.filtering.reports import Counts, Reports
from mosquitojax.estimation.filtering.state_space import QUIET, StateSpace
from mosquitojax.estimation.filtering.steps import with_first_steps
from mosquitojax.estimation.priors import LinkedNormal
from mosquitojax.solvers import RK4, Fixed
from mosquitojax.solvers.choices import Solver, as_choice

_MOST_STATES = 60


def check_drift(model: Model, drift: str) -> None:
    """Raise unless `drift` names a parameter that a factor can act on."""
    if not isinstance(drift, str) or drift not in model.declarations():
        raise unknown_name("parameter", drift, model.declarations())
    if not callable(vars(model)[drift]) and not np.any(vars(model)[drift]):
        raise MosquitoJaxError(f"{drift} is 0, and drift multiplies it. Give it a value.")


def gaining_states(model: Model) -> list[str]:
    """The states that have new terms, element by element, in the model's order."""
    new = eqx.filter_eval_shape(model.evaluate, type(model).new_terms, 0.0, model.initial_state)
    return states_of(model).elements(new)


def drift_noise(model: Model, step: float, span: float = math.inf) -> dict[str, LinkedNormal]:
    """The priors of a drift, for reports that are `step` apart."""
    year = 365.25 / DAYS_PER_UNIT[model.time_unit]
    memory = LinkedNormal.around(max(min(year, span) / 5, 2 * step), 1.0)
    return {"drift_size": LinkedNormal.around(0.2, 1.0), "drift_memory": memory}


def outbreak_noise(model: Model, step: float) -> dict[str, LinkedNormal]:
    """The priors of shocks to the states, and for amounts of a drift in the share reported."""
    found = {"shock_size": LinkedNormal.around(0.05, 1.0)}
    if model.non_negative:
        memory = max(0.75 * 365.25 / DAYS_PER_UNIT[model.time_unit], 10 * step)
        found["few_shock_size"] = LinkedNormal.around(0.3, 1.0)
        found["reporting_drift_size"] = LinkedNormal.around(0.75, 0.25)
        found["reporting_memory"] = LinkedNormal.around(memory, 0.6)
    return found


def state_space(
    model: Model,
    drift: str,
    observe: Sequence[str],
    reports: Sequence[Reports],
    step: float,
    *,
    span: Bounds,
    longest: float,
    control: Control | None,
    learnt: Mapping[str, Bounds],
    solver: Solver | None,
    imports: bool = False,
    steps: tuple[int, int] | None = None,
) -> tuple[StateSpace, list[str]]:
    """The model with no noise as yet, and the `learnt` paths that move jumps beyond following.

    Args:
        step, longest: The usual and the longest time from one row to the next.
        span: All the times that it will be run over.
        steps: The step counts, if they are known. A jump in the span may call for more parts.
    """
    states, choice = states_of(model), as_choice(solver or RK4(step=step))
    if not isinstance(choice, Fixed):
        raise MosquitoJaxError("The filter needs a fixed step, as in solver=mj.solvers.RK4(0.5).")
    if model.array_states and len(states) > _MOST_STATES:
        raise MosquitoJaxError(
            f"A forecast, or a fit with drift, takes at most {_MOST_STATES} states, and "
            f"{type(model).__name__} has {len(states):,}. Give each place a model of its own."
        )
    shocked = states.mask(model.reproducing or observe)
    gaining = gaining_states(model) if imports and model.non_negative else []
    sizes = np.asarray(model.initial_state)
    if not model.non_negative:
        sizes = np.maximum(np.abs(sizes), getattr(reports[0], "unit", 1.0))
    elif not sizes[shocked].any():
        sizes = sizes + shocked  # An outbreak cannot be scaled up from nobody.
    control = control and control.padded().as_pulses(10 * INSTANT * max(map(abs, span)))
    jumps, unfollowed = find_jumps(model, control, _flows(model, observe), learnt, span, longest)
    ones = np.ones(len(reports))
    space = StateSpace(
        model=model,
        settings={},
        reports=tuple(reports),
        step=np.asarray(step, float),
        sizes=sizes,
        shocked=(shocked if shocked.any() else ~shocked).astype(float),
        entry=states.mask(gaining[:1]).astype(float) if gaining else None,
        method=choice.method,
        observe=tuple(observe),
        drift=drift,
        substeps=math.ceil(step / float(choice.step_size) - 1e-6),
        control=control,
        jumps=jumps,
    ).with_settings(
        QUIET | {"scale": ones, "report_noise": ones} | ({"imports": 0} if gaining else {})
    )
    if solver is None and (steps is None or jumps is not None):
        space = with_first_steps(space, span)
    if steps is not None:
        space = space.with_steps(steps[0], max(steps[1], space.step_counts()[1]))
    return space, unfollowed


def with_jumps_over(space: StateSpace, span: Bounds, longest: float) -> StateSpace:
    """The space with the jumps of a longer span, at the values that its model has now."""
    jumps = find_jumps(
        space.model, space.control, _flows(space.model, space.observe), {}, span, longest
    )[0]
    return with_fields(space, {"jumps": jumps}).with_steps(*space.step_counts())


def _flows(model: Model, observe: Sequence[str]) -> list[Callable[..., Scalar]]:
    return [model.outputs()[whole_name(name)] for name in observe if is_accumulated(model, name)]


def with_unknown_start(space: StateSpace, rows: Rows) -> tuple[StateSpace, float, float]:
    """The space with a vague start that suits the first reports; a usual report; and its scale."""
    space = space.with_settings({"start_spread": 0.5, "first_shock": 2.0})
    reports, seen = space.reports[0], rows.values[~np.isnan(rows.values[:, 0]), 0]
    if not isinstance(reports, Counts):
        return space, 1.0, 1.0
    ahead = np.minimum(rows.starts[0] + space.step * np.arange(5), rows.ends[-1])
    blank = np.full((4, len(space.reports)), np.nan)
    trial = Rows(
        ahead[:-1],
        ahead[1:],
        blank,
        np.ones(blank.shape),
        rows.kept if rows.kept is None else np.zeros(blank.shape),
    )
    signals = run_filter(space.with_settings({"first_scale": 1}), trial).mean[:, space.count + 2]
    own = float(reports.expected(signals.max()))
    if not 1e-20 * reports.unit < own < np.inf:
        raise MosquitoJaxError(
            f"From its initial state the model gives no {space.observe[0]}, or is undefined. "
            "Check it with mj.simulate, and start it with some."
        )
    first, usual = seen[:4].mean() + reports.unit / 2, np.exp(np.log(seen + reports.unit).mean())
    start = {"first_scale": first / own, "first_signal": math.log(first / reports.unit)}
    return space.with_settings(start), float(usual), float(usual / own)
