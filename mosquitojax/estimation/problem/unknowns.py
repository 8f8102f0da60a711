"""The free parameters: their names, their bounds, and the coordinates that optimisers move."""

import dataclasses
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from jaxtyping import Array, Bool, Float

from mosquitojax.core import paths
from mosquitojax.core.arrays import array_module
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import Model
from mosquitojax.core.pytrees import STATIC, pytree
from mosquitojax.core.types import Bounds, FloatArray, Numbers

Point: TypeAlias = Float[Array | np.ndarray, " unknowns"]
FreeBounds: TypeAlias = Sequence[Numbers | None] | np.ndarray | None
"""`(low, high)`. None stands for the valid range, or for one end of it."""
Free: TypeAlias = Mapping[str, FreeBounds] | Sequence[str]

# A positive range wider than this ratio is searched, and given intervals, on a log scale.
_LOG_RATIO = 100
_SCALE_REACH = math.log(1000)
_NUISANCE_BOUNDS = {"scale": (1e-15, 1e15), "dispersion": (1e-3, 1e5)}


@pytree
class Unknowns:
    """A point is a vector: the model's free numbers, then any scales, then any dispersions.

    Attributes:
        lower, upper: The bounds of each coordinate. A free angle has none.
        low, high: The bounds of each value.
        logarithmic: Whether the coordinate is the logarithm of the value.
        circular: Whether it is an angle that may turn freely.
        blocks: The path and shape of each free array of the model.
        scales, dispersions: How many of each there are.
    """

    lower: Point
    upper: Point
    low: Point
    high: Point
    logarithmic: Bool[Array | np.ndarray, " unknowns"]
    circular: Bool[Array | np.ndarray, " unknowns"]
    blocks: tuple[tuple[str, tuple[int, ...]], ...] = dataclasses.field(metadata=STATIC)
    scales: int = dataclasses.field(metadata=STATIC)
    dispersions: int = dataclasses.field(metadata=STATIC)

    @property
    def in_model(self) -> int:
        """How many of the unknowns belong to the model."""
        return sum(math.prod(shape) for _, shape in self.blocks)

    def values(self, point: Point) -> Point:
        """The values at a point."""
        xp = array_module(self.logarithmic, point)
        return xp.where(self.logarithmic, xp.exp(xp.where(self.logarithmic, point, 0)), point)

    def reported(self, point: Point) -> np.ndarray:
        """The same, exactly within the bounds, with each angle brought back into its turn."""
        turn = np.where(self.circular & np.isfinite(self.low), self.low, -np.pi)
        values = np.where(self.circular, (point - turn) % math.tau + turn, self.values(point))
        return np.clip(values, self.low, self.high)

    def point(self, values: FloatArray) -> np.ndarray:
        """The point that has these values."""
        return np.where(self.logarithmic, np.log(np.where(self.logarithmic, values, 1)), values)

    def slopes(self, point: Point) -> np.ndarray:
        """The derivative of each value by its coordinate."""
        return np.where(self.logarithmic, self.values(point), 1.0)

    def put(self, model: Model, values: FloatArray) -> Model:
        """The model with the first of the values in their places."""
        used, free = 0, [path for path, _ in self.blocks]
        for path, shape in self.blocks:
            size = math.prod(shape)
            model = paths.put(model, path, values[used : used + size].reshape(shape), free)
            used += size
        return model

    def nuisance(self, point: Point) -> tuple[FloatArray, FloatArray]:
        """The scales, or 1, and the dispersions."""
        values = self.values(point)
        scales = values[self.in_model : self.in_model + self.scales]
        return scales if self.scales else np.ones(1), values[self.in_model + self.scales :]

    def search_box(self, start: Point) -> tuple[np.ndarray, np.ndarray]:
        """Finite limits to draw starts from. Where a bound is infinite, they surround `start`."""
        reach = 3 * np.where(start == 0, 1, np.abs(start))
        low = np.where(np.isfinite(self.lower), self.lower, start - reach)
        high = np.where(np.isfinite(self.upper), self.upper, start + reach)
        low, high = np.where(self.circular, -np.pi, low), np.where(self.circular, np.pi, high)
        scales = slice(self.in_model, self.in_model + self.scales)
        low[scales] = np.maximum(low[scales], start[scales] - _SCALE_REACH)
        high[scales] = np.minimum(high[scales], start[scales] + _SCALE_REACH)
        return low, high


