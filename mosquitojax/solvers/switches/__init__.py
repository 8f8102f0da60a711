"""Where a vector field jumps, as its traced program shows: at times, and at levels of a state."""
