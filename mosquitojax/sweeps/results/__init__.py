"""A sweep's labelled results, in memory or in a Zarr store."""
