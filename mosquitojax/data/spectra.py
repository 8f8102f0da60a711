"""The periods in a series with gaps or uneven steps: the Lomb-Scargle periodogram."""

import dataclasses

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError, whole_number
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.data.sampling import elapsed, measurements, usual_step

_LEAST_POINTS = 6
_POINTS_PER_PEAK = 8
# Two years of data put the yearly peak on either side of the limit. One this near is moved to it.
_NEARLY = 0.9
_MAX_STEPS = 2**18  # a longer record keeps its resolution and loses its highest frequencies


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Spectrum(Summarised):
    """A periodogram and its leading peaks.

    Attributes:
        frequencies: Cycles per `unit`, from two in the record up to half the sampling rate.
        power: The share of the variance that one sinusoid of each frequency explains.
        periods: The leading distinct peaks, strongest first, in `unit`.
        shares: The share of the variance that each of `periods` adds to those before it.
        unit: "day" for a dated series, otherwise "time unit".
        slow_share: The share of the variance in swings longer than half the record.
    """

    frequencies: np.ndarray
    power: np.ndarray
    periods: np.ndarray
    shares: np.ndarray
    unit: str
    slow_share: float = 0.0

    def summary(self) -> Summary:
        """The leading periods and how much each explains."""
        slow = (
            f"A swing longer than half the data explains {self.slow_share:.0%} of the variance. "
            "It is not seen twice, so it is not counted as a cycle."
        )
        notes = (slow,) if self.slow_share >= 0.05 else ()
        if not len(self.periods):
            return Summary("Spectrum", ("The series has no peak: no period stands out.", *notes))
        peaks = pd.DataFrame(
            {f"period ({self.unit}s)": self.periods, "share of variance": self.shares}
        )
        finding = (
            f"The strongest cycle lasts {self.periods[0]:.4g} {self.unit}s and explains "
            f"{self.shares[0]:.0%} of the variance."
        )
        return Summary("Spectrum", (finding, *notes), {"Leading periods": peaks})


def spectrum(data: pd.Series, *, leading: int = 3) -> Spectrum:
    """The Lomb-Scargle periodogram of a series, and up to `leading` of its periods.

    The power at frequency f is the R² of c + a cos 2πft + b sin 2πft, fitted at the observed
    times. Each peak is subtracted before the next is sought, so the side lobes and aliases of
    a strong cycle are not reported as cycles. A swing longer than half the data is subtracted
    too, and is not reported: to be a cycle, it must be seen twice.

    >>> t = np.arange(200.0)
    >>> spectrum(pd.Series(np.sin(2 * np.pi * t / 25), index=t), leading=1).periods.round(1)
    array([25.])
    """
    leading = whole_number("leading", leading)
    if not isinstance(data, pd.Series):
        raise MosquitoJaxError("spectrum needs one pandas Series. Of a DataFrame, pick a column.")
    times, values = elapsed(data.index), measurements(data)
    times, values = times[~np.isnan(values)], values[~np.isnan(values)]
    if len(np.unique(times)) < _LEAST_POINTS:
        raise MosquitoJaxError(f"A spectrum needs values at {_LEAST_POINTS} or more times.")
    if np.ptp(values) == 0:
        raise MosquitoJaxError("The series is constant, so it has no spectrum.")
    times, values = times - times.min(), (values - values.mean()) / values.std()
    periodogram = _Periodogram(times)
    frequencies, power = periodogram.frequencies, periodogram(values)
    slowest = 1 / longest_cycle(times)

    peaks: list[float] = []
    unexplained = [1.0]
    remaining = power
    while sum(peak >= _NEARLY * slowest for peak in peaks) < leading and unexplained[-1] > 1e-12:
        if peaks:
            remaining = periodogram(values)
        peak = _highest_peak(frequencies, remaining, peaks, apart=1 / times.max())
        if peak is None:
            break
        peaks.append(peak)
        angles = 2 * np.pi * np.outer(times, peaks)
        design = np.column_stack([np.ones_like(times), np.cos(angles), np.sin(angles)])
        values = values - design @ np.linalg.lstsq(design, values)[0]
        unexplained.append(float(values.var()))
    shares, slow = -np.diff(unexplained), np.array(peaks) < _NEARLY * slowest
    order = [k for k in np.argsort(-shares, kind="stable") if not slow[k]]
    periods, sought = 1 / np.maximum(peaks, slowest)[order], frequencies >= slowest
    unit = "time unit" if data.index.dtype.kind in "iuf" else "day"
    slow_share = float(shares[slow].sum())
    return Spectrum(frequencies[sought], power[sought], periods, shares[order], unit, slow_share)


