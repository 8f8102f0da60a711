"""Models, parameters, forcings, results and errors. Importing this package imports nothing."""
