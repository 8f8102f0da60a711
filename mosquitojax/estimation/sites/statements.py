"""From the arguments of `fit_together` to a problem for each site, all with the same unknowns."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypedDict, TypeVar

import jax
import numpy as np
import pandas as pd

from mosquitojax.core.controls import Control, ControlLike, as_control
from mosquitojax.core.doses import DoseTable
from mosquitojax.core.errors import MosquitoJaxError, check_known
from mosquitojax.core.model import Model
from mosquitojax.core.paths import with_fields
from mosquitojax.core.quantities import controls_of
from mosquitojax.core.types import DateLike
from mosquitojax.data.effort import split_effort
from mosquitojax.data.sampling import usual_step
from mosquitojax.estimation.filtering.process import check_drift, drift_noise
from mosquitojax.estimation.likelihoods import Likelihoods
from mosquitojax.estimation.problem import observations as obs
from mosquitojax.estimation.problem.freeing import Free, FreeBounds, as_bounds, under_base
from mosquitojax.estimation.problem.statement import Prepared, Statement, build_statement
from mosquitojax.estimation.sites.joint import Knots, Sites
from mosquitojax.forcings.cycles import Drifted
from mosquitojax.solvers.choices import Solver

_MOST_KNOTS, _MOST_SITES = 60, 2000
_USUAL_SPREAD = 0.3
Result = TypeVar("Result")


class SiteOptions(TypedDict, total=False):
    """The options of `fit` that `fit_together` passes on for each site."""

    observe: obs.Observe | None
    likelihood: Likelihoods
    scale: bool | float | None
    effort: obs.Effort | None
    trials: obs.Effort | None
    origin: "DateLike | None"
    solver: Solver | None


@dataclasses.dataclass(frozen=True)
class Study:
    """Everything about the sites that does not change while they are fitted.

    Attributes:
        prepared: The first site's problem.
        typical: A statement with the user's own `free` and no drift, which names the results.
        reported: For each of `names`, its place in a site's point.
        first_treatments: The time at which each site's began; infinite if it had none.
        no_treatment: A control of nothing, in the shape of the others.
    """

    labels: list[Hashable]
    statements: list[Statement]
    prepared: Prepared
    sites: Sites
    typical: Statement
    names: list[str]
    reported: np.ndarray
    drift: str | None
    first_treatments: list[float]
    no_treatment: Control | None

    def plain(self, model: Model, values: np.ndarray) -> Model:
        """A site's model with these values, and without the drift."""
        model = self.sites.unknowns.put(model, values)
        return (
            model
            if self.drift is None
            else with_fields(model, {self.drift: model[self.drift].base})
        )


def study_of(
    model: Model | Mapping[Any, Model],
    sites: pd.DataFrame | Mapping[Any, obs.DataLike],
    free: Free,
    varying: Sequence[str],
    control: Mapping[Any, ControlLike | None] | None,
    drift: str | None,
    options: Mapping[str, Any],
) -> Study:
    """Check the arguments, and lay each site out."""
    if unknown := options.keys() - SiteOptions.__annotations__.keys():
        raise MosquitoJaxError(f"fit_together has no option {min(unknown)!r}.")
    data, options = _by_site(sites, options)
    labels, varying = list(data), [varying] if isinstance(varying, str) else list(varying)
    if not isinstance(control, Mapping | None):
        raise MosquitoJaxError('control gives each treated site its own: {"north": treatments}.')
    check_known("site", control or (), labels)  # type: ignore[arg-type]
    if isinstance(model, Mapping) and (absent := [label for label in labels if label not in model]):
        raise MosquitoJaxError(f"There is no model for the site {absent[0]!r}.")
    wanted = as_bounds(free)
    wanted |= {name: None for name in varying if not any(_within(name, path) for path in wanted)}
    if all(isinstance(each.index, pd.DatetimeIndex) for each in data.values()):
        options["origin"] = options.get("origin") or min(each.index.min() for each in data.values())

    def stated(label: Hashable) -> Statement:
        own = {n: _of_site(options[n], label, labels) for n in ("effort", "trials") if n in options}
        member = model[label] if isinstance(model, Mapping) else model
        return build_statement(member, data[label], **dict(options, **own), free=wanted)

    plain = [_named(label, stated, label) for label in labels]
    times = np.unique(
        np.concatenate([obs.times_of(s.data.index, s.origin, s.model.time_unit) for s in plain])
    )
    controls = [
        _named(label, as_control, s.model, (control or {}).get(label), s.origin, times[-1])
        for label, s in zip(labels, plain, strict=True)
    ]
    controls = [each and each.padded() for each in controls]
    nothing = _nothing_like(
        next((each for each in controls if each is not None), None), plain[0].model
    )
    statements = [
        with_fields(s, {"control": c or nothing}) for s, c in zip(plain, controls, strict=True)
    ]
    if drift is not None:
        statements = [_with_drift(each, drift, times, wanted) for each in statements]
    prepared = [
        _named(label, s.prepare, False) for label, s in zip(labels, statements, strict=True)
    ]
    if len({tuple(each.names) for each in prepared}) > 1:
        raise MosquitoJaxError("Every site needs the same series, and a model of the same shape.")
    names = [name.replace(f"{drift}.base", str(drift), 1) for name in prepared[0].names]
    in_drift = np.array([name.startswith(f"{drift}.logs") for name in names])
    knots = None
    if drift is not None:
        spacing = float(np.diff(statements[0].model[drift].times)[0])
        knots = Knots(
            np.flatnonzero(in_drift),
            spacing,
            *drift_noise(plain[0].model, spacing, times[-1]).values(),
        )
    return Study(
        labels,
        statements,
        prepared[0],
        _joint(prepared, names, varying, knots),
        plain[0],
        [name for name, hidden in zip(names, in_drift, strict=True) if not hidden],
        np.flatnonzero(~in_drift),
        drift,
        [_first_treatment(each, times) for each in controls],
        nothing,
    )


