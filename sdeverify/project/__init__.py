"""A user's project: finding its schemes, its settings, baselines, and `verify` itself."""
