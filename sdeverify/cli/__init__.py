"""The command line."""

from sdeverify.cli.application import main

__all__ = ["main"]
