"""The limit law of a scheme's error, and its efficiency."""
