"""Errors that were computed elsewhere."""
