"""How work is run: JAX's settings, batches, Dask and progress. Importing this imports nothing."""
