"""Optimal control and feedback, for any model with controls."""

from mosquitojax.control.calendars.schedules import Piecewise, Pulses
from mosquitojax.control.constraints import Budget, Limit
from mosquitojax.control.costs import LinearCost, QuadraticCost
from mosquitojax.control.evaluation import control_cost
from mosquitojax.control.feedback.gain_search import search_gains
from mosquitojax.control.feedback.linearization import feedback_linearization
from mosquitojax.control.optimal import optimal_control
from mosquitojax.control.pareto import pareto_front
from mosquitojax.control.plan import Plan

__all__ = [
    "Budget",
    "Limit",
    "LinearCost",
    "Piecewise",
    "Plan",
    "Pulses",
    "QuadraticCost",
    "control_cost",
    "feedback_linearization",
    "optimal_control",
    "pareto_front",
    "search_gains",
]
