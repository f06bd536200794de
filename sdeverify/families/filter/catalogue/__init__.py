"""The built-in problems. Each module here is found by `core.catalogue`."""
