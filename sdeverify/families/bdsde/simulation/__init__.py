"""Runs of a scheme, and the references that they are measured against."""
