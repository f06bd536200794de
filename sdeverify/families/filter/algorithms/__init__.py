"""What the built-in filters are made of."""
