"""Schemes for backward doubly stochastic equations."""
