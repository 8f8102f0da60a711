"""Forecasts of any model through a differentiable filter, and backtests that score them."""

from mosquitojax.forecasting.backtests import Backtest, backtest
from mosquitojax.forecasting.forecasts import Forecast, forecast
from mosquitojax.forecasting.scores import LEVELS, weighted_interval_score

__all__ = ["LEVELS", "Backtest", "Forecast", "backtest", "forecast", "weighted_interval_score"]
