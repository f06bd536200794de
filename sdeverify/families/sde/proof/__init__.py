"""The proof: a step's own code, run on series and compared with the solution's expansion."""
