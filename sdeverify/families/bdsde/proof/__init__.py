"""The proof: the code of a step is run on series, and compared with the two-sided expansion."""
