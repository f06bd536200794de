"""What a task runs: each check takes (scheme, problem, settings) and returns records."""
