"""A result as sentences, plots and pages."""
