from .backtests import Backtest as Backtest
from .calls import backtest as backtest
from .calls import forecast as forecast
from .forecasts import Forecast as Forecast
from .places import Backtests as Backtests
from .places import Forecasts as Forecasts
from .scores import LEVELS as LEVELS
from .scores import weighted_interval_score as weighted_interval_score
