"""From a user's model, data and free parameters to an objective."""
