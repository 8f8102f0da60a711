"""One step of each method, as a Diffrax solver."""