def _by_site(
    sites: pd.DataFrame | Mapping[Any, obs.DataLike], options: Mapping[str, Any]
) -> tuple[dict[Hashable, obs.Data], dict[str, Any]]:
    options = dict(options)
    if isinstance(sites, pd.DataFrame):
        sites, effort = split_effort(sites)
        options |= {} if effort is None else {"effort": effort}
    if not isinstance(sites, pd.DataFrame | Mapping) or not 2 <= len(sites.keys()) <= _MOST_SITES:
        raise MosquitoJaxError(
            f"fit_together needs 2 to {_MOST_SITES:,} sites: a table with a column for each, or a "
            "dict of their data. For one, use mj.fit."
        )
    data = {label: _named(label, obs.as_data, own) for label, own in sites.items()}
    if len({isinstance(each.index, pd.DatetimeIndex) for each in data.values()}) > 1:
        raise MosquitoJaxError("Some sites are dated and some are not. Give all the same kind.")
    return {label: d.rename(None) if d.ndim == 1 else d for label, d in data.items()}, options


def _named(label: Hashable, step: Callable[..., Result], *arguments: object) -> Result:
    try:
        return step(*arguments)
    except MosquitoJaxError as error:
        raise MosquitoJaxError(f"At the site {label!r}: {error}") from None


def _of_site(given: object, label: Hashable, labels: Sequence[Hashable]) -> object:
    if isinstance(given, pd.DataFrame | Mapping) and set(given.keys()) & set(labels):
        if label not in given:
            raise MosquitoJaxError("It has no column in effort or trials.")
        return given[label]
    return given


def _within(name: str, path: str) -> bool:
    return name == path or name.startswith((f"{path}.", f"{path}["))


def _nothing_like(control: Control | None, model: Model) -> Control | None:
    """No treatment, in a shape that shares the treated sites' program if it can."""
    if not isinstance(control, DoseTable):
        return None
    amounts = None if control.amounts is None else 0 * control.amounts
    return DoseTable(
        control.times, 0 * control.rates, control.instants, amounts, controls_of(model).names
    )


def _first_treatment(control: Control | None, times: np.ndarray) -> float:
    if control is None:
        return math.inf
    if isinstance(control, DoseTable):
        begun = control.times[control.rates[1:].any(axis=1)]
        instants = [] if control.amounts is None else control.instants[control.amounts.any(axis=1)]  # type: ignore[index]
        return float(np.min([math.inf, *begun, *instants]))
    return float(np.min(times[np.asarray(jax.vmap(control)(times)).any(axis=1)], initial=math.inf))


def _with_drift(
    statement: Statement, drift: str, times: np.ndarray, free: Mapping[str, FreeBounds]
) -> Statement:
    model = statement.model
    check_drift(model, drift)
    end = times[-1] + usual_step(times)
    count = int(np.clip(round(end / usual_step(times)) + 1, 2, _MOST_KNOTS))
    rate = Drifted(
        vars(model)[drift],
        np.zeros(count),
        np.linspace(0, end, count),
        model.declaration(drift).range,
    )
    inner = {under_base(path, drift): bounds for path, bounds in free.items()} | {
        f"{drift}.logs": (-10, 10)
    }
    return with_fields(statement, {"model": with_fields(model, {drift: rate}), "free": inner})


def _joint(
    prepared: Sequence[Prepared], names: list[str], varying: Sequence[str], knots: Knots | None
) -> Sites:
    unknowns, start = prepared[0].problem.unknowns, prepared[0].start
    names = ["" if knots and place in knots.places else name for place, name in enumerate(names)]
    check_known(
        "free parameter", [v for v in varying if not any(_within(n, v) for n in names)], names
    )
    places = np.array([i for i, n in enumerate(names) if any(_within(n, v) for v in varying)], int)
    plain = ~(unknowns.logarithmic | unknowns.logistic | unknowns.circular)
    relative = plain & (unknowns.low >= 0)
    low, high = unknowns.search_box(start)
    spreads = np.where(plain & ~relative, (high - low) / 10, _USUAL_SPREAD)[places]
    drifts = [] if knots is None else [np.exp(each.centre) for each in (knots.size, knots.memory)]
    return Sites(
        [each.problem for each in prepared],
        places,
        np.asarray(relative)[places],
        knots,
        np.append(spreads, drifts),
    )
