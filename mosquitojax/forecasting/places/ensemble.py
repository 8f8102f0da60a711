"""Each place's paths, averaged rank by rank with what a regression over all places expects."""

import dataclasses
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from scipy import special

from mosquitojax.forecasting.baselines import Reports, normal_log_score, restore, stabilise
from mosquitojax.forecasting.forecaster import Forecaster
from mosquitojax.forecasting.paths import central_signals
from mosquitojax.forecasting.places.regressions import Normals, Panel

# A mean of two forecasts errs less than either, so it need not be as wide as they are.
_NARROWING = 0.9
_KERNELS, _KERNEL_WIDTH, _WIDE_SHARE = 100, 0.25, 0.02


@dataclasses.dataclass(frozen=True)
class Ensemble:
    """The regressions, for places in the order of `places`.

    Attributes:
        weights: Of the correction's terms, by horizon.
    """

    places: list[Hashable]
    panel: Panel
    correction: Normals
    weights: pd.DataFrame

    @classmethod
    def of(
        cls,
        forecasters: Mapping[Hashable, Forecaster],
        weather: Mapping[str, pd.DataFrame],
        training: int,
    ) -> "Ensemble":
        """From the first `training` rows of series that all have the same rows."""
        places, first = list(forecasters), next(iter(forecasters.values()))
        index, timeline = first.series.index, first.trained.timeline
        every = index.append(timeline.ahead(index[-1], first.horizon))
        values = [stabilise(f.reports, f.series.to_numpy()) for f in forecasters.values()]
        panel = Panel(np.transpose(values), timeline.times(every) / timeline.year, training)
        central = np.stack([_central(each) for each in forecasters.values()], axis=1)
        tables = {n: t.reindex(index=index, columns=places).to_numpy() for n, t in weather.items()}
        correction, weights = panel.correction(central, tables)
        # The regression knows no treatment, and nothing of the time since a last report.
        apt = [f.space.control is None and f.reports.logarithmic for f in forecasters.values()]
        correction.mean[np.isnan(panel.values) | ~np.array(apt)] = np.nan
        return cls(places, panel, correction, weights)

    def blend(
        self, place: Hashable, row: int, kind: Reports, signals: np.ndarray, reports: np.ndarray
    ) -> np.ndarray | None:
        """The paths on the stabilised scale, or None where the model must stand alone."""
        mean, deviation = (part[row, self.places.index(place), :, None] for part in self.correction)
        if np.isnan(mean).any():
            return None
        ranks = np.lexsort((signals, reports)).argsort(axis=1)
        normal = mean + deviation * special.ndtri((ranks + 0.5) / ranks.shape[1])
        both = (stabilise(kind, reports) + normal) / 2
        middle = np.median(both, axis=1, keepdims=True)
        return middle + _NARROWING * (both - middle)


def blended_reports(kind: Reports, blend: np.ndarray | None, reports: np.ndarray) -> np.ndarray:
    """In the data's units."""
    return reports if blend is None else restore(kind, blend)


def blended_log_score(kind: Reports, blend: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The log probability of each value, under kernels about the paths and one wide normal."""
    ordered, spread = np.sort(blend, axis=1), blend.std(axis=1, keepdims=True) + 0.05
    centres = ordered[:, ((np.arange(_KERNELS) + 0.5) * blend.shape[1] / _KERNELS).astype(int)]
    each = normal_log_score(kind, values[:, None], centres, _KERNEL_WIDTH * spread)
    wide = normal_log_score(kind, values, blend.mean(axis=1), 2 * spread[:, 0])
    near = special.logsumexp(each, axis=1) + np.log((1 - _WIDE_SHARE) / _KERNELS)
    with np.errstate(invalid="ignore"):  # A missing value has no score.
        return np.logaddexp(near, wide + np.log(_WIDE_SHARE))


def _central(forecaster: Forecaster) -> np.ndarray:
    kind, means = forecaster.reports, np.asarray(forecaster.beliefs.mean)
    signals = central_signals(forecaster.space, means, forecaster.rows.ends, forecaster.horizon)
    return stabilise(kind, np.asarray(kind.expected(signals)))
