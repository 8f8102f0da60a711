"""From the observations of a fit to the problem of a filter."""

import math
from collections.abc import Hashable, Mapping, Sequence

import equinox as eqx
import numpy as np
import pandas as pd

from mosquitojax.core.controls import Control
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import element_name
from mosquitojax.core.types import Bounds, Scalar
from mosquitojax.data.sampling import usual_step
from mosquitojax.estimation.filtering import process
from mosquitojax.estimation.filtering.kalman import Rows
from mosquitojax.estimation.filtering.reports import Counts, LogReadings, Readings, Reports, Shares
from mosquitojax.estimation.likelihoods import SHARES, LikelihoodName
from mosquitojax.estimation.priors import LinkedNormal
from mosquitojax.estimation.problem.filtered import FilterProblem
from mosquitojax.estimation.problem.observations import Observations
from mosquitojax.estimation.problem.unknowns import Unknowns
from mosquitojax.solvers.choices import Solver

_LONGEST_ROW, _MOST_ROWS = 1.3, 200_000  # The first is in usual steps.
_NO_DISPERSION = 1e-4  # The noise of Poisson and binomial counts.


class Drift(eqx.Module):
    """What wanders in a fit.

    Attributes:
        rate: The parameter that a slow random factor multiplies.
        outbreaks: Whether the infected also get shocks and imports and the share reported drifts,
            from a start that is not known, as in a forecast.
        steps: The `StateSpace.step_counts` that the estimates called for, once they are known.
        start: The settings of an unknown start, once they are known.
    """

    rate: str
    outbreaks: bool = False
    steps: tuple[int, int] | None = None
    start: Mapping[str, Scalar] | None = None


def rows_of(
    observations: Observations, marks: np.ndarray | None = None
) -> tuple[Rows, np.ndarray, float]:
    """The filter's rows from time 0, the row that reads each value, and the usual step.

    Long gaps get blank rows, and so do any `marks`. A repeated time gets a row of no length.
    """
    grid, intervals = observations.grid.round(9), observations.intervals
    read = np.column_stack([grid[observations.rows if i is None else i[1]] for i in intervals])
    begun = [np.zeros(0) if interval is None else grid[interval[0]] for interval in intervals]
    step, known = (
        usual_step(np.unique(read)),
        np.unique(np.append(0, [*read.flat, *np.concatenate(begun)])),
    )
    known = known if marks is None else np.union1d(known, marks.round(9))
    parts = np.ceil(np.diff(known) / (_LONGEST_ROW * step))
    parts = np.where(parts > 1, np.maximum(parts, np.rint(np.diff(known) / step)), 1).astype(int)
    if parts.sum() > _MOST_ROWS:
        raise MosquitoJaxError(f"The data span more than {_MOST_ROWS:,} of their usual steps.")
    reached = np.append(0, parts.cumsum())
    times = np.interp(np.arange(reached[-1] + 1), reached, known)
    places = np.searchsorted(times, read)
    repeats = np.column_stack([pd.Series(each).groupby(each).cumcount() for each in places.T])
    copies = np.ones(len(times), int)
    np.maximum.at(copies, places, repeats + 1)
    ends, places = times.repeat(copies), (copies.cumsum() - copies)[places] + repeats
    starts, columns = np.append(0, ends[:-1]), np.arange(read.shape[1])
    values, effort = np.full((len(ends), len(columns)), np.nan), np.ones((len(ends), len(columns)))
    effort[places, columns] = np.where(observations.effort > 0, observations.effort, 1)
    values[places, columns] = observations.values / effort[places, columns]
    kept = np.column_stack([~(np.isin(starts, b) & (ends > starts)) * (len(b) > 0) for b in begun])
    carries = (kept & ~np.isnan(values)).any()
    return Rows(starts, ends, values, effort, kept.astype(float) if carries else None), places, step


