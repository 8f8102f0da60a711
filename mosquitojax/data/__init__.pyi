from . import datasets as datasets
from .reader import read_series as read_series
from .records.traps import read_traps as read_traps
from .resampling import moving_average as moving_average
from .resampling import regrid as regrid
from .spectra import Spectrum as Spectrum
from .spectra import spectrum as spectrum
from .writer import write_csv as write_csv
