"""How a reported value scatters about what the model expects.

The filter carries the expected report as a `signal`: its log for counts, its logit for shares, and
itself for readings that may be negative. It is measured in the data's own `unit`.

Where effort varies, a value is a count per unit of effort, and `unit` is what one more in the count
adds to it at the usual effort. Methods then take each report's `effort`, as a share of the usual.
"""

import math
from types import ModuleType
from typing import ClassVar, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array
from scipy import special

from mosquitojax.core.arrays import array_module
from mosquitojax.core.types import FloatArray
from mosquitojax.estimation.likelihoods.shares import LEAST_SHARE, log_beta_ratio

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2
# One report in 5,000 is taken to be an outlier, so that a false zero cannot wreck the state.
_SHARES, _EXTRA_VARIANCE = np.array([1 - 2e-4, 2e-4]), np.array([0.0, 1.0])
TINY, LARGEST_SIGNAL = 1e-30, 30.0
_Update: TypeAlias = tuple[Array, Array, Array, Array]
Share: TypeAlias = FloatArray | float


class Counts(eqx.Module):
    """Negative binomial counts of `unit`, with variance mean + (noise · mean)²."""

    unit: np.ndarray
    logarithmic: ClassVar[bool] = True

    @classmethod
    def of(cls, values: np.ndarray) -> "Counts":
        """Whole numbers count ones. Other amounts count a unit that their smallest suggests."""
        if np.all(values == np.rint(values)):
            return cls(np.asarray(1.0))
        smallest = max(values[values > 0].min(), 1e-6 * values.max())
        return cls(np.asarray(smallest if np.any(values == 0) else smallest / 100))

    def signal(self, expected: Array) -> Array:
        """The signal of an expected report."""
        return jnp.log(jnp.maximum(expected / self.unit, TINY))

    def expected(self, signal: FloatArray) -> FloatArray:
        """The inverse of `signal`."""
        xp = array_module(self, signal)
        return xp.exp(xp.minimum(signal, LARGEST_SIGNAL)) * self.unit

    def blur(self, signal: FloatArray, noise: FloatArray, effort: Share) -> FloatArray:
        """The variance of a report about a known signal."""
        expected = self.expected(signal)
        return expected * self.unit / effort + (noise * expected) ** 2

    def slope(self, signal: FloatArray) -> FloatArray:
        """The derivative of `expected`."""
        return self.expected(signal)

    def update(
        self, value: Array, mean: Array, variance: Array, noise: FloatArray, effort: Share = 1.0
    ) -> _Update:
        """A report's log likelihood, the signal's new mean and variance, and P(outlier).

        The signal is normal beforehand. Its posterior is integrated by Gauss-Hermite
        quadrature about the mode, so zeros and small counts need no approximation of their own.
        """
        unit, mean = self.unit / effort, mean + jnp.log(effort)
        count, size = value / unit, 1 / (noise**2 + _EXTRA_VARIANCE[:, None])
        blur = 1 / size + 1 / (count + 0.5)
        mode = (mean * blur + jnp.log(count + 0.5) * variance) / (blur + variance)
        for _ in range(2):
            share = jax.nn.sigmoid(mode - jnp.log(size))
            spread = 1 / (1 / variance + (count + size) * share * (1 - share))
            mode += spread * (count - (count + size) * share - (mode - mean) / variance)
        signals = mode + jnp.sqrt(spread) * _NODES[None, :]
        logs = _log_negative_binomial(count, signals, size, jnp)
        logs += np.log(_SHARES)[:, None] + _LOG_WEIGHTS[None, :]
        logs += (jnp.log(spread / variance) - (signals - mean) ** 2 / variance) / 2
        weights, totals = jax.nn.softmax(logs, axis=1), jax.nn.logsumexp(logs, axis=1)
        centres = jnp.sum(weights * signals, axis=1)
        narrowed = jnp.sum(weights * (signals - centres[:, None]) ** 2, axis=1)
        # The two components are averaged without their spread, so a report never adds variance.
        shares, total = jax.nn.softmax(totals), jax.nn.logsumexp(totals) - jnp.log(unit)
        centre = jnp.sum(shares * centres) - jnp.log(effort)
        return total, centre, jnp.sum(shares * narrowed), shares[1]

    def draw(
        self, signals: np.ndarray, noise: FloatArray, rng: np.random.Generator, effort: Share = 1.0
    ) -> np.ndarray:
        """A report for each signal. Outliers are mistakes, and are not drawn."""
        unit = np.reshape(self.unit / effort, (-1, *[1] * (signals.ndim - 1)))
        rates = self.expected(signals) / unit
        rates = rates * rng.gamma(noise**-2, noise**2, signals.shape)
        return rng.poisson(rates) * unit

    def log_score(
        self, values: np.ndarray, signals: np.ndarray, noise: FloatArray, effort: Share = 1.0
    ) -> np.ndarray:
        """The log probability of each value, given a row of equally likely signals."""
        unit = self.unit / effort
        counts = (values / unit)[:, None]
        signals = np.minimum(signals + np.log(np.reshape(effort, (-1, 1))), LARGEST_SIGNAL)
        chances = sum(
            share * np.exp(_log_negative_binomial(counts, signals, size, np))
            for share, size in zip(_SHARES, 1 / (noise**2 + _EXTRA_VARIANCE), strict=True)
        )
        return np.log(np.maximum(np.mean(chances, axis=1), np.finfo(float).tiny) / unit)


