"""Other libraries' solvers, run on our coefficients and our noise."""
