"""Sources of Brownian motion."""
