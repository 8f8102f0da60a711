"""Feedback laws by exact linearisation, and the search for their gains."""

from mosquitojax.control.feedback.linearization import Linearization

__all__ = ["Linearization"]
