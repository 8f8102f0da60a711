"""Constant rates: equilibria, their stability, and their branches over a parameter."""