def longest_cycle(times: np.ndarray) -> float:
    """Half the length of a record, in which each value stands for one step."""
    return float(np.ptp(times) + usual_step(times)) / 2


class _Periodogram:
    """The floating-mean periodogram at fixed times, by FFT.

    SciPy's `lombscargle` gives the same numbers in time and memory of points by frequencies,
    which is gigabytes for a daily weather record.
    """

    def __init__(self, times: np.ndarray) -> None:
        span = times.max()
        step = max(usual_step(times), span / _MAX_STEPS)
        self.size = 2 ** int(np.ceil(np.log2(_POINTS_PER_PEAK * span / step)))
        self.nodes = np.rint(times / step).astype(np.int64)
        self.offsets = times / step - self.nodes
        # From a little under one cycle in the record, so that a slow swing can be subtracted.
        self.bins = np.arange(int(np.ceil(0.75 * self.size * step / span)), self.size // 2)
        self.frequencies = self.bins / (self.size * step)
        ones = np.ones_like(times)
        once, twice = self._mean_wave(ones, self.bins), self._mean_wave(ones, 2 * self.bins)
        self.cos_cos = (1 + twice.real) / 2 - once.real**2
        self.sin_sin = (1 - twice.real) / 2 - once.imag**2
        self.cos_sin = twice.imag / 2 - once.real * once.imag

    def __call__(self, centred: np.ndarray) -> np.ndarray:
        """The variance that each frequency explains."""
        wave = self._mean_wave(centred, self.bins)
        c, s = wave.real, wave.imag
        explained = self.sin_sin * c**2 + self.cos_cos * s**2 - 2 * self.cos_sin * c * s
        determinant = self.cos_cos * self.sin_sin - self.cos_sin**2
        return np.divide(explained, determinant, out=np.zeros_like(c), where=determinant > 1e-10)

    def _mean_wave(self, weights: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """The mean of w exp(-2πift): a Taylor series in each time's offset from its node."""
        total = np.zeros(len(bins), dtype=complex)
        factor = np.ones(len(bins), dtype=complex)
        term, order = weights / len(weights), 0
        while np.abs(term).sum() * np.abs(factor[-1]) > 1e-13:
            total += factor * np.fft.fft(np.bincount(self.nodes, term, self.size))[bins]
            order += 1
            term, factor = term * self.offsets, factor * (-2j * np.pi / self.size / order) * bins
        return total


def _highest_peak(
    frequencies: np.ndarray, power: np.ndarray, taken: list[float], apart: float
) -> float | None:
    """The frequency of the highest local maximum away from `taken`, refined by a parabola."""
    before, here, after = power[:-2], power[1:-1], power[2:]
    eligible = (here > before) & (here >= after)
    for frequency in taken:
        eligible &= np.abs(frequencies[1:-1] - frequency) > apart
    if not eligible.any():
        return None
    k = np.argmax(np.where(eligible, here, -np.inf))
    shift = (after[k] - before[k]) / (2 * (2 * here[k] - before[k] - after[k]))
    return float(frequencies[k + 1] + shift * (frequencies[1] - frequencies[0]))
