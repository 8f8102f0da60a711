"""Forecasts of many places, which learn from each other."""

from mosquitojax.forecasting.places.backtests import Backtests, backtest_places
from mosquitojax.forecasting.places.forecasts import Forecasts, forecast_places

__all__ = ["Backtests", "Forecasts", "backtest_places", "forecast_places"]
