"""The kinds of claim. Each `ClaimKind` in a module here is a keyword of the decorator."""
