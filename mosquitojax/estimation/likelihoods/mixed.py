"""Independent series, each with a likelihood of its own."""

from collections.abc import Iterator

import numpy as np

from mosquitojax.core.arrays import array_module
from mosquitojax.core.types import FloatArray
from mosquitojax.estimation.likelihoods.base import Jacobian, Likelihood, Noise, Table


class Mixed(Likelihood):
    """Its noise is one number for each series: a variance or a dispersion."""

    parts: tuple[Likelihood, ...]

    @property
    def counts(self) -> bool:  # type: ignore[override]
        return any(part.counts for part in self.parts)

    def by_series(self, series: int) -> tuple[Likelihood, ...]:
        return self.parts

    def log_likelihood(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        each = [p.log_likelihood(values[:, s], mean[:, s], dispersion[s]) for p, s in self._each()]
        return array_module(each).stack(each).sum()

    def noise(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        each = [p.noise(values[:, s], mean[:, s], dispersion[s]).ravel() for p, s in self._each()]
        return array_module(each).concatenate(each)

    def slopes(self, values: Table, mean: Table, noise: Noise) -> Table:
        return np.hstack([p.slopes(values[:, s], mean[:, s], n) for p, s, n in self._with(noise)])

    def information(
        self, values: Table, mean: Table, noise: Noise, jacobian: Jacobian
    ) -> np.ndarray:
        parts = self._with(noise)
        return np.sum(
            [p.information(values[:, s], mean[:, s], n, jacobian[:, s]) for p, s, n in parts], 0
        )

    def residuals(self, values: Table, mean: Table, noise: Noise) -> Table:
        return np.hstack(
            [p.residuals(values[:, s], mean[:, s], n) for p, s, n in self._with(noise)]
        )

    def sample(self, random: np.random.Generator, mean: Table, noise: Noise) -> Table:
        return np.hstack([p.sample(random, mean[:, s], n) for p, s, n in self._with(noise)])

    def quantile(self, share: float, mean: Table, spread: Table, noise: Noise) -> Table:
        parts = self._with(noise)
        return np.hstack([p.quantile(share, mean[:, s], spread[:, s], n) for p, s, n in parts])

    def by_dispersion(self, values: Table, mean: Table, size: FloatArray) -> tuple[np.ndarray, ...]:
        found = np.zeros((2, len(self.parts)))
        for part, series in self._each():
            if part.has_dispersion:
                found[:, series] = part.by_dispersion(
                    values[:, series], mean[:, series], size[series]
                )
        return tuple(found)

    def variances(self, series: int) -> int:
        return sum(part.variances(1) for part in self.parts)

    def _each(self) -> Iterator[tuple[Likelihood, slice]]:
        return ((part, slice(index, index + 1)) for index, part in enumerate(self.parts))

    def _with(self, noise: Noise) -> Iterator[tuple[Likelihood, slice, Noise]]:
        return ((p, s, noise[s] if p.counts else noise[s, None]) for p, s in self._each())
