"""Intervals, profiles and draws around a fit's optimum."""
