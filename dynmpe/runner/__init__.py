"""The one sequence behind every entry point: examine, fit, check."""
