"""A model with a drifting rate, fitted by the likelihood of an extended Kalman filter."""
