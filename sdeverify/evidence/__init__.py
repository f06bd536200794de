"""The ladder and the probe. A family describes its errors, and these judge them."""
