"""From a file or arrays to errors by level."""
