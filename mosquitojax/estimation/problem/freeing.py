"""From `free=` to the unknowns: their names, their bounds and their priors."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from mosquitojax.core import paths
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import Model
from mosquitojax.core.parameters import NON_NEGATIVE
from mosquitojax.core.types import Bounds, Numbers
from mosquitojax.estimation.priors import Density, LinkedNormal, Prior
from mosquitojax.estimation.problem.unknowns import Unknowns

FreeBounds: TypeAlias = (
    Sequence[Numbers | None] | np.ndarray | Prior | LinkedNormal | Density | None
)
"""`(low, high)` or a prior. None stands for the valid range, or for one end of it."""
Free: TypeAlias = Mapping[str, FreeBounds] | Sequence[str]

# A positive range wider than this ratio is searched, and given intervals, on a log scale.
_LOG_RATIO = 100
_NUISANCE_BOUNDS = {"scale": (1e-15, 1e15), "dispersion": (1e-3, 1e5)}
_PRIOR_REACH = 12  # In standard deviations: the bounds of a coordinate that has a prior.
_LIKE_THEIR_HOLDER = ("mean", "values", "base")


class _Column(NamedTuple):
    """Some unknowns. `centre` and `spread` are of their coordinates, and the rest of values."""

    values: np.ndarray
    low: np.ndarray
    high: np.ndarray
    angle: np.ndarray | bool = False
    logarithmic: np.ndarray | bool | None = None
    logistic: np.ndarray | bool = False
    centre: np.ndarray | float = 0.0
    spread: np.ndarray | float = math.inf


def unknowns_of(
    model: Model,
    free: Free | None,
    series: Sequence[Hashable],
    scaled: Sequence[int] = (),
    dispersed: Sequence[int] = (),
    settings: Mapping[str, LinkedNormal] | None = None,
) -> tuple[Unknowns, list[str], np.ndarray]:
    """The unknowns, their names, and the point nearest to the model's own values.

    Args:
        scaled, dispersed: The places of the series that have a scale, and a dispersion.
        settings: A filter's unknowns, with the priors that they have unless `free` gives others.
    """
    wanted, settings = as_bounds(free), settings or {}
    blocks, names, columns, densities = [], list[str](), [], {}

    def add(own_names: list[str], given: FreeBounds, column: _Column) -> None:
        if hasattr(given, "log_prob"):
            densities[len(names), len(names) + len(own_names)] = given
        names.extend(own_names)
        columns.append(
            [np.broadcast_to(np.asarray(part), len(own_names)) for part in _decided(column)]
        )

    others: list[tuple[str, FreeBounds, Bounds, float]] = []
    for kind, places in (("scale", scaled), ("dispersion", dispersed)):
        label = own_label(model, kind)
        if label in wanted and not places:
            raise MosquitoJaxError(f"No series has a {kind} to fit under this likelihood.")
        shared = wanted.pop(label, None)
        for name in [label if len(series) == 1 else f"{label}[{series[i]}]" for i in places]:
            others.append((name, wanted.pop(name, shared), _NUISANCE_BOUNDS[kind], 1.0))
    for name, usual in settings.items():
        label = own_label(model, name)
        others.append((label, wanted.pop(label, usual), (1e-15, 1e15), math.exp(usual.centre)))
    for given, bounds in wanted.items():
        path = paths.numbered(model, given)
        if not (leaves := list(paths.arrays(paths.get(model, path), path))):
            raise MosquitoJaxError(f"{path} holds no number to fit.")
        for leaf_path, leaf in leaves:
            blocks.append((leaf_path, leaf.shape))
            own = [given] if given != path else paths.scalar_paths(leaf, leaf_path)
            add(own, bounds, _of_the_model(model, leaf_path, np.asarray(leaf), bounds))
    for name, bounds, limits, start in others:
        column = _column(name, np.asarray(start), bounds, NON_NEGATIVE)
        low, high = np.clip([column.low, column.high], *limits)
        add([name], bounds, column._replace(low=low, high=high, logarithmic=True))
    if not names:
        raise MosquitoJaxError('Nothing is free. Pass free={"name": (low, high)}.')
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise MosquitoJaxError(f"free gives {twice} twice.")
    whole = _Column(*map(np.concatenate, zip(*columns, strict=True)))
    rest = tuple(densities.values()), tuple(densities), tuple(blocks), len(series)
    unknowns, point = _in_coordinates(
        whole, *rest, tuple(scaled), tuple(dispersed), tuple(settings)
    )
    return unknowns, names, point


def own_label(model: Model, name: str) -> str:
    """That of an unknown beside the model's. A parameter of the model keeps the plain name."""
    return f"observation_{name}" if name in model.declarations() else name