def noise_priors(
    model: Model, drift: Drift, observations: Observations, kinds: Sequence[LikelihoodName]
) -> dict[str, LinkedNormal]:
    """The unknowns that a filter adds to a fit, with their usual priors."""
    rows, _, step = rows_of(observations)
    found = process.drift_noise(model, step, rows.ends[-1])
    for series, kind in enumerate(kinds):
        if kind in ("gaussian", "least_squares", "log_normal"):
            name = "noise" if len(kinds) == 1 else f"noise[{series}]"
            found[name] = LinkedNormal.around(0.2, 3.0)
    if drift.outbreaks:
        found |= process.outbreak_noise(model, step)
        usual = np.exp(np.nanmean(np.log1p(rows.values[:, 0])))
        found["imports"] = LinkedNormal.around(0.01 * usual, 1.5)
    return found


def filter_problem(
    model: Model,
    drift: Drift,
    observations: Observations,
    kinds: Sequence[LikelihoodName],
    unknowns: Unknowns,
    names: Sequence[Hashable],
    control: Control | None,
    solver: Solver | None,
) -> FilterProblem:
    """The problem of a fit with drift."""
    process.check_drift(model, drift.rate)
    if not all(isinstance(what, str) for what in observations.observe):
        raise MosquitoJaxError(
            "A fit with drift observes states and outputs, by name. To observe a function of the "
            "states, add it to the model with @mj.output."
        )
    rows, _, step = rows_of(observations)
    observe = [str(element_name(model, what)) for what in observations.observe]
    reports = [_reports(kind, values) for kind, values in zip(kinds, rows.values.T, strict=True)]
    span = 0.0, float(rows.ends[-1])
    options = {"span": span, "longest": _LONGEST_ROW * step, "control": control, "solver": solver}
    space, unfollowed = process.state_space(
        model,
        drift.rate,
        observe,
        reports,
        step,
        learnt=ranges_of(unknowns, names, model),
        imports=drift.outbreaks,
        steps=drift.steps,
        **options,  # type: ignore[arg-type]
    )
    if unfollowed:
        raise MosquitoJaxError(unfollowed_jumps(unfollowed))
    space = space.with_settings({"report_noise": np.full(len(kinds), _NO_DISPERSION)})
    if drift.outbreaks:
        # Those who are immune are many, and half as many again could be more than everyone.
        start = drift.start or {
            **process.with_unknown_start(space, rows)[0].settings,
            "start_spread": 0.05,
        }
        space = space.with_settings({name: start[name] for name in START})
    return FilterProblem(space, rows, unknowns, span)


START = ("start_spread", "first_shock", "first_signal", "first_scale")


def ranges_of(unknowns: Unknowns, names: Sequence[Hashable], model: Model) -> Mapping[str, Bounds]:
    """Where the model's free numbers are likely to go."""
    own = [str(name) for name in names[: unknowns.in_model]]
    values = np.append([model[name] for name in own], np.ones(len(names) - len(own)))
    start = np.nan_to_num(np.clip(unknowns.point(values), unknowns.lower, unknowns.upper))
    low, high = (unknowns.values(end).tolist() for end in unknowns.search_box(start))
    return {
        name: (low[i], high[i]) for i, name in enumerate(own) if math.isfinite(high[i] - low[i])
    }


def unfollowed_jumps(paths: Sequence[str]) -> str:
    """What to say of parameters that move jumps in a way that the steps cannot follow."""
    names = ", ".join(path.replace(".base", "", 1) for path in paths)
    return (
        f"The times at which the rates jump depend on {names}, in a way that the filter cannot "
        "learn. Give free= without that, or write each switch as a smooth one, such as "
        "jax.nn.sigmoid((t - self.day) / width)."
    )


def _reports(kind: LikelihoodName, values: np.ndarray) -> Reports:
    if kind in SHARES:
        return Shares()
    if kind in ("gaussian", "least_squares"):
        return Readings.of(values[~np.isnan(values)])
    return (LogReadings if kind == "log_normal" else Counts)(np.ones(()))
