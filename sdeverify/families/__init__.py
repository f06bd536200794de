"""A folder for each kind of thing that is verified. They never import each other."""
