"""`mj.fit_together`."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import special

from mosquitojax.core.controls import ControlLike
from mosquitojax.core.dates import dates_at
from mosquitojax.core.errors import warn, whole_number
from mosquitojax.core.model import Model
from mosquitojax.core.paths import split, with_fields
from mosquitojax.estimation.findings.doses import acting_with_doses
from mosquitojax.estimation.fitting import failure_of
from mosquitojax.estimation.problem.expansion import Expander, positive_part
from mosquitojax.estimation.problem.freeing import Free
from mosquitojax.estimation.problem.observations import DataLike
from mosquitojax.estimation.search.batches import STEPS
from mosquitojax.estimation.search.fisher_scoring import Run, Task, descend
from mosquitojax.estimation.search.starts import random_points
from mosquitojax.estimation.sites.joint import Sites
from mosquitojax.estimation.sites.result import FEWEST_TO_COMPARE, JointFit, freedom_of
from mosquitojax.estimation.sites.statements import SiteOptions, Study, study_of
from mosquitojax.runtime.blas import one_blas_thread
from mosquitojax.runtime.progress import progress_bar

_MOST_ROUNDS, _SETTLED = 8, 0.1
_GAP_OF_AN_OPTIMUM = 0.02


def fit_together(
    model: Model | Mapping[Any, Model],
    sites: pd.DataFrame | Mapping[Any, DataLike],
    *,
    free: Free,
    varying: Sequence[str] = (),
    control: Mapping[Any, ControlLike | None] | None = None,
    drift: str | None = None,
    starts: int = 1,
    seed: int = 0,
    iterations: int | None = None,
    progress: bool = True,
    **options: Unpack[SiteOptions],
) -> JointFit:
    """Fit one model to several sites, which share some parameters and differ in others.

    Intervals are the larger of the model's own and a jackknife over the sites. So an effect must
    stand out from how sites differ anyway, and not only from how counts scatter.

    Args:
        model: One model, or a dict with one for each site.
        sites: A table with a column for each site, such as `read_traps` gives with `by`; or a dict
            with any data of `fit` for each. Time 0 is the same at all.
        free: As for `fit`. Each is shared, unless it is `varying`.
        varying: Free parameters, or "scale", of which each site has a value of its own. Those are
            drawn towards a typical one, by as much as the sites turn out to be alike.
        control: By site, what was applied there. A site that is left out had nothing.
        drift: A parameter that wanders at all the sites together, as under the same weather.
        starts: How many starts.
        options: The other options of `fit` that say what is observed. `effort` and `trials` may be
            tables with a column for each site, or dicts by site.
    """
    study = study_of(model, sites, free, varying, control, drift, options)
    steps = STEPS if iterations is None else whole_number("iterations", iterations)
    joint, first = study.sites, study.prepared.start
    points = [
        first,
        *random_points(joint.unknowns, first, whole_number("starts", starts) - 1, seed),
    ]
    with (
        np.errstate(all="ignore"),
        one_blas_thread(),
        progress_bar("Fitting", len(points) + _MOST_ROUNDS, progress) as advance,
    ):
        runs = []
        for point in points:
            runs.append(_descend(joint, _calibrated(joint, point), steps))
            advance(1)
        run = min(runs, key=lambda run: run.end.cost)
        if not np.isfinite(run.end.cost):
            raise failure_of(study.statements[0], runs)
        for _ in range(_MOST_ROUNDS):
            bounds = _bounds(joint)
            change = joint.learn_spreads(
                run.end, (run.end.point <= bounds[0]) | (run.end.point >= bounds[1])
            )
            run = _descend(joint, run.end.point, steps) if change else run
            advance(1)
            if change < _SETTLED:
                break
        result = _result(study, run)
    for doubt in result.warnings:
        warn(doubt)
    return result


def _bounds(joint: Sites) -> tuple[np.ndarray, np.ndarray]:
    endless = np.full(joint.offsets, np.inf)
    return np.append(joint.unknowns.lower, -endless), np.append(joint.unknowns.upper, endless)


def _descend(joint: Sites, point: np.ndarray, steps: int) -> Run:
    return descend(joint, Task(point, *_bounds(joint), steps, False))


def _calibrated(joint: Sites, point: np.ndarray) -> np.ndarray:
    """A joint point with no offsets and no drift, and with scales that suit the typical site."""
    point = point.copy()
    if joint.knots is not None:
        point[joint.knots.places] = 0
    if joint.unknowns.scaled:
        point = np.median(
            [each.predict(point, calibrate=True)[0] for each in joint.expanders], axis=0
        )
    return np.pad(point, (0, joint.offsets))


def _result(study: Study, run: Run) -> JointFit:
    joint, point, names = study.sites, run.end.point, study.names
    unknowns, count = joint.unknowns, len(study.statements)
    size = np.sqrt(np.diag(run.end.information)) + 1e-150
    scaled = run.end.information / np.outer(size, size) + 1e-12 * np.eye(len(point))
    covariance = np.linalg.inv(scaled) / np.outer(size, size)
    between = np.zeros((joint.shared, joint.shared))
    if count >= FEWEST_TO_COMPARE:
        between = np.cov(joint.without_each(point).T, ddof=0).reshape(between.shape) * (count - 1)
    own = joint.each(point)
    curves, compared = _curves_and_effect(study, point)
    effect = None
    if compared is not None:
        log_ratio, gradient = compared
        variance = max(
            gradient @ covariance @ gradient,
            gradient[: joint.shared] @ between @ gradient[: joint.shared],
        )
        reach = special.stdtrit(min(freedom_of(count), 1e9), 0.975) * math.sqrt(variance)
        effect = tuple((-np.expm1(log_ratio + np.array([0, reach, -reach]))).tolist())
    kept = np.ix_(study.reported, study.reported)
    model_based = covariance[kept]
    wider = model_based + positive_part(between[kept] - model_based, np.sqrt(np.diag(model_based)))
    shared = point[: joint.shared]
    values, slopes = (
        unknowns.reported(shared)[study.reported],
        unknowns.slopes(shared)[study.reported],
    )
    by_site = np.array([unknowns.values(each.point) for each in own])
    models = [study.plain(s.model, row) for s, row in zip(study.statements, by_site, strict=True)]
    labels = [str(study.prepared.names[place]).replace(".base", "", 1) for place in joint.varying]
    converged, doubts = bool(run.gap < _GAP_OF_AN_OPTIMUM), []
    if effect is not None and (assumed := _assumed(study, effect)):
        effect = None
        doubts.append(assumed)
    if not converged:
        doubts.append("The fit did not converge. Try more starts or iterations, or priors.")
    if count < FEWEST_TO_COMPARE:
        doubts.append(
            f"With {count} sites the variation between sites cannot be judged, so the intervals "
            "rest on the counts alone. Any other difference between them may pass for an effect."
        )
    return JointFit(
        statement=with_fields(
            study.typical,
            {"model": study.plain(study.statements[0].model, unknowns.reported(shared))},
        ),
        params=dict(zip(names, values.tolist(), strict=True)),
        information=np.linalg.inv(wider) / np.outer(slopes, slopes),
        from_priors=unknowns.pull(shared)[2][study.reported] / slopes**2,
        sites=pd.DataFrame(by_site[:, joint.varying], pd.Index(study.labels, name="site"), labels),
        spreads=dict(
            zip([*labels, "drift_size", "drift_memory"], joint.spreads.tolist(), strict=False)
        ),
        models=dict(zip(study.labels, models, strict=True)),
        curves=curves,
        drift=_drift(study, shared),
        fall_limits=effect,
        log_likelihood=sum(
            float(
                p.likelihood.log_likelihood(
                    p.observations.values, e.mean, unknowns.nuisance(e.point)[1]
                )
            )
            for p, e in zip(joint.problems, own, strict=True)
        ),
        converged=converged,
        warnings=tuple(doubts),
    )


def _assumed(study: Study, effect: Sequence[float]) -> str:
    """A warning if the effect follows from the model as given, whatever the data say."""
    model = study.statements[0].model
    model = model.anchored(study.typical.origin).at(0.0)
    acting = acting_with_doses(model, 0.0, np.asarray(model.initial_state))
    fitted = {split(name)[0] for name in study.names}
    all_held = bool(acting) and fitted.isdisjoint(acting)
    is_certain = effect[2] - effect[1] < 1e-6 * abs(effect[0])
    if not (all_held or is_certain):
        return ""
    return (
        "What a dose does was not fitted, so these data say nothing of the treatments' effect. "
        f"Put {' or '.join(acting) or 'a parameter for it'} in free=."
    )


def _curves_and_effect(
    study: Study, point: np.ndarray
) -> tuple[dict[Hashable, pd.DataFrame], tuple[float, np.ndarray] | None]:
    """Each site's curves; and the log of treated over untreated, with its gradient."""
    joint, curves = study.sites, {}
    totals, slopes = np.zeros(2), np.zeros((2, len(point)))
    for site, (problem, began) in enumerate(
        zip(joint.problems, study.first_treatments, strict=True)
    ):
        own, laid = joint.site_point(point, site), problem.observations
        runs = [joint.expanders[site].predict(own)[1:3]] * 2
        if math.isfinite(began):
            idle = with_fields(joint.expanders[site].problem, {"control": study.no_treatment})
            runs[1] = Expander(idle).predict(own)[1:3]
        since = (laid.grid[laid.rows] >= began) & ~np.isnan(laid.values[:, 0])
        for which, (mean, jacobian) in enumerate(runs):
            totals[which] += mean[since, 0].sum()
            slopes[which, joint.places(site)] += jacobian[since, 0].sum(axis=0) @ joint.chain(
                point, site
            )
        columns = {"observed": laid.values, "fitted": runs[0][0], "untreated": runs[1][0]}
        table = {name: values[:, 0] / laid.effort[:, 0] for name, values in columns.items()}
        curves[study.labels[site]] = pd.DataFrame(table, study.statements[site].data.index)
    if not totals.all():
        return curves, None
    return curves, (math.log(totals[0] / totals[1]), slopes[0] / totals[0] - slopes[1] / totals[1])


def _drift(study: Study, shared: np.ndarray) -> pd.Series | None:
    if (knots := study.sites.knots) is None:
        return None
    times, origin = knots.spacing * np.arange(len(knots.places)), study.typical.origin
    index = (
        pd.Index(times, name="time")
        if origin is None
        else dates_at(times, origin, study.typical.model.time_unit)
    )
    return pd.Series(np.exp(shared[knots.places]), index, name=study.drift)
