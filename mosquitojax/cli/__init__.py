"""The command line: parse, call, print. No module here imports JAX until a command runs."""
