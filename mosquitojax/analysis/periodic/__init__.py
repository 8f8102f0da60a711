"""Rates that cycle: orbits, Floquet multipliers and Lyapunov exponents."""
