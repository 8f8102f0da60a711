"""What a fit hands down to the analyses and plans that rest on it."""

import equinox as eqx
import pandas as pd


class Lineage(eqx.Module):
    """Where a model's values came from. The defaults are those of a model that was not fitted.

    Attributes:
        last_date: That of the data, after which a plan starts.
        observe: The state or output that the data count.
        scale: How many the data count for each one in the model.
        warnings: The fit's reasons for doubt.
    """

    last_date: pd.Timestamp | None = None
    observe: str | None = None
    scale: float = 1.0
    warnings: tuple[str, ...] = ()

    def inherited_warnings(self) -> tuple[str, ...]:
        """The warnings, as a later result shows them."""
        return tuple(f"From the fit: {doubt}" for doubt in self.warnings)


NOT_FITTED = Lineage()


def lineage_of(result: object) -> Lineage:
    """That of any result or model."""
    found = getattr(result, "lineage", None)
    return found if isinstance(found, Lineage) else NOT_FITTED


def last_date_in(data: pd.Series | pd.DataFrame) -> pd.Timestamp | None:
    """The last date of a Series or DataFrame, if it has dates."""
    return data.index.max() if isinstance(data.index, pd.DatetimeIndex) else None
