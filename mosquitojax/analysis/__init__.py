"""The long run of any model: reproduction numbers, equilibria, orbits and bifurcations."""

from mosquitojax.analysis.reproduction import reproduction_number

__all__ = ["reproduction_number"]
