"""The four fitting schemes of Wijaya, Aldila and Schäfer, on raw and on filtered cases."""

import dataclasses
import math

import numpy as np
import pandas as pd

from mosquitojax.analysis import persistence
from mosquitojax.core.errors import MosquitoJaxError, whole_number
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.data import Spectrum, moving_average, spectrum
from mosquitojax.estimation import Fit
from mosquitojax.estimation.problem.observations import DataLike, origin_of, times_of
from mosquitojax.runtime.progress import progress_bar
from mosquitojax.studies.published import dengue_r0, r_max
from mosquitojax.studies.recipe import one_series, per_unit_effort
from mosquitojax.studies.seasonality import Scheme, TransmissionRidge, scheme_for

_MOST_ROUNDS = 3


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class SchemeStudy(Summarised):
    """The eight fits, and how each does on the weeks that it did not see.

    Attributes:
        data: All of the cases, the held-out ones too.
        spectrum: That of the cases that were fitted.
        fits: By "raw" or "filtered", and the scheme's number.
        table: A row for each fit: its sum of squares and R², its root mean square error on the
            raw held-out cases, R0, R_max over the data's weeks, and the exact long-run verdict.
        predicted: Each fit's curve over all of the data's times.
        held_out_from: The first time that no fit saw.
        baseline_error: The held-out error of the fitted cases' mean.
    """

    data: pd.Series
    spectrum: Spectrum
    fits: dict[tuple[str, int], Fit]
    table: pd.DataFrame
    predicted: pd.DataFrame
    held_out_from: pd.Timestamp | float
    baseline_error: float

    def to_frame(self) -> pd.DataFrame:
        """`table`, with each fit's parameters beside it."""
        return self.table.join(
            pd.DataFrame([f.params for f in self.fits.values()], self.table.index)
        )

    def summary(self) -> Summary:
        errors = self.table["held_out_error"]
        findings = (
            "Schemes 2 and 4 keep the frequencies near the spectral peaks; 3 and 4 have a penalty.",
            f"On the held-out weeks the error runs from {errors.min():.4g} to {errors.max():.4g} "
            f"cases a week, against {self.baseline_error:.4g} for the plain mean. "
            f"{np.sum(errors < self.baseline_error)} of {len(errors)} fits beat the mean.",
            "R_max below 1 is enough for a stable endemic cycle, but is not needed for one. The "
            "verdict is the exact one.",
        )
        short = [
            f"scheme {n} on {kind} data" for (kind, n), f in self.fits.items() if not f.converged
        ]
        warnings = (f"These fits did not converge: {', '.join(short)}.",) if short else ()
        tables = {"Schemes": self.table.reset_index()}
        return Summary("Seasonality by four schemes", findings, tables, warnings)


def compare_schemes(
    data: DataLike,
    population: float,
    *,
    harmonics: int = 3,
    held_out: int = 32,
    window: int = 13,
    ridge: tuple[float, float] = (1e4, 10.0),
    starts: int = 50,
    seed: int = 0,
    progress: bool = True,
) -> SchemeStudy:
    """Fit `DengueIR` by each scheme, then restart each from the others' optima until none gains.

    The spectrum and the filter see only the weeks that are fitted.

    Args:
        data: One series of cases, by date or by week.
        population: The number of people that the cases come from.
        harmonics: How many cycles transmission has.
        held_out: How many of the last values are kept for testing.
        window: The width of the centred moving average, in values.
        ridge: The weights λ of schemes 3 and 4.
        starts: How many random starts for each fit.
        seed: Seeds the starts.
        progress: Whether to show a bar on a terminal.
    """
    data = per_unit_effort(*one_series(data, {})).sort_index()
    if whole_number("held_out", held_out) >= len(data) or data.iloc[-held_out:].isna().all():
        raise MosquitoJaxError("held_out must leave values both to fit and to test.")
    if np.shape(ridge) != (2,) or not min(ridge) >= 0:
        raise MosquitoJaxError("ridge needs two weights, 0 or more: for schemes 3 and 4.")
    raw, tail = data.iloc[:-held_out], data.iloc[-held_out:]
    schemes = {
        (kind, number): scheme_for(
            series,
            population,
            harmonics,
            near_peaks=number % 2 == 0,
            penalty=TransmissionRidge(np.asarray(weight, float)),
            seed=seed,
            progress=False,
        )
        for kind, series in (("raw", raw), ("filtered", moving_average(raw, window)))
        for number, weight in enumerate((0, 0, *ridge), start=1)
    }
    fits = {}
    with progress_bar("Fitting schemes", len(schemes), progress) as advance:
        for key, scheme in schemes.items():
            fits[key] = scheme.fit_from(scheme.random_starts(whole_number("starts", starts), seed))
            advance(1)
    _cross_seed(schemes, fits)

    weeks = times_of(data.index, origin_of(data), "week")
    curves = {key: fit.predict(data.index)["predicted"] for key, fit in fits.items()}
    rows = [
        {
            "sum_of_squares": float(((fit.data - fit.predicted) ** 2).sum()),
            "r_squared": fit.r_squared,
            "held_out_error": _error(tail, curves[key].to_numpy()[-held_out:]),
            "r0": dengue_r0(fit.model),  # type: ignore[arg-type]
            "r_max": r_max(fit.model, weeks[-1]),  # type: ignore[arg-type]
            "verdict": persistence(fit.model).outcome,
        }
        for key, fit in fits.items()
    ]
    index = pd.MultiIndex.from_tuples(list(fits), names=["data", "scheme"])
    return SchemeStudy(
        data,
        spectrum(raw, leading=harmonics),
        fits,
        pd.DataFrame(rows, index),
        pd.concat(curves, axis=1, names=index.names),
        tail.index[0],
        _error(tail, raw.mean()),
    )


def _cross_seed(schemes: dict[tuple[str, int], Scheme], fits: dict[tuple[str, int], Fit]) -> None:
    fresh = list(fits)
    for _ in range(_MOST_ROUNDS):
        seeds, fresh = {key: fits[key].params for key in fresh}, []
        for key, scheme in schemes.items():
            if others := [params for source, params in seeds.items() if source != key]:
                found = scheme.fit_from(pd.DataFrame(others))
                if found.cost < fits[key].cost * (1 - 1e-6):
                    fits[key] = found
                    fresh.append(key)


def _error(observed: pd.Series, predicted: np.ndarray | float) -> float:
    return math.sqrt(((observed - predicted) ** 2).mean())
