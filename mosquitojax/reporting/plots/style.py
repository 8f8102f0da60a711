"""The look that all plots share."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.rcsetup import cycler

# Okabe and Ito's colours, which stay distinct under colour blindness.
_PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00")
BLUE, ORANGE, GREEN, PINK, SKY, AMBER = _PALETTE
GREY = "#666666"

STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=[*_PALETTE, "black"]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "date.converter": "concise",
    "figure.constrained_layout.use": True,
    "figure.dpi": 120,
    "figure.figsize": (7.5, 4.2),
    "legend.frameon": False,
}


def time_label(time_unit: str) -> str:
    """The label of an axis of model time."""
    return f"time ({time_unit}s)"


def legend_below(ax: Axes, columns: int = 4) -> None:
    """A legend under the axes, where it cannot hide data."""
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=columns)


def literal(text: object) -> str:
    """A user's text for a label: Matplotlib would read what lies between dollars as mathematics."""
    return str(text).replace("$", r"\$")


def panels(ax: Axes, count: int, columns: int | None = None) -> list[Axes]:
    """A grid of smaller axes in the place of these."""
    place, figure = ax.get_subplotspec(), ax.get_figure()
    if count == 1 or place is None or figure is None:
        return [ax] * count
    columns = columns or min(count, 3 if count != 4 else 2)
    rows = -(-count // columns)
    if len(figure.axes) == 1:
        figure.figure.set_figheight(max(3.2, 2.2 * rows))
    ax.remove()
    grid = place.subgridspec(rows, columns)
    return [figure.add_subplot(grid[index]) for index in range(count)]