def as_bounds(free: Free | None) -> dict[str, FreeBounds]:
    """Any form of `free=` as a dict."""
    if isinstance(free, Mapping):
        return dict(free)
    if isinstance(free, (str, list, tuple)):
        return dict.fromkeys([free] if isinstance(free, str) else free)
    raise MosquitoJaxError('free must be a dict, as in {"name": (low, high)}, or a list of names.')


def under_base(path: str, rate: str) -> str:
    """A path once the parameter `rate` has become the `base` of a factor."""
    return f"{rate}.base{path.removeprefix(rate)}" if paths.split(path)[0] == rate else path


def valid_range(model: Model, path: str) -> Bounds:
    """That of a number. A forcing's mean or values have the range of the parameter itself."""
    holder, _, name = path.partition("[")[0].rpartition(".")
    if name in _LIKE_THEIR_HOLDER and holder not in ("", "initial"):
        return valid_range(model, holder)
    return type(model).declaration(model, path).range


def _of_the_model(model: Model, path: str, values: np.ndarray, given: FreeBounds) -> _Column:
    declared = type(model).declaration(model, path)
    inherits = isinstance(given, Prior) or path.endswith(".base")
    valid = valid_range(model, path) if inherits else declared.range
    column = _column(path, values, given, valid)
    return column._replace(angle=declared.angle and not isinstance(given, Prior | LinkedNormal))


def _column(path: str, values: np.ndarray, given: FreeBounds, valid: Bounds) -> _Column:
    prior = given.within(path, valid) if isinstance(given, Prior) else given
    if not isinstance(prior, LinkedNormal):
        bounds = _support(prior, valid) if hasattr(prior, "log_prob") else prior
        return _Column(values.ravel(), *_check_bounds(path, bounds, valid, values.shape))
    try:
        centre, spread = (
            np.broadcast_to(x, values.shape).ravel() for x in (prior.centre, prior.spread)
        )
    except ValueError:
        raise MosquitoJaxError(f"The prior of {path} must have the shape {values.shape}.") from None
    ends = centre + _PRIOR_REACH * spread * np.array([[-1], [1]])
    ends = np.clip(np.exp(ends) if prior.link == "log" else ends, *valid)
    if prior.link == "logit":
        ends = np.outer(prior.limits, np.ones(values.size))
    return _Column(
        values.ravel(),
        ends[0],
        ends[1],
        False,
        prior.link == "log",
        prior.link == "logit",
        centre,
        spread,
    )


def _support(density: object, valid: Bounds) -> Bounds:
    """Where a distribution is above 0, as far as it says."""
    support = getattr(density, "support", None)
    support = getattr(support, "base_constraint", support)
    low, high = (
        getattr(support, "lower_bound", -math.inf),
        getattr(support, "upper_bound", math.inf),
    )
    return max(float(np.max(low)), valid[0]), min(float(np.min(high)), valid[1])


def _decided(column: _Column) -> _Column:
    if column.logarithmic is not None:
        return column
    wide = (
        (column.low > 1e-300) & (column.high / _LOG_RATIO >= column.low) & np.isfinite(column.high)
    )
    return column._replace(logarithmic=wide & (not column.angle))


def _in_coordinates(whole: _Column, *rest: tuple | int) -> tuple[Unknowns, np.ndarray]:
    values, low, high, angle, logarithmic, logistic, centre, spread = map(np.asarray, whole)
    circular = angle & (high - low >= math.tau - 0.01)
    fields = low, high, logarithmic, logistic, circular, centre, spread**-2.0
    unbounded = Unknowns(low, high, *fields, *rest)  # type: ignore[arg-type]
    lower, upper, start = (unbounded.point(np.clip(x, low, high)) for x in (low, high, values))
    reach = np.minimum(_PRIOR_REACH * spread, 30)
    lower = np.where(circular, -np.inf, np.where(logistic, centre - reach, lower))
    upper = np.where(circular, np.inf, np.where(logistic, centre + reach, upper))
    both = np.isfinite(lower) & np.isfinite(upper)
    middle = (np.where(both, lower, 0) + np.where(both, upper, 0)) / 2
    start = np.where(
        circular, values, np.where(both & ((values < low) | (values > high)), middle, start)
    )
    # A value that its prior all but rules out is no place to start from.
    start = np.where(np.isfinite(spread) & ~(np.abs(start - centre) <= 2 * spread), centre, start)
    return Unknowns(lower, upper, *fields, *rest), np.clip(start, lower, upper)  # type: ignore[arg-type]


def _check_bounds(
    path: str, bounds: object, valid: Bounds, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    try:
        ends = (None, None) if bounds is None else bounds
        low, high = (
            np.broadcast_to(np.asarray(limit if given is None else given, float), shape).ravel()
            for given, limit in zip(ends, valid, strict=True)  # type: ignore[call-overload]
        )
    except (TypeError, ValueError):
        raise MosquitoJaxError(
            f"The bounds of {path} must be (low, high), or a prior; got {bounds!r}."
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
