"""Standard errors, intervals, tests and diagnostics."""
