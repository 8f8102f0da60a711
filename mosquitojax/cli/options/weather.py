"""`--weather FILE`: a measured series that drives one parameter."""

import dataclasses
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import mosquitojax as mj
from mosquitojax.cli.options.groups import option
from mosquitojax.cli.options.model import ModelOptions
from mosquitojax.core.errors import MosquitoJaxError, unknown_name, warn

if TYPE_CHECKING:
    import pandas as pd

    from mosquitojax.core.types import DateLike

_HUMPS = ("briere", "quadratic")
_RESPONSES = ("direct", "log-linear", *_HUMPS)
# Where a new hump starts: the limits of egg laying in Aedes aegypti, in °C.
_LIMITS = {"minimum": 14.58, "maximum": 34.61}


@dataclasses.dataclass
class WeatherOptions:
    """Which weather, and what it drives."""

    weather: Annotated[Path | None, option("FILE", "A table of weather that drives the model.")] = (
        None
    )
    weather_value: Annotated[str | None, option("COLUMN", "The weather file's column.")] = None
    weather_sheet: Annotated[str | None, option("NAME", "The weather workbook's sheet.")] = None
    weather_drives: Annotated[
        str | None, option("NAME", "The parameter it drives. By default, temperature.")
    ] = None
    weather_response: Annotated[
        str | None,
        option(
            "CURVE",
            f"One of {', '.join(_RESPONSES)}. Its coefficients are then parameters, such as "
            "NAME.slope (0 at first), NAME.minimum and NAME.weather.lag.",
        ),
    ] = None
    weather_fill: Annotated[
        str | None,
        option(
            "FILL", "climatology, mean or interpolate: for long gaps and beyond the weather's ends."
        ),
    ] = None
    weather_start: Annotated[
        str | None,
        option("DATE", "The date of time 0, where no data set it. By default the weather's first."),
    ] = None
    weather_unit: Annotated[
        str | None, option("C|F|K|tenths", "The file's unit of temperature, to convert to °C.")
    ] = None

    def load(self, source: ModelOptions) -> tuple["mj.Model", object]:
        """`source.load()` with the weather in place before --set, which can then reach it."""
        model, saved = source.load_unchanged()
        model = self.apply(model, getattr(saved, "origin", None))
        return model.replace(source.settings()), saved

    def apply(self, model: "mj.Model", origin: "DateLike | None" = None) -> "mj.Model":
        """`model` driven by the weather, with time 0 at --weather-start or else at `origin`.

        A model that already holds one measured series gets the file in its place, and keeps
        its response, lag and smoothing.
        """
        from mosquitojax.forcings import measured_in

        if self.weather is None:
            allowed = ("weather_start",) if measured_in(model) else ()
            if stray := [n for n, v in vars(self).items() if v is not None and n not in allowed]:
                raise MosquitoJaxError(f"--{stray[0].replace('_', '-')} needs --weather FILE.")
            return model if self.weather_start is None else model.anchored(self.weather_start)
        import equinox as eqx

        series, held = self._read(self.weather, model), measured_in(model)
        if len(held) == 1 and self.weather_drives is None and self.weather_response is None:
            old = held[0]
            fill: Any = self.weather_fill or old.fill
            new = mj.Measured(series, lag=old.lag, smoothing=old.smoothing, fill=fill)
            model = eqx.tree_at(lambda tree: measured_in(tree)[0], model, new).replace({})
            origin = origin or old.origin
        else:
            name = self._driven(model)
            model = model.replace({name: self._forcing(model, name, series)})
        return model.anchored(self.weather_start or origin)

    @staticmethod
    def origin(model: "mj.Model") -> "pd.Timestamp | None":
        """The date of a model's time 0 by its weather, or None."""
        from mosquitojax.forcings import measured_in

        return next((each.origin for each in measured_in(model) if each.dated), None)

    def _read(self, path: Path, model: "mj.Model") -> "pd.Series":
        from mosquitojax.data.reader import read_with_account
        from mosquitojax.data.reading.request import Request
        from mosquitojax.data.reading.values.temperatures import UNITS, other_units

        asked = {
            "value": self.weather_value,
            "sheet": self.weather_sheet,
            "unit": self.weather_unit,
        }
        try:
            series, account = read_with_account(path, Request.checked(**asked))
        except MosquitoJaxError as error:
            raise MosquitoJaxError(
                f"In the weather file: {_for_weather(str(error))} (For this file the options are "
                "--weather-value, --weather-sheet and --weather-unit. For any other, tidy it "
                "first with `mosquitojax read`.)"
            ) from error
        driven = model.declarations().get(self.weather_drives or "temperature")
        in_degrees = driven is not None and driven.unit == "°C"
        units = other_units(str(series.name), series.to_numpy())
        if units and not self.weather_unit and (in_degrees or self.weather_response in _HUMPS):
            raise MosquitoJaxError(
                f"The weather, from {series.min():g} to {series.max():g}, seems to be in "
                f"{' or '.join(UNITS[unit][0] for unit in units)}, and the model takes °C. "
                f"Give --weather-unit {' or '.join(units)} to convert it, or C if it is °C."
            )
        for doubt in account.doubts:
            warn(_for_weather(doubt))
        return series

    def _driven(self, model: "mj.Model") -> str:
        names = model.declarations()
        if self.weather_drives is None and "temperature" not in names:
            raise MosquitoJaxError(
                f"{type(model).__name__} has no temperature. Name the parameter that the weather "
                f"drives with --weather-drives: {', '.join(names)}."
            )
        if (name := self.weather_drives or "temperature") not in names:
            raise unknown_name("parameter", name, names)
        return name

    def _forcing(self, model: "mj.Model", name: str, series: "pd.Series") -> "mj.Forcing":
        from mosquitojax.core.model import DAYS_PER_UNIT

        fill: Any = self.weather_fill
        measured = mj.Measured(series, fill=fill).anchored(None, DAYS_PER_UNIT[model.time_unit])
        response = self.weather_response or ("direct" if name == "temperature" else None)
        if response is None:
            raise MosquitoJaxError(
                f"Say how {name} follows the weather, with --weather-response: "
                f"{', '.join(_RESPONSES)}."
            )
        if response not in _RESPONSES:
            raise unknown_name("response", response, _RESPONSES)
        if response == "direct":
            return measured
        # Each curve starts with the mean that the parameter has now.
        mean = float(model.averaged()[name])
        if response == "log-linear":
            return mj.LogLinear(measured, mean, 0.0, measured.average())
        curve, sign = (mj.Briere, 1.0) if response == "briere" else (mj.Quadratic, -1.0)
        height = float(curve(measured, sign, **_LIMITS).average())  # type: ignore[arg-type]
        if not 0 < height < math.inf:
            raise MosquitoJaxError(
                f"The {response} response needs temperatures in °C, and this series never lies "
                f"between {_LIMITS['minimum']} and {_LIMITS['maximum']}. Give --weather-unit, or "
                "use --weather-response log-linear."
            )
        return curve(measured, sign * mean / height, **_LIMITS)


def _for_weather(message: str) -> str:
    """The reader's message, with the flags that reach the weather's file and not the data's."""
    return re.sub(r"--(value|sheet|unit)\b", r"--weather-\1", message)
