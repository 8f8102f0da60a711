"""`mj.fit_each`: one fit for each column of a table, in one batch."""

import dataclasses
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError, unknown_name, warn
from mosquitojax.core.model import Model
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.estimation.fitting import (
    FitOptions,
    build_fit,
    build_search,
    jobs_of,
    split_options,
)
from mosquitojax.estimation.problem.observations import Effort, data_and_effort
from mosquitojax.estimation.problem.statement import build_statement
from mosquitojax.estimation.result import Fit
from mosquitojax.estimation.search.methods import run_starts
from mosquitojax.estimation.search.starts import Starts
from mosquitojax.estimation.uncertainty.wald import listed

_STARTS_AT_ONCE = 2048


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fits(Summarised):
    """A `Fit` by column name: `fits["north"]`.

    Attributes:
        fits: Each column's fit, or None where there is none.
        failures: Why, for each column without a fit.
    """

    fits: dict[Hashable, Fit | None]
    failures: dict[Hashable, str]

    def __getitem__(self, name: Hashable) -> Fit:
        if name not in self.fits:
            raise unknown_name("column", name, map(str, self.fits))
        if (found := self.fits[name]) is None:
            raise MosquitoJaxError(f"{name!r} has no fit. {self.failures[name]}")
        return found

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    def to_frame(self) -> pd.DataFrame:
        """A row for each column: estimates, R², log-likelihood and status. A failure has NaN."""
        rows: list[dict[str, Any]] = []
        for name, fit in self.fits.items():
            if fit is None:
                rows.append({"status": self.failures[name]})
                continue
            status = "converged" if fit.converged else "not converged"
            measures = {"r_squared": fit.r_squared, "log_likelihood": fit.log_likelihood}
            rows.append(fit.params | measures | {"status": status})
        table = pd.DataFrame(rows, index=pd.Index(list(self.fits), name="series"))
        return table[[*table.columns.drop("status"), "status"]]

    def summary(self) -> Summary:
        table = self.to_frame()
        finding = f"{np.sum(table['status'] == 'converged')} of {len(table)} fits converged."
        return Summary("Fits of each series", (finding,), {"Estimates": table}, self._doubts())

    def _doubts(self) -> tuple[str, ...]:
        doubts = []
        if failed := [str(name) for name in self.failures]:
            doubts.append(f"There is no fit for {listed(failed)}: the status says why.")
        if doubtful := [str(name) for name, fit in self.fits.items() if fit and fit.warnings]:
            doubts.append(f"There are doubts about {listed(doubtful)}: see each fit's warnings.")
        return tuple(doubts)


def fit_each(
    model: Model | Mapping[Any, Model],
    data: pd.DataFrame | Mapping[Any, pd.Series],
    *,
    starts: Starts = 1,
    **options: Unpack[FitOptions],
) -> Fits:
    """Fit each column of a table on its own. A column that fails gets a status; the rest go on.

    Args:
        model: One model, or a dict with one for each column, such as each district's with its
            own population.
        data: A column for each series, or what `read_traps` gives with `by`.
        starts: As for `fit`.
        options: The other options of `fit`. `effort` may have the same columns as `data`.
    """
    data, effort = data_and_effort(data, options.pop("effort", None))
    if not isinstance(data, pd.DataFrame):
        raise MosquitoJaxError("fit_each needs a DataFrame. For one series, use mj.fit.")
    if isinstance(model, Mapping) and (absent := [str(c) for c in data if c not in model]):
        raise MosquitoJaxError(f"There is no model for {listed(absent)}.")
    shared, settings = split_options(options)
    search = build_search(**settings)
    ready, failures = [], {}
    for name, series in data.items():
        try:
            member = model[name] if isinstance(model, Mapping) else model
            statement = build_statement(member, series, effort=_own_effort(effort, name), **shared)
            prepared = statement.prepare()
            ready.append((name, statement, prepared, jobs_of(prepared, starts, search)))
        except MosquitoJaxError as error:
            failures[name] = str(error)
    if not ready:
        raise MosquitoJaxError(next(iter(failures.values())))

    fits: dict[Hashable, Fit | None] = dict.fromkeys(data.columns)
    each = len(ready[0][3])
    at_once = max(_STARTS_AT_ONCE // each, 1)
    for first in range(0, len(ready), at_once):
        part = ready[first : first + at_once]
        runs = run_starts([job for *_, jobs in part for job in jobs], search)
        for place, (name, statement, prepared, _) in enumerate(part):
            try:
                own = runs[place * each : (place + 1) * each]
                fits[name] = build_fit(statement, prepared, own, search)
            except MosquitoJaxError as error:
                failures[name] = str(error)
    result = Fits(fits, failures)
    for doubt in result._doubts():
        warn(doubt)
    return result


def _own_effort(effort: Effort | None, name: Hashable) -> Effort | None:
    if not isinstance(effort, pd.DataFrame):
        return effort
    if name not in effort:
        raise MosquitoJaxError(f"effort has no column {name!r}.")
    return effort[name]
