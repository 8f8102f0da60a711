"""Optimisers as functions of arrays. They know no model, and serve fits, plans and forecasts."""