def unknowns_of(
    model: Model,
    free: Free | None,
    series: Sequence[Hashable],
    fit_scale: bool,
    has_dispersion: bool,
) -> tuple[Unknowns, list[str], np.ndarray]:
    """The unknowns, their names, and the point nearest to the model's own values."""
    wanted = _as_bounds(free)
    # A model's own parameter keeps the plain name.
    plain = {kind: kind not in model.declarations() for kind in _NUISANCE_BOUNDS}
    limits = {kind: wanted.pop(kind) for kind in plain if plain[kind] and kind in wanted}
    if "dispersion" in limits and not has_dispersion:
        raise MosquitoJaxError('Only likelihood="negative_binomial" has a dispersion to fit.')
    blocks, names, columns = [], [], []
    for given, bounds in wanted.items():
        path = paths.numbered(model, given)
        leaves = list(paths.arrays(paths.get(model, path), path))
        if not leaves:
            raise MosquitoJaxError(f"{path} holds no number to fit.")
        for leaf_path, leaf in leaves:
            blocks.append((leaf_path, leaf.shape))
            names += [given] if given != path else paths.scalar_paths(leaf, leaf_path)
            declared = type(model).declaration(model, leaf_path)
            low, high = _check_bounds(leaf_path, bounds, declared.range, leaf.shape)
            columns.append((np.ravel(leaf), low, high, np.full(leaf.size, declared.angle)))
    counts = {}
    for kind, used in (("scale", fit_scale or "scale" in limits), ("dispersion", has_dispersion)):
        counts[kind] = size = len(series) if used else 0
        label = kind if plain[kind] else f"observation_{kind}"
        names += [label] if size == 1 else [f"{label}[{name}]" for name in series[:size]]
        if size:
            low, high = _check_bounds(kind, limits.get(kind), (0, math.inf), (size,))
            low, high = np.clip([low, high], *_NUISANCE_BOUNDS[kind])
            columns.append((np.ones(size), low, high, np.zeros(size, bool)))
    if not names:
        raise MosquitoJaxError('Nothing is free. Pass free={"name": (low, high)}.')
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise MosquitoJaxError(f"free gives {twice} twice.")
    values, low, high, angle = (np.concatenate(part) for part in zip(*columns, strict=True))
    circular = angle & (high - low >= math.tau - 0.01)
    logarithmic = (low > 1e-300) & (high / _LOG_RATIO >= low) & np.isfinite(high) & ~angle
    logarithmic[len(names) - sum(counts.values()) :] = True
    lower, upper, start = (
        np.where(logarithmic, np.log(np.where(logarithmic & (x > 0), x, 1e-300)), x)
        for x in (low, high, values)
    )
    lower, upper = np.where(circular, -np.inf, lower), np.where(circular, np.inf, upper)
    both = np.isfinite(lower) & np.isfinite(upper)
    middle = (np.where(both, lower, 0) + np.where(both, upper, 0)) / 2
    outside = both & ((start < lower) | (start > upper))
    start = np.clip(np.where(outside, middle, start), lower, upper)
    fields = lower, upper, low, high, logarithmic, circular, tuple(blocks)
    return Unknowns(*fields, counts["scale"], counts["dispersion"]), names, start


def _as_bounds(free: Free | None) -> dict[str, FreeBounds]:
    if isinstance(free, Mapping):
        return dict(free)
    if isinstance(free, (str, list, tuple)):
        return dict.fromkeys([free] if isinstance(free, str) else free)
    raise MosquitoJaxError('free must be a dict, as in {"name": (low, high)}, or a list of names.')


def _check_bounds(
    path: str, bounds: FreeBounds, valid: Bounds, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    try:
        low, high = (None, None) if bounds is None else bounds
        low, high = (
            np.broadcast_to(np.asarray(limit if given is None else given, float), shape).ravel()
            for given, limit in ((low, valid[0]), (high, valid[1]))
        )
    except (TypeError, ValueError):
        raise MosquitoJaxError(
            f"The bounds of {path} must be (low, high); got {bounds!r}."
        ) from None
    if not (low < high).all():
        raise MosquitoJaxError(
            f"The bounds of {path} are reversed or equal: {bounds}. Give (low, high) with low "
            "below high; to hold it fixed, set it in the model and leave it out of free."
        )
    too_low = np.isfinite(low) & (low < valid[0] - 1e-300)
    if np.any(too_low | (np.isfinite(high) & (high > valid[1]))):
        raise MosquitoJaxError(
            f"The bounds {bounds} of {path} pass its valid range, {valid[0]:g} to {valid[1]:g}."
        )
    return np.maximum(low, valid[0]), np.minimum(high, valid[1])
