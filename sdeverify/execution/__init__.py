"""Turns a scheme's claims into tasks, and runs them here or on workers."""
