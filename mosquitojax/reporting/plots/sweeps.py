"""Plots of sweeps and of sensitivity."""

import functools
import re
from collections.abc import Callable, Hashable
from typing import Literal, TypeAlias

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mosquitojax.core.errors import MosquitoJaxError, unknown_name
from mosquitojax.reporting.plots.style import BLUE, GREY, ORANGE, legend_below, literal
from mosquitojax.sweeps.execution.members import MEMBER
from mosquitojax.sweeps.execution.tracing import STATUS
from mosquitojax.sweeps.results.selection import chosen_output, output_names, thin, varied_names
from mosquitojax.sweeps.sensitivity import Sensitivity

Threshold: TypeAlias = float | Literal["auto"] | None
_MOST_LINES = 7
_MOST_CELLS = 500_000
_MOST_POINTS = 20_000
_THRESHOLD_IS_ONE = re.compile(r"reproduction|offspring|multiplier|(^|_)r_?0($|_)", re.IGNORECASE)


def lines(
    result: xr.Dataset,
    ax: Axes,
    output: str | None = None,
    x: str | None = None,
    threshold: Threshold = "auto",
) -> None:
    """An output along one axis, with a line for each of a few values of another."""
    values, held = _view(result, output, (x, None), swept_first=False)
    if values.ndim == 1:
        ax.plot(values[values.dims[0]], values, marker="o" if values.size < 20 else None)
    else:
        along, across = values.dims
        count = values.sizes[across]
        chosen = np.linspace(0, count - 1, min(count, _MOST_LINES)).round().astype(int)
        colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(chosen)))
        for index, colour in zip(chosen, colours, strict=True):
            line = values.isel({across: index})
            ax.plot(values[along], line, color=colour, label=_label(line[across]))
        ax.legend(title=literal(across), loc="center left", bbox_to_anchor=(1, 0.5))
    _level_line(ax, values, threshold)
    ax.set(xlabel=literal(values.dims[0]), ylabel=literal(values.name), title=_title(values, held))


def heatmap(
    result: xr.Dataset,
    ax: Axes,
    output: str | None = None,
    x: str | None = None,
    y: str | None = None,
    threshold: Threshold = "auto",
) -> None:
    """An output over two axes, with its contour at `threshold`. Members that failed are grey."""
    values, held = _view(result, output, (x, y), swept_first=True)
    if values.ndim < 2:
        raise MosquitoJaxError(f"A heat map needs two axes, and {values.name} has one.")
    across, up = (values[name].to_numpy() for name in values.dims)
    cells = np.ma.masked_invalid(values.to_numpy().T)
    colours = matplotlib.colormaps["viridis"].with_extremes(bad="lightgrey")
    mesh = ax.pcolormesh(across, up, cells, cmap=colours, shading="nearest", rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, label=literal(values.name))
    level = _level(values, threshold)
    if level is not None and cells.count() and cells.min() < level < cells.max():
        ax.contour(across, up, cells, [level], colors="white", linewidths=3.5)
        bar.add_lines(ax.contour(across, up, cells, [level], colors=ORANGE, linewidths=2))
        ax.add_line(Line2D([], [], color=ORANGE, label=literal(f"{values.name} = {level:g}")))
        legend_below(ax)
    ax.set(xlabel=literal(values.dims[0]), ylabel=literal(values.dims[1]))
    ax.set_title(_title(values, held))


def scatter(
    result: xr.Dataset,
    ax: Axes,
    output: str | None = None,
    x: str | None = None,
    threshold: Threshold = "auto",
) -> None:
    """An output of a table's members against one parameter."""
    values, names = chosen_output(thin(result, _MOST_POINTS), output), varied_names(result)
    if x is not None and x not in names:
        raise unknown_name("parameter", x, names)
    held = {dim: size - 1 for dim, size in values.sizes.items() if dim != MEMBER}
    values, x = values.isel(held), x or (names or [MEMBER])[0]
    ax.scatter(values[x], values, s=8, alpha=0.6, linewidths=0, rasterized=True)
    _level_line(ax, values, threshold)
    ax.set(xlabel=literal(x), ylabel=literal(values.name), title=_title(values, list(held)))


