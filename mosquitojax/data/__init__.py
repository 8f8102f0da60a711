"""Files to pandas and back: published tables, data sets, spectra and smoothing. Needs no JAX."""

from mosquitojax.data import datasets
from mosquitojax.data.reader import read_series
from mosquitojax.data.records.traps import read_traps
from mosquitojax.data.resampling import moving_average, regrid
from mosquitojax.data.spectra import Spectrum, spectrum
from mosquitojax.data.writer import write_csv

__all__ = [
    "Spectrum",
    "datasets",
    "moving_average",
    "read_series",
    "read_traps",
    "regrid",
    "spectrum",
    "write_csv",
]