class Readings(eqx.Module):
    """Normal errors of standard deviation `noise · unit`, for a model that can go negative.

    Their size does not depend on the effort.
    """

    unit: np.ndarray
    logarithmic: ClassVar[bool] = False

    @classmethod
    def of(cls, values: np.ndarray) -> "Readings":
        """The unit is the data's standard deviation."""
        return cls(np.asarray(values.std() or 1.0))

    def signal(self, expected: Array) -> Array:
        return expected / self.unit

    def expected(self, signal: FloatArray) -> FloatArray:
        return signal * self.unit

    def blur(self, signal: FloatArray, noise: FloatArray, effort: Share) -> FloatArray:
        return (noise * self.slope(signal)) ** 2

    def slope(self, signal: FloatArray) -> FloatArray:
        return self.unit + 0 * signal

    def update(
        self, value: Array, mean: Array, variance: Array, noise: FloatArray, effort: Share = 1.0
    ) -> _Update:
        surprise, total = value / self.unit - mean, variance + noise**2
        log = -(surprise**2 / total + jnp.log(math.tau * total * self.unit**2)) / 2
        return log, mean + variance / total * surprise, variance * noise**2 / total, jnp.zeros(())

    def draw(
        self, signals: np.ndarray, noise: FloatArray, rng: np.random.Generator, effort: Share = 1.0
    ) -> np.ndarray:
        return rng.normal(signals, noise) * self.unit

    def log_score(
        self, values: np.ndarray, signals: np.ndarray, noise: FloatArray, effort: Share = 1.0
    ) -> np.ndarray:
        each = self.log_density(values[:, None], signals, noise)
        return special.logsumexp(each, axis=1) - np.log(signals.shape[1])

    def log_density(
        self, values: np.ndarray, mean: np.ndarray, deviation: FloatArray
    ) -> np.ndarray:
        surprise = (values / self.unit - mean) / deviation
        return -(surprise**2 + np.log(math.tau * (deviation * self.unit) ** 2)) / 2


class LogReadings(Counts):
    """Normal errors of standard deviation `noise` in the logarithm."""

    def blur(self, signal: FloatArray, noise: FloatArray, effort: Share) -> FloatArray:
        return (noise * self.expected(signal)) ** 2

    def update(
        self, value: Array, mean: Array, variance: Array, noise: FloatArray, effort: Share = 1.0
    ) -> _Update:
        log, *rest = Readings(np.ones(())).update(self.signal(value), mean, variance, noise)
        return log - jnp.log(value), *rest  # type: ignore[return-value]


class Shares(eqx.Module):
    """The share that is positive among `effort` trials: beta-binomial, of dispersion 1 / noise²."""

    def signal(self, expected: Array) -> Array:
        return jax.scipy.special.logit(jnp.clip(expected, LEAST_SHARE, 1 - LEAST_SHARE))

    def expected(self, signal: FloatArray) -> FloatArray:
        return 1 / (1 + array_module(signal).exp(-signal.clip(-LARGEST_SIGNAL, LARGEST_SIGNAL)))

    def blur(self, signal: FloatArray, noise: FloatArray, effort: Share) -> FloatArray:
        return self.slope(signal) * (1 + effort * noise**2) / (effort * (1 + noise**2))

    def slope(self, signal: FloatArray) -> FloatArray:
        return self.expected(signal) * self.expected(-signal)

    def update(
        self, value: Array, mean: Array, variance: Array, noise: FloatArray, effort: Share = 1.0
    ) -> _Update:
        """As for counts, about the mode that a binomial of the same variance has."""
        worth = effort * (1 + noise**2) / (1 + effort * noise**2)
        shrunk = (value * worth + 0.5) / (worth + 1)
        blur = 1 / (worth * shrunk * (1 - shrunk))
        mode = (mean * blur + self.signal(shrunk) * variance) / (blur + variance)
        for _ in range(3):
            spread = 1 / (1 / variance + worth * self.slope(mode))
            mode += spread * (worth * (value - self.expected(mode)) - (mode - mean) / variance)
        signals, count = mode + jnp.sqrt(spread) * _NODES, value * effort
        logs = log_beta_ratio(count, jnp.asarray(effort), self.expected(signals), noise**-2)
        logs += gammaln(effort + 1) - gammaln(count + 1) - gammaln(effort - count + 1)
        logs += _LOG_WEIGHTS + (jnp.log(spread / variance) - (signals - mean) ** 2 / variance) / 2
        weights = jax.nn.softmax(logs)
        centre = jnp.sum(weights * signals)
        narrowed = jnp.sum(weights * (signals - centre) ** 2)
        return jax.nn.logsumexp(logs) + jnp.log(effort), centre, narrowed, jnp.zeros(())


Reports: TypeAlias = Counts | Readings | Shares


def _log_negative_binomial(
    count: FloatArray, signal: FloatArray, size: FloatArray, xp: ModuleType
) -> Array:
    log_gamma = gammaln if xp is jnp else special.gammaln
    odds = signal - xp.log(size)
    ways = log_gamma(count + size) - log_gamma(size) - log_gamma(count + 1)
    return ways + count * odds - (count + size) * xp.log1p(xp.exp(odds))