def bars(found: Sensitivity, ax: Axes) -> None:
    """Each parameter's indices with their intervals, the largest on top."""
    sobol = found.method == "sobol"
    indices = {"first_order": "alone", "total": "with interactions"} if sobol else {"prcc": ""}
    table = found.table.sort_values(list(indices)[-1], key=abs)
    rows, height = np.arange(len(table)), 0.8 / len(indices)
    for position, (index, label) in enumerate(indices.items()):
        places = rows + 0.4 - height * (position + 0.5)
        ax.barh(places, table[index], height, label=label, color=(BLUE, ORANGE)[position])
        ax.hlines(places, table[f"{index}_lower"], table[f"{index}_upper"], color="black")
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(rows, [literal(name) for name in table.index])
    measure = "share of the variance" if sobol else "partial rank correlation"
    ax.set_xlabel(f"{measure}, with {found.level:.0%} intervals")
    ax.set_title(literal(f"Sensitivity of {found.output}"))
    if sobol:
        legend_below(ax)
    else:
        ax.set_xlim(-1, 1)


def _view(
    result: xr.Dataset, output: str | None, asked: tuple[str | None, str | None], swept_first: bool
) -> tuple[xr.DataArray, list[Hashable]]:
    """An output over one or two sorted axes, and the others, which are held at their middle."""
    values = chosen_output(result, output)
    dims = _long_dims(values) or list(values.dims[:1])
    for name in asked:
        if name is not None and (name not in dims or asked.count(name) > 1):
            raise unknown_name("axis", name, [str(dim) for dim in dims if dim != name])
    dims.sort(key=lambda dim: (dim in _swept_dims(result)) != swept_first)
    rest = (dim for dim in dims if dim not in asked)
    shown = [dim for name in asked if (dim := name or next(rest, None))]
    if not shown:
        raise MosquitoJaxError(f"{values.name} is a single number, so there is nothing to draw.")
    held = {dim: size // 2 for dim, size in values.sizes.items() if dim not in shown}
    values = values.isel(held).transpose(*shown)
    values = thin(values.to_dataset(), _MOST_CELLS)[values.name]
    return values.sortby([dim for dim in shown if dim in values.coords]), list(held)


def _level(values: xr.DataArray, threshold: Threshold) -> float | None:
    if threshold == "auto":
        return 1.0 if _THRESHOLD_IS_ONE.search(str(values.name)) else None
    if isinstance(threshold, str):
        raise MosquitoJaxError(f"threshold must be a number, None or 'auto'; got {threshold!r}.")
    return threshold


def _level_line(ax: Axes, values: xr.DataArray, threshold: Threshold) -> None:
    if (level := _level(values, threshold)) is not None:
        ax.axhline(level, color=GREY, linestyle="--", linewidth=1)


def _label(coordinate: xr.DataArray) -> str:
    value = coordinate.item()
    return f"{value:.4g}" if isinstance(value, float) else literal(value)


def _title(values: xr.DataArray, held: list[Hashable]) -> str:
    at = ", ".join(f"{literal(n)} = {_label(values[n])}" for n in held if n in values.coords)
    return literal(values.name) + (f" at {at}" if at else "")


def _kinds(result: xr.Dataset) -> dict[str, Callable[..., None]]:
    if not (names := output_names(result)):
        return {}
    dims = _long_dims(result[names[0]])
    if MEMBER in result.dims:
        return {"scatter": scatter} | ({"lines": lines} if len(dims) > 1 else {})
    if len(dims) < 2:
        return {"lines": lines}
    if len(set(dims) & set(_swept_dims(result))) > 1:
        return {"heatmap": heatmap, "lines": lines}
    return {"lines": lines, "heatmap": heatmap}


def _long_dims(values: xr.DataArray) -> list[Hashable]:
    return [dim for dim, size in values.sizes.items() if size > 1]


def _swept_dims(result: xr.Dataset) -> tuple[Hashable, ...]:
    return result[STATUS].dims if STATUS in result else tuple(result.dims)


def _kinds_of_array(values: xr.DataArray) -> dict[str, Callable[..., None]]:
    def draw(kind: Callable[..., None], _: xr.DataArray, ax: Axes, **options: object) -> None:
        kind(result, ax, **options)

    result = values.to_dataset(name=values.name if values.name not in (None, STATUS) else "value")
    return {name: functools.partial(draw, kind) for name, kind in _kinds(result).items()}


PLOTS = {xr.Dataset: _kinds, xr.DataArray: _kinds_of_array, Sensitivity: {"bars": bars}}
