from .backtests import Backtest as Backtest
from .backtests import backtest as backtest
from .forecasts import Forecast as Forecast
from .forecasts import forecast as forecast
from .scores import LEVELS as LEVELS
from .scores import weighted_interval_score as weighted_interval_score
