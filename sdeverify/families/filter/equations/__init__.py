"""The problems, as users write them."""
