"""`mj.plot`. Each package's results are drawn by the module here with that package's name.

Such a module has a table `PLOTS`, from a result's type to its kinds of plot, each a function
`(result, ax)`. The first kind is the default. Where the kinds depend on the result, the table
holds a function of the result that returns them.
"""

import importlib.util
from collections.abc import Callable, Mapping
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mosquitojax.core.errors import MosquitoJaxError, unknown_name, warn
from mosquitojax.reporting.plots.fonts import make_legible
from mosquitojax.reporting.plots.style import STYLE


def plot(
    result: object, kind: str | None = None, *, ax: Axes | None = None, **options: Any
) -> Figure:
    """Draw any result, and return its Matplotlib figure.

    Args:
        result: What `simulate`, `fit` or any other function of the package returned.
        kind: Which view of it. An unknown kind is answered with those that there are.
        ax: The axes to draw on. By default a new figure is made with pyplot.
        options: What that kind of plot accepts, as listed in the manual.
    """
    kinds = kinds_of(result)
    if not kinds:
        raise MosquitoJaxError(f"There is no plot of a {type(result).__name__}.")
    if kind is not None and kind not in kinds:
        raise unknown_name("kind of plot", kind, kinds)
    with matplotlib.rc_context(STYLE):
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots()[1]
        figure = ax.get_figure(root=True)
        assert figure is not None
        others = set(figure.axes) - {ax}
        kinds[kind or next(iter(kinds))](result, ax, **options)
        if note := make_legible([panel for panel in figure.axes if panel not in others]):
            warn(note)
    return figure


def detached_plot(result: object, kind: str | None = None, **options: Any) -> Figure:
    """A plot that pyplot does not know of, so it needs no screen and no closing."""
    with matplotlib.rc_context(STYLE):
        return plot(result, kind, ax=Figure().subplots(), **options)


def kinds_of(result: object) -> Mapping[str, Callable[..., None]]:
    """The ways in which a result can be drawn, by name."""
    library, _, inside = type(result).__module__.partition(".")
    package = {"xarray": "sweeps", "mosquitojax": inside.partition(".")[0]}.get(library)
    if package is None or importlib.util.find_spec(f"{__name__}.{package}") is None:
        return {}
    kinds = importlib.import_module(f"{__name__}.{package}").PLOTS.get(type(result), {})
    return kinds(result) if callable(kinds) else kinds
