"""Nonlinear filters."""
